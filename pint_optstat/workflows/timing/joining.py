"""One pulsar's part in `combine`: its releases' files joined in phase, fitted, and checked against each other."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...adapters.loading import Loaded
from ...adapters.pairing import Source
from ...adapters.pint.session import pint_session
from ...adapters.pint.solving import Solved, Solver, connected
from ...adapters.pint.timer import Timer
from ...adapters.releases.joint_files import Share, joint_par, joint_tim, tells_dm
from ...adapters.timing_files import par_editing
from ...adapters.timing_files.pair import read_pair
from ...adapters.timing_files.par import ParFile
from ...adapters.timing_files.par_dialect import ORBIT_KEY
from ...data.pulsar import RELEASE_FLAG, Pulsar, keeping
from ...inference.fit.process_fits import refit_processes
from ...inference.timing_fit import Weighting
from ...noise.bases import FourierBasis
from ...noise.model import PulsarNoise, dm_noise
from ...noise.process import Process
from ...noise.selection import ALL_TOAS, Selection
from ...report.solution_pages import pulsar_page
from ...support.errors import InputError, Note, one_line
from ...support.storage import safe_file_name
from ...support.types import Array
from .one_solution import Outcome, Start, Task, solved_one
from .review import review_of

_DM_PERIOD = 60 * 86400  # seconds: the shortest of a shared DM process
_LOUD_DM, _LOUD_SPIN = (-12.5, 2.5), (-13.0, 4.0)  # log10 A and gamma for the first fit, from which the noise is found
_DISAGREEING_SIGMA, _DISAGREEING_CHI2 = 5.0, 2.0
_CAUSES = {
    r"RAJ|DECJ|ELONG|ELAT|PM\w+|PX": "astrometry: a site's position, or the solar wind",
    r"F\d+": "spin: a clock error, or a step in one release's instrument",
    ORBIT_KEY.pattern: "orbit: the reference's model lacks a term",
}


class Job(NamedTuple):
    """The reference comes first. Each member's `rows` are the TOAs that it gives."""

    name: str
    members: list[Loaded]
    jumps: list[bool]
    noise: PulsarNoise  # as stacked


class Joined(NamedTuple):
    outcome: Outcome
    noise: PulsarNoise = PulsarNoise()
    releases: Sequence[dict[str, Any]] = ()


def joined_one(task: Task, scratch: Path, shares_dm: bool, job: Job) -> Joined:
    try:
        with pint_session(offline=task.options.offline, verbose=task.options.verbose):
            joining = _Joining(task, scratch, job, shares_dm)
            solved, noise = joining.solved()
    except (InputError, FloatingPointError, np.linalg.LinAlgError) as error:
        return Joined(Outcome(job.name, one_line(error).replace(f"{scratch}/", "the joint ")))
    task = replace(task, noise=task.noise.with_pulsars({job.name: noise}))
    outcome = solved_one(task, Start(joining.source, solved.pulsar))
    outcome.notes += joining.notes
    if outcome.pulsar is None:
        return Joined(outcome)
    for row in outcome.row["parameters"]:
        row["shift"] = None  # there was no joint solution before
    noise_of_fit, pulsar = noise.with_terms(*filter(None, [task.common])), outcome.pulsar
    releases = [joining.cross_check(solved, noise_of_fit, share) for share in joining.shares]
    for row in (each for each in releases if each["cause"]):
        text = f"{row['release']} disagrees with the joint solution; the likely cause is {row['cause']}"
        outcome.notes.append(Note("warning", job.name, text, "timing", "releases disagree"))
    review = review_of(pulsar, noise_of_fit, solved.par, by=pulsar.flags[RELEASE_FLAG])
    outcome.page = pulsar_page(outcome.row, [], [], outcome.notes, review, releases)
    return Joined(outcome, noise, releases)


