"""The maximum-likelihood noise of one pulsar."""

from typing import NamedTuple

import numpy as np

from ...data.units import DAY
from ...engine.batched.gram import augmented_gram
from ...engine.reduction import reduce_pulsar
from ...engine.whitener import Whitener
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.waveforms import ANY_DATE, Waveform
from ...noise.white import WhiteTerm
from ...support.errors import Note
from ...support.types import Array
from ..bounds import OnBound, on_bound
from ..posterior.blocks import ProcessBlock
from ..posterior.grid import Grid, has_grid
from ..posterior.likelihood import PulsarLikelihood
from .optimiser import Climb, climb

# ln(1 + EQUAD²/σ²) and the like for ECORR: errors taken at their word, and errors that say little.
_WHITE_STARTS = ((0.05, 0.3), (1.5, 2.0))
_CHEAP_COLUMNS = 200
_MOST_ROUNDS, _GAIN_WORTH_HAVING = 4, 0.01  # of the search for other hills; in ln L
_TRIALS = 1024


class PulsarFit(NamedTuple):
    noise: PulsarNoise
    log_likelihood: float
    converged: bool
    notes: tuple[Note, ...]
    on_bounds: list[OnBound]


def fit_pulsar(likelihood: PulsarLikelihood, start: PulsarNoise | None = None, *, thorough: bool = False) -> PulsarFit:
    """Climb from several starts, then search each term's whole range for a higher hill, until there is none.

    Args:
        likelihood: of the pulsar under the terms to fit.
        start: values to climb from. By default the white noise starts from guesses.
        thorough: also try hills that start out lower. A small model always gets that.
    """
    thorough = thorough or likelihood.columns.shape[1] < _CHEAP_COLUMNS
    starts = [likelihood.parameters_of(start)] if start else _white_starts(likelihood, thorough=thorough)
    starts = [_on_highest_hills(likelihood, each, thorough) for each in starts]
    best = max((_climb(likelihood, each) for each in starts), key=_height)
    for _ in range(_MOST_ROUNDS):
        hills = _other_hills(likelihood, best.parameters, thorough) + _moved_waveforms(likelihood, best.parameters)
        previous = best
        best = max([previous, *(_climb(likelihood, each) for each in hills)], key=_height)
        if best.log_likelihood < previous.log_likelihood + _GAIN_WORTH_HAVING:
            break
    notes, on_bounds = [], _on_bounds(likelihood, best.parameters)
    if not best.converged:
        text = "the noise fit did not converge; look for outliers with the check command"
        notes.append(Note("warning", likelihood.pulsar.name, text, "noise"))
    return PulsarFit(likelihood.noise_at(best.parameters), best.log_likelihood, best.converged, tuple(notes), on_bounds)


def _height(climb: Climb) -> float:
    return climb.log_likelihood


def _white_starts(likelihood: PulsarLikelihood, *, thorough: bool) -> list[Array]:
    white = likelihood.white
    of_other_terms = [value for term in likelihood.terms for value in term.values]
    starts_at_zero = white.factors | (white.sizes == 0)
    is_ecorr = np.array([term.kind == "ecorr" for term in white.terms], dtype=bool)
    return [
        np.append(np.select([starts_at_zero, is_ecorr], [0.0, ecorr], equad), of_other_terms)
        for equad, ecorr in (_WHITE_STARTS if thorough else _WHITE_STARTS[:1])
    ]


