"""One pulsar's part in a fit: cut, vet, solve, test, and restate its files."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...adapters.copies import check_relative_includes
from ...adapters.loading import load_sources, with_source_notes
from ...adapters.options import LoadOptions
from ...adapters.pairing import Source
from ...adapters.pint.phase_offset import with_phase_offset
from ...adapters.pint.session import pint_session
from ...adapters.pint.solving import Solved, Solver, connected
from ...adapters.pint.timer import Timer
from ...adapters.timing_files import par_editing
from ...adapters.timing_files.new_bins import lacking_a_bin, with_new_bins
from ...adapters.timing_files.pair import TimShifter, read_pair
from ...adapters.timing_files.par import ParFile, exact_value
from ...adapters.timing_files.par_traits import ParTraits
from ...data.pulsar import Pulsar, keeping
from ...engine.design import weighted_rms
from ...inference import thresholds
from ...inference.parameter_tests import ParameterTest, parameter_tests
from ...inference.posterior.likelihood import PulsarLikelihood
from ...inference.search import outliers
from ...noise.continuous import TEMPOS_MODES, with_continuous_spin_noise
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.process import Process
from ...report.solution_pages import pulsar_page
from ...support.errors import InputError, Note, one_line, require
from ...support.memory import without_collections
from ...support.phrases import counted
from ...support.types import Array
from ..checking.par_copies import par_with_noise
from .adoption import adopted, key_in
from .review import review_of
from .vetting import site_mjds, vetted

_MOST_MARKINGS = 40


@dataclass(frozen=True)
class Start:
    """A pulsar as its files have it, or with its spin corrected so far that its residuals are connected."""

    source: Source
    pulsar: Pulsar
    par: ParFile | None = None  # where that is not the file's
    kept: Array | None = None  # the rows that `only` and `drop` leave
    fault: str = ""  # why it cannot be solved, though its new TOAs can be vetted
    timed: tuple[ParFile, Timer] | None = None  # the file's own text and its timer, where they are still at hand


class Failure(NamedTuple):
    pulsar: str
    cause: str


@dataclass(frozen=True)
class Task:
    """What is the same for every pulsar."""

    options: LoadOptions
    noise: NoiseModel
    common: Process | None
    since: float | None = None
    adopt: bool = False
    cut_outliers: bool = False
    quick: bool = False
    writes: bool = False
    restates_noise: bool = True


@dataclass
class Outcome:
    """`failure` says why there is no solution."""

    name: str
    failure: str = ""
    row: dict[str, Any] = field(default_factory=dict)
    pulsar: Pulsar | None = None  # at the solution
    tests: list[dict[str, Any]] = field(default_factory=list)
    new_toas: list[dict[str, Any]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)  # by the original's absolute path
    page: str = ""


def started(options: LoadOptions, cache: bool, source: Source) -> Start | Failure:
    try:
        require(source.tim, f"{source.path} holds no timing model to fit; give par and tim files")
        return Start(source, load_sources([source], options, jobs=1, cache=cache)[0])
    except InputError as error:
        name, cause = re.split(r"[._]", source.path.name)[0], one_line(error)
    try:
        if source.tim:
            par, tim = read_pair(source.path, source.tim, options)
            name = ParTraits(par).name
            with pint_session(offline=options.offline, verbose=options.verbose):
                timer = Timer(par, tim, options, for_a_fit=True)
                as_it_is = Start(source, timer.pulsar(par), fault=cause)
                try:
                    par = connected(timer, par)
                except InputError:
                    return as_it_is
                note = Note(
                    "mend", name, "its residuals drifted through whole turns, which were counted first", "timing"
                )
                return Start(source, timer.pulsar(par).with_notes(note), par)
    except InputError:
        pass
    return Failure(name, cause)


@without_collections()  # a tim file becomes a great many small objects
def timed_start(options: LoadOptions, source: Source) -> Start | Failure:
    """As `started`, for a fit that follows at once in this process, and so need not read and time the files again."""
    with suppress(InputError):
        if source.tim:
            par, tim = read_pair(source.path, source.tim, options)
            with pint_session(offline=options.offline, verbose=options.verbose) as session:
                timer = Timer(par, tim, options, for_a_fit=True)
                pulsar = timer.connected_pulsar(par)
            return Start(
                source, with_source_notes(pulsar.with_notes(*session.notes(pulsar.name)), source), timed=(par, timer)
            )
    return started(options, False, source)


def solved_one(task: Task, start: Start) -> Outcome:
    outcome = Outcome(start.pulsar.name)
    try:
        with pint_session(offline=task.options.offline, verbose=task.options.verbose):
            _PulsarFit(task, start, outcome).run()
    except (InputError, FloatingPointError, np.linalg.LinAlgError) as error:
        cause = one_line(error) if isinstance(error, InputError) else f"its noise is too loud to fit under ({error})"
        return Outcome(outcome.name, cause, new_toas=outcome.new_toas)
    return outcome


class _PulsarFit:
    def __init__(self, task: Task, start: Start, outcome: Outcome) -> None:
        assert start.source.tim
        self.task, self.start, self.outcome, self.whole = task, start, outcome, start.pulsar
        if start.timed:
            self.original, self.tim = start.timed[0], start.timed[1].tim
        else:
            self.original, self.tim = read_pair(start.source.path, start.source.tim, task.options)
        self.own_noise = task.noise[self.whole.name]
        self.reasons = self._cuts()

    def _cuts(self) -> dict[int, str]:
        """For each TOA that is left out, the reason."""
        rows, junk = np.arange(len(self.whole.times)), self.task.noise.outliers.get(self.whole.name)
        reasons = dict.fromkeys(np.flatnonzero(junk.mask(self.whole)).tolist(), "outlier") if junk else {}
        return reasons | dict.fromkeys(
            np.setdiff1d(rows, rows if self.start.kept is None else self.start.kept).tolist(), "selection"
        )

    @property
    def kept(self) -> Array:
        return ~np.isin(np.arange(len(self.whole.times)), list(self.reasons))

    @property
    def noise(self) -> PulsarNoise:
        """That of the fit. For a file of tempo's, the red noise is uncut as in tempo."""
        own = self.own_noise
        if self.whole.origin.tempo_dialect:
            own = with_continuous_spin_noise(own, self.whole.span, TEMPOS_MODES)
        return own.with_terms(*filter(None, [self.task.common]))

    def _note(self, kind: Any, text: str, code: str = "") -> None:
        self.outcome.notes.append(Note(kind, self.whole.name, text, "timing", code))

    def run(self) -> None:
        task, par = self.task, self.start.par or self.original
        if task.since is not None:
            own = self.own_noise.with_terms(*filter(None, [task.common]))
            self.outcome.new_toas = vetted(keeping(self.whole, self.kept), par, own, task.since)
        require(not self.start.fault, self.start.fault)
        timer = self.start.timed[1] if self.start.timed else Timer(par, self.tim, task.options, for_a_fit=True)
        par = self._with_bins(par)
        solved = Solver(timer, self.noise, self.kept).solve(par)
        if task.cut_outliers and self._cut_outliers(solved.pulsar):
            solved = Solver(timer, self.noise, self.kept).solve(solved.par)
        tests = self._tests(solved) if task.adopt or not task.quick else []
        self.outcome.tests = [self._test_row(par, each) for each in tests]
        if task.adopt and any(each.advice != "keep" for each in tests):
            changed, notes = adopted(timer, solved.par, solved.pulsar, tests)
            self.outcome.notes += notes
            solved = Solver(timer, self.noise, self.kept).solve(changed)
        self._report(solved)
        if task.writes:
            self._write(timer, solved)

    def _with_bins(self, par: ParFile) -> ParFile:
        """New TOAs are those after `since`, or else after the last that has a bin; tempo bins them all."""
        mjds = site_mjds(self.whole)
        lacking = lacking_a_bin(par, mjds) & self.kept
        if not self.whole.origin.tempo_dialect:
            lacking &= mjds > min(mjds[~lacking].max(initial=0), self.task.since or np.inf)
        if not lacking.any():
            return par
        par, count = with_new_bins(par, mjds, lacking)
        self._note(
            "mend",
            f"{counted(count, 'DMX bin')} added, for {counted(int(lacking.sum()), 'TOA')} that had none",
            "DMX bins added",
        )
        return par

    def _cut_outliers(self, pulsar: Pulsar) -> bool:
        noise, marks = self.noise, np.zeros(len(pulsar.times), dtype=bool)
        for _ in range(_MOST_MARKINGS):
            before, marks = marks, outliers.next_marks(pulsar, noise, PulsarLikelihood(pulsar, noise).precision(noise))
            if np.array_equal(marks, before):
                break
            noise = outliers.with_marks(pulsar, noise, marks)
        self.reasons |= dict.fromkeys(np.flatnonzero(self.kept)[marks].tolist(), "outlier")
        return bool(marks.any())

    def _tests(self, solved: Solved) -> list[ParameterTest]:
        statements = {each.line: each for each in solved.par.statements}
        values = {
            name: solved.par.number(statements[handle.line], handle.field) / handle.slope
            for name, handle in solved.handles.items()
            if name in solved.errors and ":" not in statements[handle.line].fields[handle.field]
        }
        return parameter_tests(solved.pulsar, self.own_noise.with_terms(*filter(None, [self.task.common])), values)

    def _test_row(self, par: ParFile, test: ParameterTest) -> dict[str, Any]:
        row = {"pulsar": self.whole.name, **test._asdict(), "parameter": key_in(par, test.parameter)}
        return {key: value for key, value in row.items() if value != ""}

    def _report(self, solved: Solved) -> None:
        reduced = solved.chi2 / max(solved.degrees_of_freedom, 1)
        if thresholds.is_poor_chi2(reduced, solved.degrees_of_freedom):
            text = f"the reduced chi2 is {reduced:.3g}, so the errors do not hold; see the tests, or try `noise='auto'`"
            self.outcome.notes.append(Note("warning", self.whole.name, text, "misfit", "poor timing fit"))
        if junk := sum(reason == "outlier" for reason in self.reasons.values()):
            self._note("ignored", f"{counted(junk, 'TOA')} cut as outliers", "TOAs cut as outliers")
        self.outcome.notes += solved.notes
        self.outcome.pulsar = solved.pulsar
        self.outcome.row = {
            "pulsar": self.whole.name,
            "converged": True,
            "chi2": solved.chi2,
            "degrees_of_freedom": solved.degrees_of_freedom,
            "toas": len(solved.pulsar.times),
            "cut_toas": len(self.reasons),
            "rms": weighted_rms(solved.pulsar.residuals, solved.pulsar.errors),
            "parameters": _parameter_rows(self.original, solved),
        }

    def _write(self, timer: Timer, solved: Solved) -> None:
        check_relative_includes(self.tim)
        errors = {solved.handles[name]: error for name, error in solved.errors.items()}
        held = [handle for name, handle in solved.handles.items() if name not in solved.errors]
        par = with_phase_offset(timer, solved.par.with_right_ascension_in_range())
        par = _with_records(par_editing.with_errors(par, errors, held), solved, self.task.options)
        if self.whole.origin.tempo2_dialect and self.own_noise.processes:
            # Or tempo2 would add the polynomial in each process's best fit to F0, F1 and the DM's terms.
            par = par_editing.with_value(par, "TNsubtractPoly", "0")
        content = par.file.encode(par.file.lines)
        if self.task.restates_noise:
            require(
                not self.tim.noise_lines, f"{self.start.source.tim} states noise itself; move its lines to the par file"
            )
            content, notes = par_with_noise(par, solved.pulsar, self.own_noise, self.task.noise)
            self.outcome.notes += [replace(each, kind="info", text=f"{each.text}; noise.json has it") for each in notes]
        tims = {key: file.path.read_bytes() for key, file in self.tim.files.items()}
        if self.reasons:
            rows = np.flatnonzero(self.kept)
            tims = TimShifter(self.tim, rows, reasons=self.reasons).unshifted()
        self.outcome.files = {os.path.abspath(self.tim.files[key].path): own for key, own in tims.items()}
        self.outcome.files[os.path.abspath(self.start.source.path)] = content
        if not self.task.quick:
            review = review_of(solved.pulsar, self.noise, solved.par)
            self.outcome.page = pulsar_page(
                self.outcome.row, self.outcome.tests, self.outcome.new_toas, self.outcome.notes, review
            )