class _Joining:
    def __init__(self, task: Task, scratch: Path, job: Job, shares_dm: bool) -> None:
        self.task, self.job, self.shares = task, job, list(map(_share_of, job.members, job.jumps))
        self.shares_dm = shares_dm and len(self.shares) > 1 and tells_dm(self.shares)
        stem = safe_file_name(job.name)
        self.tim_path = scratch / f"{stem}.tim"
        self.source = Source(scratch / f"{stem}.par", self.tim_path)
        par, self.notes = joint_par(self.shares, job.name, shares_dm=self.shares_dm)
        par = par_editing.with_value(par, "CLK", str(task.options.clock))
        self.par, self.timer = self._written(par)

    def _written(self, par: ParFile) -> tuple[ParFile, Timer]:
        self.source.path.write_bytes("".join(par.file.lines).encode())
        self.tim_path.write_bytes(joint_tim(self.shares).encode())
        par, tim = read_pair(self.source.path, self.tim_path, self.task.options)
        return par, Timer(par, tim, self.task.options, for_a_fit=True)

    def _places(self) -> list[Array]:
        ends = np.cumsum([len(each.rows) for each in self.shares])
        return np.split(np.arange(ends[-1]), ends[:-1])

    def solved(self) -> tuple[Solved, PulsarNoise]:
        pulsar = self._aligned()
        noise, free = _joint_noise(self.job.noise, pulsar, shares_dm=self.shares_dm)
        free = free if len(self.shares) > 1 else []
        loud = noise.with_terms(
            *(
                each.at(_LOUD_SPIN if each is noise.intrinsic else _LOUD_DM)
                for each in free
                if not each.weight.solar_wind
            )
        )
        solved = self._solved(self.par, loud)
        noise = refit_processes(solved.pulsar, noise, free, self.task.common)
        solved = self._solved(solved.par, noise)
        self.par, self.timer = self._written(self._with_short_jumps(solved))
        return self._solved(self.par, noise), noise

    def _solved(self, par: ParFile, noise: PulsarNoise) -> Solved:
        everything = np.ones(len(self.timer.tim.entries), dtype=bool)
        return Solver(self.timer, noise.with_terms(*filter(None, [self.task.common])), everything).solve(par)

    def _aligned(self) -> Pulsar:
        """Give each release its own site clocks, and the whole turns that bring it nearest to the reference."""
        pulsar = self.timer.pulsar(self.par)
        spin, places = pulsar.origin.spin_frequency or 0.0, self._places()
        for share, place in zip(self.shares, places, strict=True):
            difference = _site_clocks(share.pulsar)[share.rows] - _site_clocks(pulsar)[place]
            share.seconds[share.rows] += difference
            if np.abs(difference).max() > 1e-9:
                text = (
                    f"the clock files of {share.release} differ by up to {1e9 * np.abs(difference).max():.0f} ns, "
                    "which is now in -to"
                )
                self.notes.append(Note("mend", self.job.name, text, "clock", "a release's own clock files are in -to"))
            # Far from its own dates, the reference's solution may be off by turns.
            nearest = np.argsort(np.abs(pulsar.times[place] - np.median(pulsar.times[places[0]])))[
                : len(place) // 10 + 1
            ]
            lead = np.median(pulsar.residuals[place][nearest] + difference[nearest]) - np.median(
                pulsar.residuals[places[0]]
            )
            share.numbers += round(lead * spin)
        self.par, self.timer = self._written(self.par)
        return self.timer.pulsar(self.par)

    def _jump_of(self, solved: Solved, share: Share) -> Any:
        selection = (f"-{RELEASE_FLAG}", share.release)
        return next(
            (each for each in solved.par.statements if (each.key, *each.fields[:2]) == ("JUMP", *selection)), None
        )

    def _with_short_jumps(self, solved: Solved) -> ParFile:
        """Whole turns go from each release's JUMP into its pulse numbers."""
        par, spin = solved.par, solved.pulsar.origin.spin_frequency or 1.0
        for share in self.shares:
            if (jump := self._jump_of(solved, share)) and (turns := round(par.number(jump, 2) * spin)):
                share.numbers -= turns
                par = par_editing.with_fields(par, {jump.line: {2: repr(par.number(jump, 2) - turns / spin)}})
        return par

    def cross_check(self, solved: Solved, noise: PulsarNoise, share: Share) -> dict[str, Any]:
        """The joint model is fitted to this release's TOAs alone, so that no frame, epoch or unit needs converting."""
        own = keeping(solved.pulsar, solved.pulsar.flags[RELEASE_FLAG] == share.release)
        row: dict[str, Any] = {"release": share.release, "toas": len(own.times), "shifts": {}, "cause": None}
        if jump := self._jump_of(solved, share):
            errors = {handle.line: solved.errors.get(name) for name, handle in solved.handles.items()}
            row |= {"jump": solved.par.number(jump, 2), "jump_error": errors.get(jump.line)}
        if len(self.shares) == 1 or len(own.data) <= len(own.parameters):
            return row
        weighting = Weighting(own, noise)
        fit = weighting.problem(own).solved()
        row["shifts"] = shifts = {name: fit.offsets[name] / fit.errors[name] for name in fit.offsets if _cause_of(name)}
        row["reduced_chi2"] = (weighting.chi2(own) - fit.gain) / max(len(own.data) - len(fit.offsets), 1)
        worst = max(shifts, key=lambda name: abs(shifts[name]), default="")
        if worst and abs(shifts[worst]) > _DISAGREEING_SIGMA * np.sqrt(max(row["reduced_chi2"], 1)):
            row["cause"] = f"{_cause_of(worst)} ({worst} is {abs(shifts[worst]):.0f} sigma off)"
        elif row["reduced_chi2"] > _DISAGREEING_CHI2 and len(own.data) - len(fit.offsets) > 30:
            row["cause"] = (
                f"noise: fast changes of DM, or too little white noise (reduced chi2 {row['reduced_chi2']:.1f})"
            )
        return row


