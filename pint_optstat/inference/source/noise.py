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

_SHARE_THAT_MOVES_OTHERS = 0.2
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
        self.others = [[block for block in own if not block.term.intrinsic] for own in posterior.own]
        """Each pulsar's processes but its spin noise. They have many modes and little to do with a binary, so they
        move less often."""
        self.spins = [own[len(others) :] for own, others in zip(posterior.own, self.others, strict=True)]
        self._moves_of_all, self._moves_of_spin = (
            [PulsarBlocks(grams[index], own, self.common, self.earth, index) for index, own in enumerate(blocks)]
            for blocks in (posterior.own, self.spins)
        )
        self._latest: dict[int, tuple[bytes, Array]] = {}
        self.learn(quiet[:0])

    def learn(self, states: Array) -> None:
        """Fit the proposals to the draws without a binary, and to about as many of these draws with one."""
        if self.varies:
            rows = np.vstack([self.quiet, states[:: 1 + len(states) // len(self.quiet)]])
            self.common.learn(rows)
            for pulsar in (*self._moves_of_all, *self._moves_of_spin):
                pulsar.learn(rows)

    @property
    def is_fixed(self) -> bool:
        return not (self.varies or self.earth.exists)

    @property
    def no_waveforms(self) -> Array:
        return np.zeros((len(self.grams), self.nodes))

    def _without_others(self, state: Array, index: int) -> Array:
        """A pulsar's Gram matrix from its spin noise on, with its other processes as noise."""
        key = b"".join(state[block.place].tobytes() for block in self.others[index])
        if index not in self._latest or self._latest[index][0] != key:
            self._latest[index] = key, without_first(self.grams[index], self.others[index], state)[0]
        return self._latest[index][1]

    def _less_waveform(self, gram: Array, waveform: Array) -> Array:
        """The Gram matrix of the processes and the data alone, with this waveform taken off the data."""
        width = len(gram) - 1 - self.nodes
        smaller = np.empty((width + 1, width + 1))
        smaller[:-1, :-1], smaller[-1, -1] = gram[:width, :width], CORNER
        return with_rows(smaller, gram[-1, :width] - waveform @ gram[width:-1, :width])

    def _common_grams(self, state: Array, waveforms: Array) -> Array:
        """Of the common columns and the data less these waveforms, with each pulsar's own processes as noise."""
        grams = (self._less_waveform(self._without_others(state, index), own) for index, own in enumerate(waveforms))
        return np.array([without_first(gram, spin, state)[0] for gram, spin in zip(grams, self.spins, strict=True)])

    def _redraw_earth_term(self, state: Array, waveforms: Array, rng: np.random.Generator) -> None:
        if self.earth.exists:
            self.earth.redraw(self._common_grams(state, waveforms), state[self.common.place], rng)

    def whitening(self, state: Array, waveforms: Array, rng: np.random.Generator) -> Whitening:
        """Under the noise of this state. Any Earth term is drawn, given these waveforms, and taken off the data."""
        self._redraw_earth_term(state, waveforms, rng)
        values = state[self.common.place]
        common_variances = self.earth.pulsar_variances(values)
        roots = np.empty((len(self.grams), self.nodes, self.nodes), np.float32)
        data = np.empty((len(self.grams), self.nodes), np.float32)
        for index, spin in enumerate(self.spins):
            gram, spin_variances = as_variances(self._without_others(state, index), spin, 0, state)
            gram = gram.copy()
            if self.earth.exists:
                with_rows(gram, less_coefficients(gram, self.earth.coefficients(values, index), len(spin_variances))[0])
            factor = _with_processes_as_noise(gram, np.append(spin_variances, common_variances))
            roots[index], data[index] = factor[:-1, :-1], factor[-1, :-1]
        return Whitening(roots, data)

    def moved(self, state: Array, waveforms: Array, rng: np.random.Generator) -> Array:
        """The state after a move of each pulsar's own processes and of the common one, given these waveforms."""
        if not self.varies:
            return state
        state, moves_others = state.copy(), rng.random() < _SHARE_THAT_MOVES_OTHERS
        self._redraw_earth_term(state, waveforms, rng)
        for index, waveform in enumerate(waveforms):
            if moves_others:
                moves, gram = self._moves_of_all[index], self.grams[index]
            else:
                moves, gram = self._moves_of_spin[index], self._without_others(state, index)
            moves.with_gram(self._less_waveform(gram, waveform)).move_each(state, rng)
        common_grams, everyone = self._common_grams(state, waveforms), np.arange(len(waveforms))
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