def _with_records(par: ParFile, solved: Solved, options: LoadOptions) -> ParFile:
    """What the file says of its fit, and of an ephemeris or time standard that the user put in the place of its own."""
    pulsar, traits, mjds = solved.pulsar, ParTraits(par), site_mjds(solved.pulsar)
    par = par_editing.with_value(par, "CHI2", f"{solved.chi2:.6f}", add=not traits.tempo or "CHI2R" not in traits.last)
    records = {"NTOA": str(len(mjds)), "TRES": f"{1e6 * weighted_rms(pulsar.residuals, pulsar.errors):.3f}"}
    for key, date in (("START", mjds.min() - 1e-3), ("FINISH", mjds.max() + 1e-3)):
        is_a_record = key in traits.last and not traits.last[key].fitted and "TNREDFLOW" not in traits.last
        records |= {key: f"{date:.3f}"} if is_a_record else {}
    for key, text in records.items():
        par = par_editing.with_value(par, key, text, add=False)
    if stated := traits.last.get("CHI2R"):
        fields = [f"{solved.chi2 / max(solved.degrees_of_freedom, 1):.4f}", str(solved.degrees_of_freedom)]
        par = par_editing.with_fields(par, {stated.line: dict(enumerate(fields[: len(stated.fields)]))})
    if options.ephem and re.fullmatch(r"DE\d+", options.ephem.upper()):
        par = par_editing.with_value(par, "EPHEM", options.ephem.upper())
    return par_editing.with_value(par, "CLK", options.clock) if options.clock else par


def _parameter_rows(original: ParFile, solved: Solved) -> list[dict[str, Any]]:
    before, after = ({each.line: each for each in par.statements} for par in (original, solved.par))
    rows = []
    for name, handle in sorted(solved.handles.items(), key=lambda item: item[1].line):
        if name in solved.errors:
            statement, old = after[handle.line], before.get(handle.line)
            text, error = (
                statement.fields[handle.field],
                par_editing.error_in_the_file(statement, handle, solved.errors[name]),
            )
            shift = float(exact_value(text) - exact_value(old.fields[handle.field])) / error if old else None
            label = " ".join([statement.written_key, *statement.fields[: handle.field]])
            value = float(exact_value(text)) / (3600 if ":" in text else 1)
            rows.append({"name": label, "value": value, "error": error, "shift": shift, "text": text})
    return rows