def _cause_of(parameter: str) -> str | None:
    return next((cause for keys, cause in _CAUSES.items() if re.fullmatch(keys, parameter)), None)


def _share_of(member: Loaded, has_jump: bool) -> Share:
    assert member.source.tim and member.release and member.rows is not None
    par, tim = read_pair(member.source.path, member.source.tim, member.options)
    timer = Timer(par, tim, member.options)
    return Share(member.release.name, connected(timer, par), timer, member.rows, has_jump)


def _site_clocks(pulsar: Pulsar) -> Array:
    return sum(pulsar.corrections.site_clocks.values() if pulsar.corrections else (), np.zeros(len(pulsar.times)))


def _joint_noise(stacked: PulsarNoise, pulsar: Pulsar, *, shares_dm: bool) -> tuple[PulsarNoise, list[Process]]:
    """With the processes that must be fitted anew: those that all releases share."""
    whole_releases = [Selection("flag", (RELEASE_FLAG, name)) for name in set(pulsar.flags[RELEASE_FLAG].tolist())]
    free = list(filter(None, [stacked.intrinsic]))
    if not shares_dm:
        return stacked, free
    replaced = [
        each
        for each in stacked.processes
        if each.weight.chromatic_index == 2 and each.weight.selection in whole_releases
    ]
    winds = [each for each in replaced if each.weight.solar_wind and each.is_diagonal and each.is_power_law]
    mean_winds = [each for each in stacked.waveforms if each.shape == "solar_wind"]  # for which NE_SW now stands
    free += [replace(each.with_weight(selection=ALL_TOAS), name="solar_wind") for each in winds[:1]]
    # The last is fitted first. A wind that went before the DM process would take up what belongs to that.
    free.append(dm_noise(FourierBasis(pulsar.span, min(max(round(pulsar.span / _DM_PERIOD), 30), 150))))
    kept = tuple(each for each in stacked.terms if not any(each is other for other in (*replaced, *mean_winds)))
    return replace(stacked, terms=kept).with_terms(*free), free
