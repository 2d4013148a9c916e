"""The noise beside a binary: each pulsar reduced once on the nodes, and moves of the noise given the waveform."""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy.linalg import block_diag, cho_solve, cholesky, solve_triangular

from ...engine.batched.gram import without_leading
from ...engine.plan import whitener_of
from ...support.parallel import threaded_map
from ...support.types import Array
from ..posterior.blocks import ProcessBlock, without_first
from ..posterior.correlations import ratio_of_draw
from ..posterior.posterior import Posterior
from .geometry import Geometry

_TRIALS = 4  # a block and sweep


def reduced_on_nodes(posterior: Posterior, geometry: Geometry) -> list[Array]:
    """Gram matrices of each pulsar's varied processes, the common one, the nodes and the data."""

    def gram(index: int) -> Array:
        pulsar, blocks = posterior.pulsars[index], [*posterior.own[index], posterior.common]
        fixed = posterior.noise[pulsar.name].without(*(block.term.name for block in blocks[:-1]))
        nodes = np.pad(geometry.interpolation(pulsar.times), ((0, len(pulsar.data) - len(pulsar.times)), (0, 0)))
        columns = [block.term.resolved_basis.columns(pulsar) for block in blocks]
        whitened = whitener_of(pulsar, fixed)(np.column_stack([*columns, nodes, fixed.corrected(pulsar)]))
        return whitened.T @ whitened

    return threaded_map(gram, range(len(posterior.pulsars)), posterior.jobs, "Reducing")


def _less(gram: Array, start: int, coefficients: Array) -> Array:
    """With so much of each column from `start` on taken off the data."""
    place = slice(start, start + len(coefficients))
    row = gram[-1] - coefficients @ gram[place]
    row[-1] -= row[place] @ coefficients
    gram = gram.copy()
    gram[-1] = gram[:, -1] = row
    return gram


class SourceNoise:
    """With correlations, the common process is an Earth term that is drawn, and a rest that each pulsar has alone."""

    def __init__(self, posterior: Posterior, grams: list[Array], nodes: int) -> None:
        self.posterior, self.grams, self.nodes = posterior, grams, nodes
        self.varies = bool(np.ptp(posterior.bounds, axis=1).any())
        self.own_share, self.earth_precision = 1.0, None
        if posterior.is_correlated:
            pattern = posterior.correlations + np.eye(len(grams))
            self.own_share = 0.95 * np.linalg.eigvalsh(pattern)[0]
            self.earth_precision = np.linalg.inv(pattern - self.own_share * np.eye(len(grams)))
        self._kept: tuple[bytes, list[Array]] | None = None

    @property
    def is_fixed(self) -> bool:
        return not self.varies and self.earth_precision is None

    def _under_own_noise(self, state: Array) -> list[Array]:
        if self._kept is None or self._kept[0] != state.tobytes():
            self._kept = (
                state.tobytes(),
                [without_first(gram, own, state)[0] for gram, own in zip(self.grams, self.posterior.own, strict=True)],
            )
        return self._kept[1]

    def _without_waveforms(self, grams: list[Array], waveforms: Array) -> list[Array]:
        kept = [np.r_[: len(gram) - 1 - self.nodes, -1] for gram in grams]
        return [
            _less(gram, len(rows) - 1, own)[np.ix_(rows, rows)]
            for gram, own, rows in zip(grams, waveforms, kept, strict=True)
        ]

    def node_grams(self, state: Array, waveforms: Array | None, rng: np.random.Generator) -> Array:
        """Of the nodes and the data under this noise. Any Earth term is drawn, given these waveforms."""
        grams, variances = (
            self._under_own_noise(state),
            self.posterior.common.variances(state[self.posterior.common.place]),
        )
        if self.earth_precision is not None:
            rest = self._without_waveforms(
                grams, np.zeros((len(grams), self.nodes)) if waveforms is None else waveforms
            )
            grams = [
                _less(gram, 0, own) for gram, own in zip(grams, self._earth_term(rest, variances, rng), strict=True)
            ]
        return np.array([without_leading(gram, self.own_share * variances)[0] for gram in grams])

    def _earth_term(self, grams: list[Array], variances: Array, rng: np.random.Generator) -> Array:
        assert self.earth_precision is not None
        scales, identity = np.sqrt(variances), np.eye(len(variances))
        stack = np.array(grams)[:, :-1] * scales[:, None] * np.append(scales, 1)
        filtered = np.linalg.solve(identity + self.own_share * stack[..., :-1], stack)
        root = cholesky(np.kron(self.earth_precision, identity) + block_diag(*filtered[..., :-1]), check_finite=False)
        drawn = cho_solve((root, False), filtered[..., -1].ravel()) + solve_triangular(
            root, rng.standard_normal(len(root))
        )
        return drawn.reshape(len(grams), -1) * scales

    def moved(self, state: Array, waveforms: Array, rng: np.random.Generator) -> Array:
        """A reversible sweep without correlations, which those then accept or refuse as a whole."""
        if not self.varies:
            return state
        given, trial = copy(self.posterior), state.copy()
        given.grams = self._without_waveforms(self.grams, waveforms)
        for step in (_move_own, _move_common)[:: rng.choice([1, -1])]:
            step(given, trial, rng)
        if not given.is_correlated:
            return trial
        X, Z, _ = given.filtered(np.array([state, trial]))
        before, after = (
            ratio_of_draw(*each, given.patterns_at(state), np.ones((1, X.shape[-1]))) for each in zip(X, Z, strict=True)
        )
        return trial if np.log(rng.random()) < after - before else state


def _move_own(posterior: Posterior, state: Array, rng: np.random.Generator) -> None:
    variances = posterior.common.variances(state[posterior.common.place])
    for gram, own in zip(posterior.grams, posterior.own, strict=True):
        size = sum(block.size for block in own)
        order = np.r_[size : len(gram) - 1, :size, -1]
        rest = without_leading(gram[np.ix_(order, order)], variances)[0]
        starts = np.cumsum([0, *(block.size for block in own)])
        for place in rng.permutation(len(own)):
            others = [at for at in range(len(own)) if at != place]
            order = np.concatenate([*(np.arange(starts[at], starts[at + 1]) for at in (*others, place)), [-1]])
            alone = without_first(rest[np.ix_(order, order)], [own[at] for at in others], state)[0]
            _move_block(own[place], alone[None], state, rng, 1.0)


def _move_common(posterior: Posterior, state: Array, rng: np.random.Generator) -> None:
    _move_block(posterior.common, posterior.common_grams(state), state, rng, 0.3)


def _move_block(block: ProcessBlock, grams: Array, state: Array, rng: np.random.Generator, reach: float) -> None:
    """Several trials are scattered about a centre that is itself a step away, so any may be chosen by its density."""
    for scale in rng.permutation([0.3, 1.0, 4.0]):
        steps = reach * scale * block.steps * (np.ptp(block.bounds, axis=1) > 0)
        centre = state[block.place] + steps * rng.standard_normal(len(steps))
        trials = centre + steps * rng.standard_normal((2 * _TRIALS, len(steps)))
        trials = np.vstack(
            [
                state[block.place],
                trials[np.all((trials >= block.bounds[:, 0]) & (trials <= block.bounds[:, 1]), axis=1)],
            ]
        )
        densities = block.log_ratios(grams, trials).reshape(len(trials), -1).sum(axis=1) + block.log_prior(trials)
        state[block.place] = trials[np.argmax(densities + rng.gumbel(size=len(trials)))]
