"""Pulsars, a noise model and priors: ln L and ln prior for the fit, the sampler and the Bayes factor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.patterns import Pattern, cross_pattern
from ...data.pulsar import Pulsar
from ...engine.array import Reducer, filter_template
from ...engine.batched.compiled import can_compile, host_shape
from ...engine.batched.gram import Packing, augmented_gram, filter_stack, stack_log_ratios
from ...engine.reduction import ReducedPulsar
from ...engine.whitener import white_constant
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.process import Process
from ...noise.white import WhiteTerm
from ...support.parallel import parallel_map, threaded_map
from ...support.types import Array
from .blocks import Block, ProcessBlock, as_variances, without_first
from .correlations import FOURIER_TOLERANCE, log_likelihood_ratio, ratios_of_draws
from .likelihood import PulsarLikelihood

_BATCH = 16  # states


class Posterior:
    """A *state* holds the common process's values, then each pulsar's varied processes', then any white noise's.

    A process's parameter spoils only its prior covariance, so the pulsars are reduced once. White noise spoils the
    whole reduction, which is then made again for each of its values.

    Args:
        pulsars: sorted by name.
        noise: each pulsar's terms, with their priors.
        common: the common process, with its pattern.
        varied: which of a pulsar's processes vary; by default all that can.
        white: whether the white noise varies too.
        jobs: workers.
        reducer: keeps the reductions for a later step.
    """

    def __init__(
        self,
        pulsars: Sequence[Pulsar],
        noise: NoiseModel,
        common: Process,
        varied: Callable[[Pulsar, PulsarNoise], Sequence[Process]] = lambda pulsar, own: own.varying,
        *,
        white: bool = False,
        jobs: int | None = None,
        reducer: Reducer | None = None,
    ) -> None:
        self.pulsars, self.noise, self.jobs, self._reducer = pulsars, noise, jobs, reducer
        self.common = ProcessBlock("", common, 0)
        self.positions = np.array([pulsar.position for pulsar in pulsars])
        self.correlations = cross_pattern(common.pattern, self.positions)
        """The pattern Γ without its diagonal."""
        self.blocks: list[Block[Any]] = [self.common]
        own = [
            [self._add(ProcessBlock, each.name, term) for term in varied(each, noise[each.name])] for each in pulsars
        ]
        self.own: list[list[ProcessBlock]] = [sorted(each, key=lambda block: block.term.intrinsic) for each in own]
        """Each pulsar's processes in the order of its Gram matrix, where spin noise is next to the common process."""
        self.white: list[list[Block[WhiteTerm]]] = [
            [self._add(Block, each.name, term) for term in noise[each.name].white if white] for each in pulsars
        ]
        self.columns = [column for block in self.blocks for column in block.columns]
        self.bounds = np.vstack([block.bounds for block in self.blocks])
        self.steps = np.concatenate([block.steps for block in self.blocks])
        self.stated = np.concatenate([block.term.values for block in self.blocks]).clip(*self.bounds.T)
        """The state at the noise model's own values."""
        self._likelihoods: dict[int, PulsarLikelihood] = {}
        self._latest_grams: dict[int, tuple[tuple[WhiteTerm, ...], Array]] = {}

    def _add(self, kind: Any, owner: str, term: Process | WhiteTerm) -> Any:
        self.blocks.append(kind(owner, term, self.blocks[-1].place.stop))
        return self.blocks[-1]

    def with_pattern(self, pattern: Pattern) -> Posterior:
        """The same model with these correlations. It shares the reductions."""
        other = copy(self)
        other.grams, other.reduced = self.grams, self.reduced
        other.common = ProcessBlock("", replace(self.common.term, pattern=pattern), 0)
        other.blocks, other.correlations = [other.common, *self.blocks[1:]], cross_pattern(pattern, self.positions)
        return other

    @property
    def varies_white(self) -> bool:
        return any(self.white)

    def common_at(self, state: Array) -> Process:
        return self.common.term.at(state[self.common.place])

    def noise_at(self, state: Array, index: int) -> PulsarNoise:
        noise = self.noise[self.pulsars[index].name]
        noise = noise.with_terms(*(block.term.at(state[block.place]) for block in self.own[index]))
        white = [block.term.at(state[block.place]) for block in self.white[index]]
        return noise.with_white(white) if white else noise

    def log_prior(self, state: Array) -> float:
        if np.any((state < self.bounds[:, 0]) | (state > self.bounds[:, 1])):
            return -np.inf
        return float(sum(block.log_prior(state[block.place]) for block in self.blocks))

    def log_likelihood(self, state: Array) -> float:
        """ln p(Gᵀ δt) of the array with all its constants, so that two models can be compared."""
        common, absorbed, total = self.common_at(state), [], 0.0
        for index, pulsar in enumerate(self.pulsars):
            noise = self.noise_at(state, index)
            reduced = self._reduce(index, noise) if self.white[index] else self.reduced[index]
            absorbed.append(reduced.absorb([*(block.term.at(state[block.place]) for block in self.own[index]), common]))
            total += absorbed[-1].log_likelihood
            total += white_constant(pulsar, noise) if self.white[index] else self._white_constants[index]
        if not self.correlations.any():
            return total
        filtered = filter_template(self.positions, absorbed, replace(common, pattern="uncorrelated"))
        return total + log_likelihood_ratio(filtered.X, filtered.Z, self.correlations, FOURIER_TOLERANCE)

    def log_likelihoods(self, states: Array) -> Array:
        """The same for many states, by Gram matrices. For a large array's correlations it is good to about 10⁻³."""
        if self.varies_white:
            return np.array(parallel_map(self.log_likelihood, list(states), self.jobs, "Likelihoods"))
        constant = sum(self._white_constants) + sum(each.log_likelihood for each in self.reduced)
        return constant + self.over_batches(self._log_gains, states, "Likelihoods")

    def _log_gains(self, states: Array) -> Array:
        if not self.correlations.any():
            stacks = (self._stacked(states, index) for index in range(len(self.pulsars)))
            return np.sum([stack_log_ratios(*each, host_shape()) for each in stacks], axis=0)
        X, Z, gains = self.filtered(states)
        return gains + ratios_of_draws(X, Z, self.correlations, fourier=True)

    def over_batches(self, function: Callable[[Array], Array], states: Array, label: str) -> Array:
        """A function of a few states at a time, on every core."""
        can_compile(host_shape(), shared=True)
        return np.concatenate(
            parallel_map(function, np.split(states, range(_BATCH, len(states), _BATCH)), self.jobs, label)
        )

    def filtered(self, states: Array) -> tuple[Array, Array, Array]:
        """The common process's X and Z without correlations, by state and pulsar; and the sum of `log_ratio`."""
        packing, gains = Packing(self.common.size), np.zeros(len(states))
        roots = np.sqrt(self.common.variances(states[:, self.common.place]))
        X, Z = (np.empty((len(states), len(self.pulsars), size)) for size in (packing.size, len(packing.rows)))
        for index in range(len(self.pulsars)):
            log_ratios, solution = filter_stack(
                *self._stacked(states, index), roots, packing, Z[:, index], host_shape()
            )
            X[:, index], gains = solution / roots, gains + log_ratios
        return X, packing.unpack(Z), gains

    def _stacked(self, states: Array, index: int) -> tuple[Array, Array]:
        """A pulsar's Gram matrix, or one for each state if it differs, and the variances of its columns in each."""
        blocks = [*self.own[index], self.common]
        if not self.white[index] and all(block.term.is_diagonal for block in blocks):
            return self.grams[index], np.hstack([block.variances(states[:, block.place]) for block in blocks])
        grams, variances = zip(
            *(as_variances(self.gram_at(each, index), blocks, 0, each) for each in states), strict=True
        )
        return np.array(grams), np.array(variances)

    def common_grams(self, state: Array) -> Array:
        """Of each pulsar's common columns and data, with its own processes as noise."""
        return np.array(
            [without_first(self.gram_at(state, index), own, state)[0] for index, own in enumerate(self.own)]
        )

    def log_ratio(self, state: Array, index: int) -> float:
        """What one pulsar's ln L gains by the processes that vary. It lacks only what they do not move."""
        try:
            return without_first(self.gram_at(state, index), [*self.own[index], self.common], state)[1]
        except FloatingPointError:
            return -np.inf

    @cached_property
    def _white_constants(self) -> list[float]:
        return [white_constant(pulsar, self.noise[pulsar.name]) for pulsar in self.pulsars]

    def _reduce(self, index: int, noise: PulsarNoise) -> ReducedPulsar:
        varied = [block.term for block in sorted(self.own[index], key=lambda block: block.place.start)]
        fixed = noise.without(*(each.name for each in varied))
        bases = [each.resolved_basis for each in (self.common.term, *varied)]
        return (self._reducer or Reducer())(self.pulsars[index], fixed, fixed.processes, bases)

    @cached_property
    def reduced(self) -> list[ReducedPulsar]:
        """Each pulsar at the stated white noise, with the fixed processes absorbed and the others' columns kept."""

        def reduce(index: int) -> ReducedPulsar:
            return self._reduce(index, self.noise[self.pulsars[index].name])

        return threaded_map(reduce, range(len(self.pulsars)), self.jobs, "Reducing")

    @cached_property
    def grams(self) -> list[Array]:
        """Of each pulsar's `own` columns, then the common process's, and then the data."""
        return [
            augmented_gram(
                np.hstack([each.columns(block.term.resolved_basis) for block in (*own, self.common)]), each.data
            )
            for each, own in zip(self.reduced, self.own, strict=True)
        ]

    def gram_at(self, state: Array, index: int) -> Array:
        """The same at a state's white noise."""
        if not self.white[index]:
            return self.grams[index]
        noise = self.noise_at(state, index)
        if index not in self._latest_grams or self._latest_grams[index][0] != noise.white:
            processes = [block.term for block in (*self.own[index], self.common)]
            self._latest_grams[index] = noise.white, self.likelihood(index).gram_after_fit(noise, processes)
        return self._latest_grams[index][1]

    def likelihood(self, index: int) -> PulsarLikelihood:
        """One pulsar's share of ln L as a function of all its terms, the white ones too."""
        if index not in self._likelihoods:
            pulsar = self.pulsars[index]
            self._likelihoods[index] = PulsarLikelihood(pulsar, self.noise[pulsar.name], self.common.term)
        return self._likelihoods[index]
