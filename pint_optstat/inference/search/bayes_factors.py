"""The Bayes factor for each process that a pulsar may have, by integration over a grid of its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...engine.batched.gram import augmented_gram
from ...engine.qr import triangle
from ...engine.reduction import ReducedPulsar
from ...engine.whitener import Whitener
from ...noise.bases import column_places, widest_of_each_family
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...support.types import Array
from .. import thresholds
from ..posterior.blocks import ProcessBlock
from ..posterior.grid import Grid, has_grid
from .terms.base import SearchTerm

_MODE_COUNTS = (10, 30, 60, 100, 150)
_TRIALS = 64  # of a process that has no grid
_CELLS = (45, 14)
_JOINT_SAMPLES = 32
_FLATTENING = 6.0  # so that samples reach where the two processes share the delays
_NO_EFFECT = 0.05  # in ln L


class Weighed(NamedTuple):
    """A process at its best values, and the log of the Bayes factor for having it."""

    term: SearchTerm
    process: Process
    log_factor: float

    @property
    def probability(self) -> float:
        return float(expit(self.log_factor))


def _log_mean(grid: Array) -> float:
    return float(logsumexp(grid) - np.log(grid.size))


def _over_the_prior(process: Process, reduced: ReducedPulsar) -> tuple[Array, Array]:
    """Values that fill its prior evenly, and ln L at each."""
    from scipy.stats import qmc

    block = ProcessBlock("", process, 0)
    cube = qmc.Sobol(len(block.bounds), scramble=False).random(_TRIALS * 4 ** min(len(block.free) - 1, 2))
    trials = block.bounds[:, 0] + (cube + 0.5 / len(cube)) * np.ptp(block.bounds, axis=1)
    gram = augmented_gram(reduced.columns(process.resolved_basis), reduced.data)
    return trials, reduced.log_likelihood + block.log_ratios(gram[None], trials)[:, 0]


class BayesFactors:
    """The evidence for further processes under some noise.

    Args:
        pulsar: the data.
        noise: its model so far, which is held, all but the `rival`.
        common: the common process, which is held too.
        rival: a process that is integrated out with and without each candidate, since it could explain the same
            delays. By default it is the pulsar's spin noise.
        rough: work on Gram matrices where that can be done, which is several times as fast. It loses digits that a
            check can spare, but a choice between near rivals cannot.
    """

    def __init__(
        self,
        pulsar: Pulsar,
        noise: PulsarNoise,
        common: Process | None,
        rival: Process | None = None,
        *,
        rough: bool = False,
    ) -> None:
        self.pulsar, self.rival, self.data = pulsar, rival or noise.intrinsic, noise.corrected(pulsar)
        self.rival = self.rival if has_grid(self.rival) else None
        held = [each for each in (*noise.processes, common) if each and each is not self.rival]
        self.whitener = Whitener(pulsar, noise, held)
        self.rough = rough
        self._rival_alone: float | None = None  # the log of its evidence

    @cached_property
    def _shared(self) -> Array:
        """The rival's whitened columns and the data, which every candidate needs."""
        return self.whitener.whitened([self.rival.resolved_basis] if self.rival else [], self.data)[0]

    def _reduced(self, process: Process) -> ReducedPulsar:
        processes = [each for each in (self.rival, process) if each]
        if self.rough and all(each.is_diagonal for each in processes):
            return self.whitener.roughly_reduced([each.fourier for each in processes], self.data)
        bases = [each.resolved_basis for each in processes]
        if len(widest_of_each_family(bases)) < len(bases):
            columns = self.whitener.whitened(bases, self.data)[0]
        else:
            own = self.whitener(bases[-1].columns(self.pulsar))
            columns = np.hstack([self._shared[:, :-1], own, self._shared[:, -1:]])
        return self.whitener.reduced(triangle(columns), column_places(widest_of_each_family(bases)))

    def weigh(self, term: SearchTerm, process: Process, *, modes_too: bool = False) -> Weighed:
        """The Bayes factor for one more process.

        Args:
            term: the kind of term that offers it.
            process: with its priors.
            modes_too: choose the fewest Fourier modes that do nearly as well as any.
        """
        if not (modes_too and has_grid(process) and not process.fourier.cycles):
            return self._weighed(term, process, self._reduced(process))
        days, present = len(np.unique(self.pulsar.times // DAY)), process.fourier.modes
        counts = sorted({present, *(count for count in _MODE_COUNTS if 2 * count <= days)})
        variants = [replace(process, basis=replace(process.fourier, modes=count)) for count in counts]
        if not process.intrinsic and (usual := self.weigh(term, process)).log_factor < thresholds.NO_SIGN:
            return usual
        reduced = self._reduced(variants[-1])
        found = [self._weighed(term, each, reduced) for each in variants]
        best, chosen = max(each.log_factor for each in found), found[counts.index(present)]
        if chosen.log_factor > best - thresholds.OTHER_MODES:
            return chosen
        return next(each for each in found if each.log_factor > best - thresholds.OTHER_MODES / 2)

    def joint_log_factor(self, process: Process) -> float:
        """Over both priors at once. The process is sampled from its grids with and without the rival, and at each
        sample the rival is integrated out.
        """
        assert self.rival
        reduced = self._reduced(process)
        grid, rival_grid = Grid(process, _CELLS), Grid(self.rival, _CELLS)
        alone = grid.log_likelihoods(reduced)
        beside = grid.log_likelihoods(reduced.absorb([self.rival]))
        matters = np.abs(alone - reduced.log_likelihood) > _NO_EFFECT
        if not matters.any():
            return 0.0
        chances = np.mean([softmax(each[matters]) for each in (alone, alone / _FLATTENING, beside)], axis=0)
        order = np.argsort(alone[matters], kind="stable")  # so that neighbouring samples are alike
        quantiles = (np.arange(_JOINT_SAMPLES) + 0.5) / _JOINT_SAMPLES
        picks, repeats = np.unique(order[chances[order].cumsum().searchsorted(quantiles)], return_counts=True)
        points = grid.lower + grid.cell * (np.argwhere(matters)[picks] + 0.5)

        def over_the_rival(*processes: Process) -> float:
            return _log_mean(rival_grid.log_likelihoods(reduced.absorb(processes)))

        gains = np.array([over_the_rival(process.at(each)) for each in points]) - over_the_rival()
        cells_a_pick = repeats / (_JOINT_SAMPLES * chances[picks])
        shares = np.append(cells_a_pick, np.sum(~matters)) / matters.size  # where it has no effect it gains nothing
        return float(logsumexp(np.append(gains, 0), b=shares))

    def _weighed(self, term: SearchTerm, process: Process, reduced: ReducedPulsar) -> Weighed:
        """The integral over both processes is taken as the product of that over each, with the other at its best."""
        rivals: Sequence[Process] = [self.rival] if self.rival else []
        beside_rival = reduced.absorb(rivals)
        if has_grid(process):
            grid = Grid(process, _CELLS)
            values = grid.log_likelihoods(beside_rival)
            process = process.at(grid.peaks(values, 1, -np.inf)[0])
        elif any(each.free for each in process.parameters):
            trials, values = _over_the_prior(process, beside_rival)
            process = process.at(trials[np.argmax(values)])
        else:
            values = np.array([beside_rival.absorb([process]).log_likelihood])
        mean, top = _log_mean(values), float(values.max())
        if not self.rival:
            return Weighed(term, process, mean - reduced.log_likelihood)
        rival_grid = Grid(self.rival, _CELLS)
        if self._rival_alone is None:
            self._rival_alone = _log_mean(rival_grid.log_likelihoods(reduced))
        with_it = _log_mean(rival_grid.log_likelihoods(reduced.absorb([process])))
        return Weighed(term, process, mean - top + with_it - self._rival_alone)
