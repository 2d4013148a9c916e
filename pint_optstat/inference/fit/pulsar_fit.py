"""The maximum-likelihood noise of one pulsar."""

from typing import NamedTuple

import numpy as np

from ...data.units import DAY
from ...engine.reduction import reduce_pulsar
from ...engine.whitener import Whitener
from ...noise.model import PulsarNoise
from ...noise.waveforms import ANY_DATE
from ...support.errors import Note
from ...support.types import Array
from ..grid import Grid, has_grid
from .likelihood import Likelihood

# ln(1 + EQUAD²/σ²) and the like for ECORR: errors taken at their word, and errors that say little.
_WHITE_STARTS = ((0.05, 0.3), (1.5, 2.0))
_STATIONARY = 0.3  # largest slope of ln L, per parameter error, that counts as a maximum
_GAIN_WORTH_HAVING = 0.01
_TRIALS = 1024


class PulsarFit(NamedTuple):
    noise: PulsarNoise
    log_likelihood: float
    converged: bool
    notes: tuple[Note, ...]


class _Climb(NamedTuple):
    log_likelihood: float
    parameters: Array
    converged: bool


def fit_pulsar(likelihood: Likelihood, start: PulsarNoise | None = None) -> PulsarFit:
    """Climb from several starts, then search each term's whole range for a higher hill, until there is none."""
    starts = [likelihood.parameters_of(start)] if start else _white_starts(likelihood)
    best = max((_climb(likelihood, _on_highest_hills(likelihood, each)) for each in starts), key=_height)
    for _ in range(4):
        hills = _other_hills(likelihood, best.parameters) + _moved_waveforms(likelihood, best.parameters)
        best, previous = max([best, *(_climb(likelihood, each) for each in hills)], key=_height), best
        if best.log_likelihood < previous.log_likelihood + _GAIN_WORTH_HAVING:
            break
    notes = _bound_notes(likelihood, best.parameters)
    if not best.converged:
        text = "the noise fit did not converge; look for outliers with the check command"
        notes.append(Note("warning", likelihood.pulsar.name, text, "noise"))
    return PulsarFit(likelihood.noise_at(best.parameters), best.log_likelihood, best.converged, tuple(notes))


def _height(climb: _Climb) -> float:
    return climb.log_likelihood


def _white_starts(likelihood: Likelihood) -> list[Array]:
    kinds = [name.split()[0] for name in likelihood.white_names]
    rest = [value for term in likelihood.terms for value in term.values]
    return [
        np.array([*(0.0 if "EFAC" in kind else ecorr if kind == "ECORR" else equad for kind in kinds), *rest])
        for equad, ecorr in _WHITE_STARTS[: None if likelihood.thorough else 1]
    ]


class _Hills:
    """Each process's likelihood over its grid, with the other terms held."""

    def __init__(self, likelihood: Likelihood, parameters: Array) -> None:
        self.likelihood, self.fixed = likelihood, [likelihood.common] if likelihood.common else []
        bases = [process.resolved_basis for process in (*likelihood.processes, *self.fixed)]
        self.reduced = reduce_pulsar(likelihood.pulsar, likelihood.noise_at(parameters), bases)
        self.places = {
            index: likelihood.slices[index] for index, each in enumerate(likelihood.processes) if has_grid(each)
        }

    def peaks(self, parameters: Array, index: int, most: int) -> list[Array]:
        others = list(self.likelihood.noise_at(parameters).processes)
        grid = Grid(others.pop(index))
        reduced = self.reduced.absorb(self.fixed + others)
        values = grid.log_likelihoods(reduced)
        if self.likelihood.thorough:
            return grid.peaks(values, most, values.max() - 3)
        return grid.peaks(values, 1, reduced.absorb([grid.process]).log_likelihood + 0.5)


def _on_highest_hills(likelihood: Likelihood, parameters: Array) -> Array:
    hills, parameters = _Hills(likelihood, parameters), parameters.copy()
    for index, place in hills.places.items():
        for peak in hills.peaks(parameters, index, 1):
            parameters[place] = peak
    return next(iter(_moved_waveforms(likelihood, parameters)), parameters)


