"""The noise beside a binary: each pulsar reduced once on the nodes, and moves of the noise given the waveform.

A pulsar's Gram matrix has the columns of its own varied processes, the common one's, the nodes', and the data.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf

from ...engine.batched.gram import CORNER
from ...engine.plan import whitener_of
from ...noise.timing_columns import over_all_data
from ...support.parallel import threaded_map
from ...support.types import Array
from ..posterior.blocks import as_variances, without_first
from ..posterior.earth_term import EarthTerm, less_coefficients, with_rows
from ..posterior.posterior import Posterior
from ..sampling.moves.pulsar_blocks import MovingBlock, PulsarBlocks
from .geometry import Geometry
from .waveform import Whitening

_RIDGE = 1e-12  # of the largest node's weight. Nodes outside a pulsar's span leave its matrix singular


def reduced_on_nodes(posterior: Posterior, geometry: Geometry) -> list[Array]:
    """Each pulsar's Gram matrix, under the noise that does not vary and after the timing fit."""

    def gram(index: int) -> Array:
        pulsar, own = posterior.pulsars[index], posterior.own[index]
        fixed = posterior.noise[pulsar.name].without(*(block.term.name for block in own))
        processes = [block.term.resolved_basis.columns(pulsar) for block in (*own, posterior.common)]
        nodes = over_all_data(pulsar, geometry.interpolation(pulsar.times))
        whitened = whitener_of(pulsar, fixed)(np.column_stack([*processes, nodes, fixed.corrected(pulsar)]))
        products = whitened.T @ whitened
        products[-1, -1] = CORNER
        return products

    return threaded_map(gram, range(len(posterior.pulsars)), posterior.jobs, "Reducing")


class SourceNoise:
    """The noise that a binary is weighed under, and its moves.

    With correlations the common process is an `EarthTerm`, which is drawn, and a rest that each pulsar has alone.

    Args:
        posterior: the model without a binary.
        grams: as `reduced_on_nodes` gives them.
        quiet: draws of that model, from which the moves learn.
    """

    def __init__(self, posterior: Posterior, grams: list[Array], quiet: Array) -> None:
        self.posterior, self.grams, self.quiet = posterior, grams, quiet
        self.nodes = len(grams[0]) - 1 - posterior.common.size - sum(block.size for block in posterior.own[0])
        self.varies = bool(np.ptp(posterior.bounds, axis=1).any())
        self.earth = EarthTerm(posterior.common, posterior.correlations)
        self.common = MovingBlock(posterior.common)
        self.pulsars = [
            PulsarBlocks(gram, own, self.common, self.earth, index)
            for index, (gram, own) in enumerate(zip(grams, posterior.own, strict=True))
        ]
        if self.varies:
            self.common.learn(quiet)
            for pulsar in self.pulsars:
                pulsar.learn(quiet)

    @property
    def is_fixed(self) -> bool:
        return not (self.varies or self.earth.exists)

    @property
    def no_waveforms(self) -> Array:
        return np.zeros((len(self.grams), self.nodes))

    def _less_waveforms(self, waveforms: Array) -> list[Array]:
        """The Gram matrices of the processes and the data alone, with these waveforms taken off the data."""
        smaller = []
        for gram, waveform in zip(self.grams, waveforms, strict=True):
            width = len(gram) - 1 - self.nodes
            own = np.empty((width + 1, width + 1))
            own[:-1, :-1], own[-1, -1] = gram[:width, :width], CORNER
            smaller.append(with_rows(own, gram[-1, :width] - waveform @ gram[width:-1, :width]))
        return smaller

    def _common_grams(self, grams: list[Array], state: Array) -> Array:
        """From what `_less_waveforms` gave, those of the common columns, with each pulsar's own processes as noise."""
        pairs = zip(grams, self.posterior.own, strict=True)
        return np.array([without_first(gram, own, state)[0] for gram, own in pairs])

    def _redraw_earth_term(self, grams: list[Array], state: Array, rng: np.random.Generator) -> None:
        self.earth.redraw(self._common_grams(grams, state), state[self.common.place], rng)

    def whitening(self, state: Array, waveforms: Array, rng: np.random.Generator) -> Whitening:
        """Under the noise of this state. Any Earth term is drawn, given these waveforms, and taken off the data."""
        if self.earth.exists:
            self._redraw_earth_term(self._less_waveforms(waveforms), state, rng)
        values = state[self.common.place]
        common_variances = self.earth.pulsar_variances(values)
        roots = np.empty((len(self.grams), self.nodes, self.nodes), np.float32)
        data = np.empty((len(self.grams), self.nodes), np.float32)
        for index, own in enumerate(self.posterior.own):
            gram, own_variances = as_variances(self.grams[index], own, 0, state)
            gram = gram.copy()
            if self.earth.exists:
                with_rows(gram, less_coefficients(gram, self.earth.coefficients(values, index), len(own_variances))[0])
            factor = _with_processes_as_noise(gram, np.append(own_variances, common_variances))
            roots[index], data[index] = factor[:-1, :-1], factor[-1, :-1]
        return Whitening(roots, data)

    def moved(self, state: Array, waveforms: Array, rng: np.random.Generator) -> Array:
        """The state after a move of each pulsar's own processes and of the common one, given these waveforms."""
        if not self.varies:
            return state
        state, grams = state.copy(), self._less_waveforms(waveforms)
        if self.earth.exists:
            self._redraw_earth_term(grams, state, rng)
        for pulsar, gram in zip(self.pulsars, grams, strict=True):
            pulsar.with_gram(gram).move_each(state, rng)
        common_grams, everyone = self._common_grams(grams, state), np.arange(len(grams))
        self.common.update(state, lambda trials: self.earth.log_ratios(common_grams, trials, everyone).sum(axis=1), rng)
        return state


def _with_processes_as_noise(gram: Array, variances: Array) -> Array:
    """The lower Cholesky factor of the nodes' and the data's Gram matrix, once the leading columns are noise.

    That is the trailing block of the whole matrix's factor, with the processes' prior precisions on its diagonal.
    `gram` is overwritten.
    """
    count, diagonal = len(variances), gram.reshape(-1)[: -1 : len(gram) + 1]
    diagonal[:count] += 1 / variances
    diagonal[count:] += _RIDGE * diagonal[count:].max()
    factor, failed = dpotrf(gram.T, lower=1, overwrite_a=1)
    if failed:
        raise FloatingPointError("a noise process is too loud for its Gram matrix")
    return factor[count:, count:]