class _Hills:
    """Each process's likelihood over its grid, with the other terms held."""

    def __init__(self, likelihood: PulsarLikelihood, parameters: Array, thorough: bool) -> None:
        self.thorough = thorough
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
        if self.thorough:
            return grid.peaks(values, most, values.max() - 3)
        return grid.peaks(values, 1, reduced.absorb([grid.process]).log_likelihood + 0.5)

    def best_of_trials(self, parameters: Array, process: Process, bounds: Array) -> Array:
        """For a process without a grid, whose likelihood is flat where it is faint: its values, or better ones."""
        from scipy.stats import qmc

        noise = self.likelihood.noise_at(parameters)
        reduced = self.reduced.absorb([*self.fixed, *noise.without(process.name).processes])
        gram = augmented_gram(reduced.columns(process.resolved_basis), reduced.data)
        cube = qmc.Sobol(len(bounds), scramble=False).random(_TRIALS // 4)
        present = np.clip((noise.find(process.name) or process).values, *bounds.T)
        trials = np.vstack([present, bounds[:, 0] + cube * np.ptp(bounds, axis=1)])
        block = ProcessBlock("", process, 0)
        return max(trials, key=lambda values: block.log_ratios(gram[None], values[None])[0, 0])


def _on_highest_hills(likelihood: PulsarLikelihood, parameters: Array, thorough: bool) -> Array:
    hills, parameters = _Hills(likelihood, parameters, thorough), parameters.copy()
    for index, place in hills.places.items():
        for peak in hills.peaks(parameters, index, 1):
            parameters[place] = peak
    for process, place in zip(likelihood.processes, likelihood.slices, strict=False):
        if not process.is_diagonal:
            parameters[place] = hills.best_of_trials(parameters, process, likelihood.bounds[place])
    return next(iter(_moved_waveforms(likelihood, parameters)), parameters)


def _other_hills(likelihood: PulsarLikelihood, parameters: Array, thorough: bool) -> list[Array]:
    """These parameters with one process moved to a peak of its grid that it is not on."""
    hills, found = _Hills(likelihood, parameters, thorough), []
    for index, place in hills.places.items():
        floor = likelihood.bounds[place][0, 0] + 1
        for peak in hills.peaks(parameters, index, 3):
            both_absent = max(peak[0], parameters[place][0]) < floor
            if not (both_absent or np.all(np.abs(peak - parameters[place]) < (0.5, 1.0))):
                found.append(parameters.copy())
                found[-1][place] = peak
    return found


def _moved_waveforms(likelihood: PulsarLikelihood, parameters: Array) -> list[Array]:
    """These parameters with each waveform at the best of many trials, if any is better. A gradient cannot find an
    event's date, nor carry it past a TOA.
    """
    if not likelihood.waveforms:
        return []
    pulsar, noise, moved = likelihood.pulsar, likelihood.noise_at(parameters), parameters.copy()
    whitener = Whitener(pulsar, noise, [*noise.processes, *filter(None, [likelihood.common])])
    for term, place in zip(noise.waveforms, likelihood.slices[len(likelihood.processes) :], strict=True):
        bounds = likelihood.bounds[place]
        is_any_date = (bounds == ANY_DATE).all(axis=1)
        bounds[is_any_date] = pulsar.times.min() / DAY, pulsar.times.max() / DAY
        data = likelihood.noise_at(moved).without(term.name).corrected(pulsar)
        moved[place] = _best_waveform(whitener, data, term, moved[place], bounds)
    return [] if np.array_equal(moved, parameters) else [moved]


def _best_waveform(whitener: Whitener, data: Array, term: Waveform, values: Array, bounds: Array) -> Array:
    """From trials all over the bounds, and then from trials near the best of those."""
    from scipy.stats import qmc

    whitened_data = whitener(data[:, None])[:, 0]
    cube = qmc.Sobol(len(bounds), scramble=False).random(_TRIALS)
    steps = [each.step for each in term.parameters]
    for nearby in (False, True):
        trials = values + 10 * (cube - 0.5) * steps if nearby else bounds[:, 0] + cube * np.ptp(bounds, axis=1)
        trials = np.vstack([values, trials.clip(*bounds.T)])
        delays = whitener(term.delays(whitener.pulsar, trials))
        match = whitened_data @ delays
        power = np.sum(delays**2, axis=0).clip(1e-300)
        factors = np.ones(len(trials))
        if term.parameters[0].name.startswith("log10"):  # its best amplitude follows at once
            best_factors = (match / power).clip(1e-20, 1e20)
            best_amplitudes = (trials[:, 0] + np.log10(best_factors)).clip(*bounds[0])
            factors[1:] = 10 ** (best_amplitudes - trials[:, 0])[1:]
            trials[1:, 0] = best_amplitudes[1:]
        gains = factors * match - factors**2 * power / 2
        if gains.max() > gains[0] + 0.1:
            values = trials[np.argmax(gains)]
    return values


def _climb(likelihood: PulsarLikelihood, start: Array) -> Climb:
    return climb(likelihood, start, likelihood.bounds, likelihood.scales)


def _on_bounds(likelihood: PulsarLikelihood, parameters: Array) -> list[OnBound]:
    """Zero is an ordinary answer for a variance, and any value for a shape. Another bound shows strain."""
    found, bounds = [], likelihood.bounds
    is_movable = np.ptp(bounds, axis=1) > 0
    is_movable[: len(likelihood.noise.white)] &= likelihood.white.sizes > 0
    is_on_a_bound = np.abs(parameters[:, None] - bounds) < 1e-6
    for row, end in np.argwhere(is_on_a_bound & is_movable[:, None]):
        term, index = likelihood.owners[row]
        harmless = index > 0 or not (end or (isinstance(term, WhiteTerm) and term.is_factor))
        found.append(on_bound(likelihood.pulsar.name, term, index, int(end), harmless=harmless))
    return found
