"""A timing solution under any noise: the real timing model, iterated on the par file's own text."""

from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar, keeping
from ...engine.design import least_squares
from ...inference.timing_fit import LinearFit, LinearProblem, Weighting, with_columns
from ...noise.model import PulsarNoise
from ...support.errors import InputError, Note, require
from ...support.types import Array
from ..noise_files.par_noise import centred
from ..text_files.lines import is_number
from ..timing_files.par import Handle, ParFile
from ..timing_files.phase import connection_fault
from .refit import DELICATE
from .timer import Timer

_MOST_ITERATIONS, _MOST_LOOSE = 40, 8
_PATIENCE, _CREEPING = 12, 30.0  # iterations, and the χ² left to gain, of a fit that follows a curved valley
_BARELY_FIXED = 100.0  # how many times the other parameters widen its error
_CONVERGED = 1e-2  # gain in χ², in units of the reduced χ²; no parameter then moves by a tenth of its error
_CONNECTED_WITHIN = 0.3  # turns
_STEP_LENGTHS = (1.0, 0.5, 0.2, 0.05)
# Along these the best fit lies on a curve, so that a straight step needs a second one to come back to it.
_CURVED = (*DELICATE, "OM", "OMDOT")

# With a larger error than any pulsar has a value, or than a telescope could point with, a fit would only wander off.
# The first are in mas and mas/yr, and the position's in degrees, or hours for RAJ.
_WIDEST_ERRORS = (
    {"PX": 50.0} | dict.fromkeys(("PMRA", "PMDEC", "PMELONG", "PMELAT"), 1000.0),
    {"RAJ": 10 / 3600 / 15} | dict.fromkeys(("DECJ", "ELONG", "ELAT"), 10 / 3600),
)


class Solved(NamedTuple):
    par: ParFile
    pulsar: Pulsar  # under that par file, with the TOAs that were fitted
    handles: dict[str, Handle]
    errors: dict[str, float]  # of each parameter that was fitted, in the units of its design column
    chi2: float
    degrees_of_freedom: int
    notes: list[Note]


class _Point(NamedTuple):
    par: ParFile
    pulsar: Pulsar
    handles: dict[str, Handle]
    chi2: float


def connected(timer: Timer, par: ParFile) -> ParFile:
    """The par file, with its spin corrected first if the residuals drift through whole turns."""
    pulsar = timer.pulsar(par)
    if connection_fault(pulsar) and not pulsar.origin.pulse_numbers:
        order, unwrapped = np.argsort(pulsar.times), np.empty(len(pulsar.times))
        unwrapped[order] = np.unwrap(pulsar.residuals[order], period=1 / (pulsar.origin.spin_frequency or 1.0))
        linear = with_columns(pulsar, set(pulsar.parameters) - set(_CURVED))
        offsets = least_squares(linear.design_matrix / pulsar.errors[:, None], unwrapped / pulsar.errors)
        steps = zip(map(timer.handles.get, linear.parameters), offsets, strict=True)
        with suppress(InputError):
            trial = par.stepped({handle: step for handle, step in steps if handle})
            if np.ptp(timer.pulsar(trial).residuals) * (pulsar.origin.spin_frequency or 1.0) < _CONNECTED_WITHIN:
                return trial
    timer.connected_pulsar(par)  # which refuses it if need be, and names the worst TOA
    return par


def _sine_of_inclination(par: ParFile) -> float:
    """Zero if it is not fitted."""
    return max(
        (
            par.number(each)
            for each in par.statements
            if each.key == "SINI" and each.fitted and is_number(each.fields[0])
        ),
        default=0.0,
    )


def _loosest(problem: LinearProblem, fit: LinearFit) -> str | None:
    """The parameter that the TOAs fix least, as in a short span. Its step can be so long that it is far from linear."""
    lengths = dict(zip(problem.names, problem.lengths, strict=True))
    widening = {name: error * lengths[name] for name, error in fit.errors.items() if name not in ("F0", "F1")}
    name = max(widening, key=widening.__getitem__, default=None)
    return name if name and widening[name] > _BARELY_FIXED else None


def _beyond_the_toas(problem: LinearProblem) -> list[str]:
    """The astrometry that a span of a year or so cannot fix. The parallax and the proper motion are given up first."""
    held: list[str] = []
    for widest in _WIDEST_ERRORS:
        while True:
            errors = problem.without(held).solved().errors
            excesses = {name: errors[name] / most for name, most in widest.items() if errors.get(name, 0) > most}
            if not excesses:
                break
            held.append(max(excesses, key=excesses.__getitem__))
    return held


