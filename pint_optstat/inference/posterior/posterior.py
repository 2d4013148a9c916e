"""Pulsars, a noise model and priors: ln L and ln prior for the fit, the sampler and the Bayes factor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...data.patterns import Pattern, cross_pattern, pair_angles, pair_matrix
from ...data.pulsar import Pulsar
from ...engine.array import Reduce, Reducer, filter_template
from ...engine.batched.compiled import can_compile, host_shape
from ...engine.batched.gram import Packing, augmented_gram, filter_stack, stack_log_ratios, without_leading
from ...engine.reduction import ReducedPulsar
from ...engine.whitener import white_constant
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.parameters import Parametrised
from ...noise.patterns.base import FreePattern
from ...noise.population import Population, member_log_prior
from ...noise.process import Process
from ...noise.spectra.base import SPECTRA
from ...noise.waveforms import Waveform
from ...noise.white import WhiteTerm
from ...support.errors import InputError
from ...support.parallel import parallel_map, threaded_map
from ...support.types import Array
from .blocks import Block, ProcessBlock, Spoils, as_variances, without_first
from .correlations import FOURIER_TOLERANCE, log_likelihood_ratio, ratio_of_draw
from .grid import has_grid
from .likelihood import PulsarLikelihood

_BATCH = 16  # states


class Posterior:
    """A *state* holds the common process's values, each pulsar's varied processes', any white noise's, and last those
    of all else that the pulsars share.

    A process's parameter spoils only its prior covariance, so the pulsars are reduced once. Each block says what its
    own parameters spoil, and a pulsar is reduced again only for a change of those that reach its data.

    Args:
        pulsars: sorted by name.
        noise: each pulsar's terms, with their priors.
        shared: the common process; or that and then any further processes on its Fourier modes, and waveforms that
            all pulsars have. Each process has its pattern.
        varied: which of a pulsar's processes vary; by default all that can.
        white: whether the white noise varies too.
        population: the prior of the pulsars' red noise, in place of each one's own.
        jobs: workers.
        reducer: keeps the reductions for a later step.
    """

    def __init__(
        self,
        pulsars: Sequence[Pulsar],
        noise: NoiseModel,
        shared: Process | Sequence[Process | Waveform],
        varied: Callable[[Pulsar, PulsarNoise], Sequence[Process]] = lambda pulsar, own: own.varying,
        *,
        white: bool = False,
        population: Population | None = None,
        jobs: int | None = None,
        reducer: Reduce | None = None,
    ) -> None:
        self.pulsars, self.noise, self.jobs, self._reducer = pulsars, noise, jobs, reducer
        self.positions = np.array([pulsar.position for pulsar in pulsars])
        self.common = ProcessBlock("", _first(shared), 0)
        self.blocks: list[Block[Any]] = [self.common]
        own = [
            [self._add(ProcessBlock, each.name, term) for term in varied(each, noise[each.name])] for each in pulsars
        ]
        self.own: list[list[ProcessBlock]] = [sorted(each, key=lambda block: block.term.intrinsic) for each in own]
        """Each pulsar's processes in the order of its Gram matrix, where spin noise is next to the common process."""
        self.white: list[list[Block[WhiteTerm]]] = [
            [self._add(Block, each.name, term, Spoils.REDUCTION) for term in noise[each.name].white if white]
            for each in pulsars
        ]
        self._lay_out_shared(shared, population)
        self.tables: dict[Any, dict[Any, Any]] = {}
        """Grids of each pulsar's ln L. No pattern moves them, so every model of these pulsars shares them."""
        self._likelihoods: dict[int, PulsarLikelihood] = {}
        self._latest_grams: dict[int, tuple[bytes, Array]] = {}
        self._latest_reductions: dict[int, tuple[bytes, ReducedPulsar]] = {}

    def _lay_out_shared(self, shared: Process | Sequence[Process | Waveform], population: Population | None) -> None:
        further = [] if isinstance(shared, Process) else shared[1:]
        self.processes: list[ProcessBlock] = [
            self.common,
            *(self._add(ProcessBlock, "", each) for each in further if isinstance(each, Process)),
        ]
        """The shared ones."""
        self.patterns: dict[ProcessBlock, Block[FreePattern]] = {
            block: self._add(Block, "", block.term.pattern, Spoils.PATTERN)
            for block in self.processes
            if isinstance(block.term.pattern, FreePattern)
        }
        self.waveforms: list[Block[Waveform]] = [
            self._add(Block, "", each, Spoils.DATA_ROW) for each in further if isinstance(each, Waveform)
        ]
        self.population: Block[Population] | None = self._add(Block, "", population) if population else None
        self.members = [own[-1] for own in self.own if population and own and _can_be_a_member(own[-1].term)]
        """The spin noise that is drawn from the population."""
        self._population_values = np.array(population.values if population else ())
        for block in self.members:
            block.population = self._population_values
        self.strength = 1.0
        """λ, by which every correlation between two pulsars is multiplied."""
        self._angles = pair_angles(self.positions)
        self._stated_patterns = np.array([cross_pattern(each.term.pattern, self.positions) for each in self.processes])
        self.columns = [column for block in self.blocks for column in block.columns]
        self.bounds = np.vstack([block.bounds for block in self.blocks])
        self.steps = np.concatenate([block.steps for block in self.blocks])
        self.stated = np.concatenate([block.term.values for block in self.blocks]).clip(*self.bounds.T)
        """The state at the noise model's own values."""

    def _add(self, kind: Any, owner: str, term: Parametrised, spoils: Spoils = Spoils.PRIOR) -> Any:
        self.blocks.append(kind(owner, term, self.blocks[-1].place.stop, spoils))
        return self.blocks[-1]

    def with_shared(self, shared: Process | Sequence[Process | Waveform]) -> Posterior:
        """The same pulsars, noise and population under other shared terms, on the same modes and reductions."""
        varied = {
            pulsar.name: [block.term for block in sorted(own, key=lambda block: block.place.start)]
            for pulsar, own in zip(self.pulsars, self.own, strict=True)
        }
        other = Posterior(
            self.pulsars,
            self.noise,
            shared,
            lambda pulsar, _: varied[pulsar.name],
            white=self.varies_white,
            population=self.population.term if self.population else None,
            jobs=self.jobs,
            reducer=self._reducer,
        )
        other.grams, other.reduced, other._white_constants = self.grams, self.reduced, self._white_constants
        other.tables = self.tables
        return other

    def with_pattern(self, pattern: Pattern) -> Posterior:
        return self.with_shared(replace(self.common.term, pattern=pattern))

    def weakened(self, strength: float) -> Posterior:
        """The same model under Γ(λ) = I + λ (Γ − I)."""
        other = copy(self)
        other.strength = strength
        return other

    @property
    def correlations(self) -> Array:
        """The common process's pattern Γ without its diagonal, at the stated values of any parameters."""
        return self.strength * self._stated_patterns[0]

    @property
    def is_correlated(self) -> bool:
        return bool(self.strength and (self.patterns or self._stated_patterns.any()))

    @property
    def has_one_fixed_pattern(self) -> bool:
        return len(self.processes) == 1 and not self.patterns

    @property
    def varies_white(self) -> bool:
        return any(self.white)

    @property
    def varies_grams(self) -> bool:
        return self.varies_white or bool(self.waveforms)

    @property
    def signal_places(self) -> Array:
        """Where the free parameters of the shared processes, patterns and waveforms lie in a state."""
        blocks: list[Block[Any]] = [*self.processes, *self.patterns.values(), *self.waveforms]
        return np.concatenate([block.free_places for block in blocks])

    def common_at(self, state: Array) -> Process:
        return self.common.at(state)

    def noise_at(self, state: Array, index: int) -> PulsarNoise:
        """One pulsar's own terms, and the shared waveforms."""
        blocks: list[Block[Any]] = [*self.own[index], *self.waveforms]
        noise = self.noise[self.pulsars[index].name].with_terms(*(block.at(state) for block in blocks))
        white = [block.at(state) for block in self.white[index]]
        return noise.with_white(white) if white else noise

    def patterns_at(self, state: Array) -> Array:
        """Each shared process's Γ without its diagonal: (processes, pulsars, pulsars)."""
        return self.strength * self._whole_patterns_at(state)

    def _whole_patterns_at(self, state: Array) -> Array:
        if not self.patterns:
            return self._stated_patterns
        patterns = self._stated_patterns.copy()
        for process, block in self.patterns.items():
            patterns[self.processes.index(process)] = pair_matrix(block.at(state)(self._angles), len(self.pulsars))
        return patterns

    def shared_variances(self, states: Array) -> Array:
        """Of each shared process, along a new first axis."""
        return np.array([block.variances(states[..., block.place]) for block in self.processes])

    def condition_on(self, state: Array) -> None:
        """Give the population's members the priors that they have in this state."""
        if self.population:
            self._population_values[:] = state[self.population.place]

    def log_prior(self, state: Array) -> float:
        """It is zero outside the bounds, and for a pattern that is no possible correlation on these pulsars."""
        if np.any((state < self.bounds[:, 0]) | (state > self.bounds[:, 1])):
            return -np.inf
        if self.patterns and not all(map(is_possible_correlation, self._whole_patterns_at(state))):
            return -np.inf
        return float(self.log_densities(state[None])[0])

    def log_densities(self, states: Array) -> Array:
        """ln prior of states that it allows."""
        total = np.zeros(len(states))
        for block in self.blocks:
            if block.population is not None and self.population:
                total += member_log_prior(states[:, block.place], states[:, self.population.place], block.bounds)
            else:
                total += block.log_prior(states[:, block.place])
        return total

    def log_likelihood(self, state: Array) -> float:
        """ln p(Gᵀ δt) of the array with all its constants, so that two models can be compared."""
        variances = self.shared_variances(state)
        whole = _with_variances(self.common.term, variances.sum(axis=0))
        absorbed, total = [], 0.0
        for index, pulsar in enumerate(self.pulsars):
            processes = [*(block.at(state) for block in self.own[index]), whole]
            absorbed.append(self._reduced_at(state, index).absorb(processes))
            total += absorbed[-1].log_likelihood
            is_fixed = not self.white[index]
            total += self._white_constants[index] if is_fixed else white_constant(pulsar, self.noise_at(state, index))
        if not self.is_correlated:
            return total
        filtered = filter_template(self.positions, absorbed, whole)
        patterns, shares = self.patterns_at(state), variances / variances.sum(axis=0)
        return total + log_likelihood_ratio(filtered.X, filtered.Z, patterns, FOURIER_TOLERANCE, shares=shares)

    def log_likelihoods(self, states: Array) -> Array:
        """The same for many states, on every core. For a large array's correlations it is good to about 10⁻³."""
        _ = self.grams, self._white_constants  # before the workers start, so that they share them
        return self.over_batches(self.batch_log_likelihoods, states, "Likelihoods")

    def batch_log_likelihoods(self, states: Array) -> Array:
        """The same for a few states, by Gram matrices where no parameter spoils those."""
        if self.varies_grams:
            return np.array([self.log_likelihood(state) for state in states])
        constant = sum(self._white_constants) + sum(each.log_likelihood for each in self.reduced)
        if not self.is_correlated:
            common = self.shared_variances(states).sum(axis=0)
            stacks = (self._stacked(states, index, common) for index in range(len(self.pulsars)))
            return constant + np.sum([stack_log_ratios(*each, host_shape()) for each in stacks], axis=0)
        X, Z, gains = self.filtered(states)
        variances = self.shared_variances(states)
        shares = (variances / variances.sum(axis=0)).swapaxes(0, 1)
        for row in np.flatnonzero(np.isfinite(gains)):
            try:
                gains[row] += ratio_of_draw(X[row], Z[row], self.patterns_at(states[row]), shares[row])
            except InputError:  # a monopole or a dipole so loud that rounding leaves the covariance singular
                if not all(map(is_possible_correlation, self.patterns_at(states[row]))):
                    raise
                gains[row] = -np.inf
        return constant + gains

    def over_batches(self, function: Callable[[Array], Array], states: Array, label: str) -> Array:
        """A function of a few states at a time, on every core."""
        can_compile(host_shape(), shared=True)
        return np.concatenate(
            parallel_map(function, np.split(states, range(_BATCH, len(states), _BATCH)), self.jobs, label)
        )

    def filtered(self, states: Array) -> tuple[Array, Array, Array]:
        """X and Z of all the shared processes together, by state and pulsar; and the sum of `log_ratio`."""
        packing, gains = Packing(self.common.size), np.zeros(len(states))
        common = self.shared_variances(states).sum(axis=0)
        roots = np.sqrt(common)
        X, Z = (np.empty((len(states), len(self.pulsars), size)) for size in (packing.size, len(packing.rows)))
        for index in range(len(self.pulsars)):
            gram, variances = self._stacked(states, index, common)
            log_ratios, solution = filter_stack(gram, variances, roots, packing, Z[:, index], host_shape())
            X[:, index] = solution / roots
            gains += log_ratios
        return X, packing.unpack(Z), gains

    def _stacked(self, states: Array, index: int, common: Array) -> tuple[Array, Array]:
        """A pulsar's Gram matrix, or one for each state if it differs, and the variances of its columns in each."""
        own = self.own[index]
        if not self._spoiling(index) and all(block.term.is_diagonal for block in own):
            return self.grams[index], np.hstack([*(block.variances(states[:, block.place]) for block in own), common])
        grams, variances = zip(*(as_variances(self.gram_at(each, index), own, 0, each) for each in states), strict=True)
        return np.array(grams), np.hstack([np.array(variances), common])

    def common_grams(self, state: Array) -> Array:
        """Of each pulsar's common columns and data, with its own processes as noise."""
        return np.array(
            [without_first(self.gram_at(state, index), own, state)[0] for index, own in enumerate(self.own)]
        )

    def log_ratio(self, state: Array, index: int) -> float:
        """What one pulsar's ln L gains by the processes that vary. It lacks only what they do not move."""
        try:
            gram, gain = without_first(self.gram_at(state, index), self.own[index], state)
            return gain + without_leading(gram, self.shared_variances(state).sum(axis=0))[1]
        except FloatingPointError:
            return -np.inf

    def _spoiling(self, index: int) -> list[Block[Any]]:
        """The blocks whose values this pulsar's reduction depends on."""
        blocks: list[Block[Any]] = [*self.white[index], *self.waveforms]
        return [block for block in blocks if block.spoils >= Spoils.DATA_ROW]

    def _key(self, state: Array, index: int) -> bytes:
        return b"".join(state[block.place].tobytes() for block in self._spoiling(index))

    def _reduced_at(self, state: Array, index: int) -> ReducedPulsar:
        if not (key := self._key(state, index)):
            return self.reduced[index]
        if index not in self._latest_reductions or self._latest_reductions[index][0] != key:
            self._latest_reductions[index] = key, self._reduce(index, self.noise_at(state, index))
        return self._latest_reductions[index][1]

    @cached_property
    def _white_constants(self) -> list[float]:
        return threaded_map(lambda each: white_constant(each, self.noise[each.name]), self.pulsars, self.jobs, None)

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
        return [self._gram_of(reduced, index) for index, reduced in enumerate(self.reduced)]

    def _gram_of(self, reduced: ReducedPulsar, index: int) -> Array:
        columns = [reduced.columns(block.term.resolved_basis) for block in (*self.own[index], self.common)]
        return augmented_gram(np.hstack(columns), reduced.data)

    def gram_at(self, state: Array, index: int) -> Array:
        """The same at a state's white noise and waveforms."""
        if not (key := self._key(state, index)):
            return self.grams[index]
        if index not in self._latest_grams or self._latest_grams[index][0] != key:
            if self.waveforms:
                gram = self._gram_of(self._reduced_at(state, index), index)
            else:
                processes = [block.term for block in (*self.own[index], self.common)]
                gram = self.likelihood(index).gram_after_fit(self.noise_at(state, index), processes)
            self._latest_grams[index] = key, gram
        return self._latest_grams[index][1]

    def likelihood(self, index: int) -> PulsarLikelihood:
        """One pulsar's share of ln L as a function of all its terms, the white ones too."""
        if index not in self._likelihoods:
            pulsar = self.pulsars[index]
            self._likelihoods[index] = PulsarLikelihood(pulsar, self.noise[pulsar.name], self.common.term)
        return self._likelihoods[index]


def _first(shared: Process | Sequence[Process | Waveform]) -> Process:
    first = shared if isinstance(shared, Process) else shared[0]
    assert isinstance(first, Process)
    return first


def spin_noise_of(own: Sequence[ProcessBlock]) -> ProcessBlock | None:
    """Among a pulsar's varied processes, its spin noise, if that can be integrated out on a grid."""
    return own[-1] if own and own[-1].term.intrinsic and has_grid(own[-1].term) else None


def _can_be_a_member(process: Process) -> bool:
    return process.intrinsic and process.is_power_law and has_grid(process)


def _with_variances(like: Process, variances: Array) -> Process:
    """A free spectrum on the same modes."""
    return Process(like.name, like.basis, SPECTRA["free"], tuple((np.log10(variances[::2]) / 2).tolist()))


def is_possible_correlation(cross: Array) -> bool:
    """Whether Γ, which is this with ones on its diagonal, is positive semi-definite."""
    return not lapack.dpotrf(cross + (1 + 1e-9) * np.eye(len(cross)))[1]
