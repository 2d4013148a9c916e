"""The processes that a pulsar may have, and the evidence for each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from ...data.pulsar import Pulsar
from ...data.units import DAY, YEAR
from ...engine.qr import triangle
from ...engine.reduction import ReducedPulsar
from ...engine.whitener import Whitener
from ...noise.bases import FourierBasis, column_places, widest_of_each_family
from ...noise.model import PulsarNoise
from ...noise.parameters import key_of
from ...noise.process import Process
from ...noise.selection import Selection
from ...noise.time_bases.events import Constant
from ...noise.weights import Weight
from ...support.types import Array
from ..posterior.grid import Grid, has_grid
from .events import integrated_out

USUAL_MODES = 30
_MODE_COUNTS = (10, USUAL_MODES, 60, 100, 150)
_BETTER = 2.0  # in ln B, for another count of modes than the present one
_NO_SIGN = -0.3  # in ln B; a process that scores less on its present modes is not tried on others
_BANDS = ((0.0, 1000.0), (1000.0, 2000.0), (2000.0, 1e9))  # MHz
_FEWEST_DAYS = 15  # of a band or backend, and of the others while it ran
_ONE_BAND = 0.15  # the least spread of ln ν⁻² that tells DM from red noise
_WIND_SIGMA = 10.0  # electrons a cm³, of the prior on the mean that the par file has left
_WIND_PRIORS = (("log10_A", (-10.0, 1.0)), ("gamma", (-4.0, 4.0)))
_CELLS = (45, 14)
_JOINT_SAMPLES = 32
_FLATTENING = 6.0  # so that samples reach where the two processes share the delays
_INAUDIBLE = 0.05  # in ln L


class Weighed(NamedTuple):
    """A process at its best values, and the log of the Bayes factor for having it."""

    term: str
    process: Process
    log_factor: float

    @property
    def probability(self) -> float:
        return float(expit(self.log_factor))


def has_bands(pulsar: Pulsar) -> bool:
    """Whether the TOAs, or wideband DMs, can tell what depends on radio frequency."""
    logarithms = 2 * np.log(pulsar.frequencies.clip(max=1e5))
    return pulsar.dm is not None or bool(np.std(logarithms) > _ONE_BAND)


def _faint(name: str, span: float, weight: Weight, **more: object) -> Process:
    return Process.power_law(name, FourierBasis(span, USUAL_MODES), 1e-20, 3.0, weighted_by=weight, **more)


def dm_noise(pulsar: Pulsar) -> Process:
    return _faint("dm_gp", pulsar.span, Weight(2.0))


def chromatic_candidates(pulsar: Pulsar) -> Iterator[tuple[str, Process]]:
    """Those that depend on radio frequency, each with its name in a result."""
    yield "dm", dm_noise(pulsar)
    if has_bands(pulsar):
        yield "scattering", _faint("chrom_gp", pulsar.span, Weight(4.0))
    if pulsar.sun is not None and np.isfinite(pulsar.sun.sun).any():
        wind = Weight(2.0, solar_wind=True)
        yield "solar_wind", integrated_out("mean_wind", Constant((float(pulsar.times.min()),), YEAR), _WIND_SIGMA, wind)
        yield "solar_wind", _faint("gp_sw", pulsar.span, wind, priors=_WIND_PRIORS).at((-10.0, 2.0))


def candidates(pulsar: Pulsar) -> Iterator[tuple[str, Process]]:
    """All but spin noise."""
    yield from chromatic_candidates(pulsar)
    bands = {f"band_{low:.0f}_mhz": Selection("band", (low, high)) for low, high in _BANDS}
    systems = {
        key_of("system", name): Selection("backend", (name,)) for name in sorted(pulsar.backends.values.tolist())
    }
    seen: list[Array] = []
    for term, selections in (("band", bands), ("system", systems)):
        for name, selection in selections.items():
            mask = selection.mask(pulsar)
            if _is_overlapped(pulsar, mask) and not any(np.array_equal(mask, each) for each in seen):
                seen.append(mask)
                yield term, _faint(name, float(np.ptp(pulsar.times[mask])), Weight(selection=selection))


def _is_overlapped(pulsar: Pulsar, mask: Array) -> bool:
    """Without other TOAs at the same time, its noise could not be told from the pulsar's."""
    days = pulsar.times // DAY
    if len(np.unique(days[mask])) < _FEWEST_DAYS:
        return False
    return len(np.unique(days[~mask & (days >= days[mask].min()) & (days <= days[mask].max())])) >= _FEWEST_DAYS


def _log_mean(grid: Array) -> float:
    return float(logsumexp(grid) - np.log(grid.size))