def _other_hills(likelihood: Likelihood, parameters: Array) -> list[Array]:
    """These parameters with one process moved to a peak of its grid that it is not on."""
    hills, found = _Hills(likelihood, parameters), []
    for index, place in hills.places.items():
        floor = likelihood.bounds[place][0, 0] + 1
        for peak in hills.peaks(parameters, index, 3):
            both_absent = max(peak[0], parameters[place][0]) < floor
            if not (both_absent or np.all(np.abs(peak - parameters[place]) < (0.5, 1.0))):
                found.append(parameters.copy())
                found[-1][place] = peak
    return found


def _moved_waveforms(likelihood: Likelihood, parameters: Array) -> list[Array]:
    """These parameters with each waveform at the best of many trials, if any is better. A gradient cannot find an
    event's date, nor carry it past a TOA.
    """
    if not likelihood.waveforms:
        return []
    from scipy.stats import qmc

    pulsar, noise, moved = likelihood.pulsar, likelihood.noise_at(parameters), parameters.copy()
    whitener = Whitener(pulsar, noise, [*noise.processes, *filter(None, [likelihood.common])])
    for term, place in zip(noise.waveforms, likelihood.slices[len(likelihood.processes) :], strict=True):
        bounds = likelihood.bounds[place]
        bounds[(bounds == ANY_DATE).all(axis=1)] = pulsar.times.min() / DAY, pulsar.times.max() / DAY
        rest = whitener(likelihood.noise_at(moved).without(term.name).corrected(pulsar)[:, None])[:, 0]
        cube, steps = qmc.Sobol(len(bounds), scramble=False).random(_TRIALS), [each.step for each in term.parameters]
        for nearby in (False, True):
            trials = (
                moved[place] + 10 * (cube - 0.5) * steps if nearby else bounds[:, 0] + cube * np.ptp(bounds, axis=1)
            )
            trials = np.vstack([moved[place], trials.clip(*bounds.T)])
            delays = whitener(term.delays(pulsar, trials))
            along, power = rest @ delays, np.sum(delays**2, axis=0).clip(1e-300)
            sizes = np.ones(len(trials))
            if term.parameters[0].name.startswith("log10"):  # its best amplitude follows at once
                best = (trials[:, 0] + np.log10((along / power).clip(1e-20, 1e20))).clip(*bounds[0])
                sizes[1:], trials[1:, 0] = 10 ** (best - trials[:, 0])[1:], best[1:]
            gains = sizes * along - sizes**2 * power / 2
            if gains.max() > gains[0] + 0.1:
                moved[place] = trials[np.argmax(gains)]
    return [] if np.array_equal(moved, parameters) else [moved]


def _climb(likelihood: Likelihood, start: Array) -> _Climb:
    from scipy.optimize import minimize

    scales = likelihood.scales
    bounds = likelihood.bounds * scales[:, None]
    point = (start * scales).clip(*bounds.T)
    for _ in range(3):  # a restart clears a curvature estimate that has gone stale
        origin = likelihood(point / scales)[0]
        if not np.isfinite(origin):
            return _Climb(-np.inf, point / scales, False)

        def descent(scaled: Array, origin: float = origin) -> tuple[float, Array]:
            value, gradient = likelihood(scaled / scales)
            return (origin - value if np.isfinite(value) else 1e10), -gradient / scales

        options = {"maxcor": 40, "maxiter": 500, "ftol": 1e-9, "gtol": 5e-3}
        found = minimize(descent, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        point = found.x
        converged = np.abs((point - found.jac).clip(*bounds.T) - point).max() < _STATIONARY
        if converged:
            break
    return _Climb(origin - float(found.fun), point / scales, bool(converged))


def _bound_notes(likelihood: Likelihood, parameters: Array) -> list[Note]:
    """Zero is an ordinary answer for a variance, and any value for a shape. Another bound shows strain."""
    names, bounds = np.array(likelihood.names), likelihood.bounds
    low, high = ((np.abs(parameters - bound) < 1e-6) & (np.ptp(bounds, axis=1) > 0) for bound in bounds.T)
    shape = np.arange(len(names)) >= len(likelihood.white_names)
    shape[[place.start for place in likelihood.slices]] = False
    ordinary = low & (np.char.find(names, "EFAC of") < 0) | high & shape
    notes = []
    if usual := ", ".join(names[ordinary]):
        notes.append(Note("info", likelihood.pulsar.name, f"the noise fit sits on a bound in {usual}"))
    if strained := ", ".join(names[(low | high) & ~ordinary]):
        notes.append(Note("warning", likelihood.pulsar.name, f"the noise fit sits on a bound in {strained}", "noise"))
    return notes