class Solver:
    """Fits the TOAs that are `kept` under this noise."""

    def __init__(self, timer: Timer, noise: PulsarNoise, kept: Array) -> None:
        self.timer, self.noise, self.kept = timer, noise, kept

    def solve(self, par: ParFile) -> Solved:
        """Gauss-Newton steps from this par file. A parameter along which no step gains is left where it stands."""
        pulsar = keeping(self.timer.pulsar(par), self.kept)
        require(
            len(pulsar.data) > len(pulsar.parameters),
            f"{par.file.path}: {len(pulsar.times)} TOAs cannot fix {len(pulsar.parameters)} parameters; fit fewer",
        )
        self.weighting = Weighting(pulsar, self.noise)
        point = _Point(par, pulsar, dict(self.timer.handles), self.weighting.chi2(pulsar))
        problem = self.weighting.problem(pulsar)
        self.unmeasurable = _beyond_the_toas(problem)
        problem = problem.without(self.unmeasurable)
        stopped: list[str] = []
        loose: list[str] = []
        for iteration in range(_MOST_ITERATIONS):
            fit = problem.without(stopped).solved()
            tolerance = _CONVERGED * max(1, (point.chi2 - fit.gain) / len(pulsar.data))
            if fit.gain < tolerance:
                return self._finished(*self._polished(point, problem, fit), stopped)
            is_creeping = iteration >= _PATIENCE and iteration % 3 == 0 and fit.gain < _CREEPING
            if not is_creeping and (better := self._descended(point, fit, tolerance)):
                point, problem = better, self._problem(better.pulsar)
            elif not stopped and (stopped := [name for name in DELICATE if name in fit.offsets]):
                continue
            elif fit.gain < 10 * tolerance:  # the rest is the rounding of the model
                return self._finished(point, problem, stopped)
            elif len(loose) < _MOST_LOOSE and (loosest := _loosest(problem, fit)):
                loose.append(loosest)
                stopped.append(loosest)
            else:
                break
        raise InputError(
            f"{par.file.path}: the fit does not converge, though chi2 could fall by {fit.gain:.3g} more; look for a "
            "lost turn, or hold a parameter that the TOAs cannot fix"
        )

    def _polished(self, point: _Point, problem: LinearProblem, fit: LinearFit) -> tuple[_Point, LinearProblem]:
        """Under too quiet a noise model the errors are too small, and what is left of a step may be large in those."""
        trial = self._moved(point, fit, 1.0) if fit.gain > _CONVERGED else None
        return (trial, self._problem(trial.pulsar)) if trial and trial.chi2 < point.chi2 else (point, problem)

    def _problem(self, pulsar: Pulsar) -> LinearProblem:
        return self.weighting.problem(pulsar).without(self.unmeasurable)

    def _moved(self, point: _Point, fit: LinearFit, length: float) -> _Point | None:
        par = point.par.stepped({point.handles[name]: length * offset for name, offset in fit.offsets.items()})
        before = _sine_of_inclination(point.par)
        if not min(0.0, before) <= _sine_of_inclination(par) <= max(1.0, before):  # tempo and tempo2 would go on
            return None
        try:
            pulsar = keeping(self.timer.pulsar(par), self.kept)
        except InputError:  # the step left the physical range
            return None
        return _Point(par, pulsar, dict(self.timer.handles), self.weighting.chi2(pulsar))

    def _descended(self, point: _Point, fit: LinearFit, tolerance: float) -> _Point | None:
        """A step that does not lower χ² is brought back onto the curve of best fits, or else shortened."""
        is_curved = any(name in fit.offsets for name in _CURVED)
        for length in _STEP_LENGTHS:
            trial = self._moved(point, fit, length)
            if trial and is_curved and trial.chi2 > point.chi2 - length * fit.gain / 2:
                corrected = self._moved(trial, self._problem(trial.pulsar).without(_CURVED).solved(), 1.0)
                trial = min(filter(None, [trial, corrected]), key=lambda each: each.chi2)
            if trial and trial.chi2 < point.chi2 - tolerance / 10:
                return trial
        return None

    def _finished(self, point: _Point, problem: LinearProblem, stopped: Collection[str]) -> Solved:
        pulsar, fit = point.pulsar, problem.solved()
        if fault := connection_fault(pulsar):
            where = self.timer.tim.where(int(np.flatnonzero(self.kept)[fault[0]]))
            raise InputError(f"{where}: {pulsar.name} has lost a turn ({fault[1]}); correct the TOA's -pn, or cut it")
        notes = []
        if fit.repeated:
            text = f"{', '.join(fit.repeated)} held fixed, since the other parameters have the same effect"
            notes.append(
                Note("mend", pulsar.name, text, "timing", "parameters held fixed", {"parameters": fit.repeated})
            )
        if self.unmeasurable:
            text = f"{', '.join(self.unmeasurable)} held fixed, since these TOAs cannot measure it"
            values = {"parameters": self.unmeasurable}
            notes.append(Note("warning", pulsar.name, text, "timing", "parameters beyond the TOAs", values))
        if stopped:
            text = (
                f"{', '.join(stopped)} stopped at the edge of what is physical, or where the fit is far from linear; "
                "their errors are rough"
            )
            notes.append(Note("warning", pulsar.name, text, "refit"))
        freedom = len(pulsar.data) - len(fit.offsets) - self.weighting.whitener.rank
        return Solved(point.par, centred(pulsar), point.handles, fit.errors, point.chi2, freedom, notes)
