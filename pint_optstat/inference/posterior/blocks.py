"""A term's place among a posterior's parameters, its prior, and what a process adds to ln L given a Gram matrix."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ...engine.batched.compiled import host_shape
from ...engine.batched.gram import factor_stack, trial_log_ratios, with_root, without_leading, without_trailing
from ...noise.parameters import Parametrised, key_of
from ...noise.population import member_log_prior
from ...noise.priors.base import Prior
from ...noise.process import Process, bounds_of
from ...support.types import Array

AnyTerm = TypeVar("AnyTerm", bound=Parametrised)


class Spoils(IntEnum):
    """How much must be worked out again when a parameter changes. Each level takes in those before it."""

    PRIOR = 0  # a spectrum's, or a population's
    PATTERN = 1  # the matrix of correlations
    DATA_ROW = 2  # a waveform's
    REDUCTION = 3  # white noise's


class Block(Generic[AnyTerm]):
    """A term's place in a posterior's state.

    Args:
        owner: the pulsar's name, or "" for what all pulsars share.
        term: with its priors.
        start: where its values begin in a state.
        spoils: what a change of them outdates.
    """

    def __init__(self, owner: str, term: AnyTerm, start: int, spoils: Spoils = Spoils.PRIOR) -> None:
        self.owner, self.spoils = owner, spoils
        self.term: AnyTerm = term
        self.place = slice(start, start + len(term.values))
        self.bounds = np.array(bounds_of([term]))
        self.free = np.flatnonzero(np.ptp(self.bounds, axis=1))
        self.steps = np.array([each.step for each in term.parameters])
        self.columns = [key_of(owner, term.name, each.name) for each in term.parameters]
        self.population: Array | None = None
        """If its prior is a population's, that one's present values. `Posterior.condition_on` keeps them current."""
        self._shaped = {index: prior for index in self.free if isinstance(prior := term.parameters[index].prior, Prior)}
        self._flat = -sum(np.log(np.ptp(self.bounds[index])) for index in self.free if index not in self._shaped)

    @property
    def free_places(self) -> Array:
        """Where its free parameters lie in a state."""
        return self.place.start + self.free

    def at(self, state: Array) -> AnyTerm:
        return self.term.at(state[self.place])

    def log_prior(self, values: Array) -> Array | float:
        """Of values that lie within the bounds, along the last axis."""
        if self.population is not None:
            return member_log_prior(values, self.population, self.bounds)
        return self._flat + sum(prior.log_density(values[..., index]) for index, prior in self._shaped.items())


class ProcessBlock(Block[Process]):
    """A process without variances has its root applied to the Gram matrix, and then has a prior of 1."""

    @cached_property
    def size(self) -> int:
        return self.term.resolved_basis.size

    def variances(self, values: Array) -> Array:
        if self.term.is_diagonal:
            return self.term.variances(values).clip(1e-120)
        return np.ones((*values.shape[:-1], self.size))

    def log_ratios(self, grams: Array, trials: Array) -> Array:
        """What ln L gains by this process, for each row of values and each of its Gram matrices."""
        if self.term.is_diagonal:
            log_ratios = trial_log_ratios(grams, self.variances(trials), host_shape())
        else:
            stack = np.array([with_root(gram, 0, root) for root in map(self.term.root, trials) for gram in grams])
            log_ratios = factor_stack(stack, np.ones((1, self.size))).reshape(len(trials), -1)
        return np.where(np.isnan(log_ratios), -np.inf, log_ratios)


def as_variances(gram: Array, blocks: Sequence[ProcessBlock], start: int, state: Array) -> tuple[Array, Array]:
    """The Gram matrix with any root applied to these blocks' columns, and the prior variances that then hold."""
    for block in blocks:
        gram = gram if block.term.is_diagonal else with_root(gram, start, block.term.root(state[block.place]))
        start += block.size
    return gram, np.concatenate([np.empty(0), *(block.variances(state[block.place]) for block in blocks)])


def without_first(gram: Array, blocks: Sequence[ProcessBlock], state: Array) -> tuple[Array, float]:
    """The Gram matrix of the other columns once the leading blocks are noise, and what ln L gains by them."""
    return without_leading(*as_variances(gram, blocks, 0, state))


def without_last(gram: Array, blocks: Sequence[ProcessBlock], state: Array) -> Array:
    """The Gram matrix of the other columns once the blocks before the data are noise."""
    return without_trailing(*as_variances(gram, blocks, len(gram) - 1 - sum(each.size for each in blocks), state))