class Scales:
    """Weighs processes under some noise, with the pulsar's spin noise, or another `rival`, free to stand in."""

    def __init__(
        self, pulsar: Pulsar, noise: PulsarNoise, common: Process | None, rival: Process | None = None
    ) -> None:
        self.pulsar, self.rival, self.data = pulsar, rival or noise.intrinsic, noise.corrected(pulsar)
        self.rival = self.rival if has_grid(self.rival) else None
        held = [each for each in (*noise.processes, common) if each and each is not self.rival]
        self.whitener = Whitener(pulsar, noise, held)
        self._shared = self.whitener.whitened([self.rival.resolved_basis] if self.rival else [], self.data)[0]
        self._rival_alone: float | None = None  # the log of its evidence

    def _reduced(self, process: Process) -> ReducedPulsar:
        bases = [each.resolved_basis for each in (self.rival, process) if each]
        if len(widest_of_each_family(bases)) < len(bases):
            columns = self.whitener.whitened(bases, self.data)[0]
        else:
            own = self.whitener(bases[-1].columns(self.pulsar))
            columns = np.hstack([self._shared[:, :-1], own, self._shared[:, -1:]])
        return self.whitener.reduced(triangle(columns), column_places(widest_of_each_family(bases)))

    def weigh(self, term: str, process: Process, *, modes_too: bool = False) -> Weighed:
        if not (modes_too and process.is_diagonal):
            return self._weighed(term, process, self._reduced(process))
        days, present = len(np.unique(self.pulsar.times // DAY)), process.fourier.modes
        counts = sorted({present, *(count for count in _MODE_COUNTS if 2 * count <= days)})
        variants = [replace(process, basis=replace(process.fourier, modes=count)) for count in counts]
        if not process.intrinsic and (usual := self.weigh(term, process)).log_factor < _NO_SIGN:
            return usual
        reduced = self._reduced(variants[-1])
        found = [self._weighed(term, each, reduced) for each in variants]
        best, chosen = max(each.log_factor for each in found), found[counts.index(present)]
        return (
            chosen
            if chosen.log_factor > best - _BETTER
            else next(each for each in found if each.log_factor > best - _BETTER / 2)
        )

    def joint_log_factor(self, process: Process) -> float:
        """Over both priors at once. The process is sampled from its grids with and without the rival, and at each
        sample the rival is integrated out.
        """
        assert self.rival
        reduced, grid, rival_grid = self._reduced(process), Grid(process, _CELLS), Grid(self.rival, _CELLS)
        alone, beside = (grid.log_likelihoods(each) for each in (reduced, reduced.absorb([self.rival])))
        audible = np.abs(alone - reduced.log_likelihood) > _INAUDIBLE
        if not audible.any():
            return 0.0
        chances = np.mean([softmax(each[audible]) for each in (alone, alone / _FLATTENING, beside)], axis=0)
        order = np.argsort(alone[audible], kind="stable")  # so that neighbouring samples are alike
        picks = order[np.searchsorted(np.cumsum(chances[order]), (np.arange(_JOINT_SAMPLES) + 0.5) / _JOINT_SAMPLES)]
        picks, repeats = np.unique(picks, return_counts=True)
        points = grid.lower + grid.cell * (np.argwhere(audible)[picks] + 0.5)
        gains = np.array([_log_mean(rival_grid.log_likelihoods(reduced.absorb([process.at(each)]))) for each in points])
        gains -= _log_mean(rival_grid.log_likelihoods(reduced))
        weights = np.append(repeats / (_JOINT_SAMPLES * chances[picks]), np.sum(~audible)) / audible.size
        return float(logsumexp(np.append(gains, 0), b=weights))

    def _weighed(self, term: str, process: Process, reduced: ReducedPulsar) -> Weighed:
        """The integral over both processes is taken as the product of that over each, with the other at its best."""
        rivals: Sequence[Process] = [self.rival] if self.rival else []
        beside_rival = reduced.absorb(rivals)
        if process.is_diagonal:
            grid = Grid(process, _CELLS)
            values = grid.log_likelihoods(beside_rival)
            process, mean, top = process.at(grid.peaks(values, 1, -np.inf)[0]), _log_mean(values), float(values.max())
        else:
            mean = top = beside_rival.absorb([process]).log_likelihood
        if not self.rival:
            return Weighed(term, process, mean - reduced.log_likelihood)
        rival_grid = Grid(self.rival, _CELLS)
        if self._rival_alone is None:
            self._rival_alone = _log_mean(rival_grid.log_likelihoods(reduced))
        with_it = _log_mean(rival_grid.log_likelihoods(reduced.absorb([process])))
        return Weighed(term, process, mean - top + with_it - self._rival_alone)
