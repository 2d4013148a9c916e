"""A wide matrix kept as blocks of columns. Most blocks are slow in time, and so need only one row an epoch.

A receiver gives tens of TOAs within a second. A Fourier mode is the same in all of them but for a weight, such as
ν⁻² for DM noise. So its products with other columns are sums over epochs, once the TOAs of each are added up.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ...noise.bases import FourierBasis
from ...noise.white import EPOCH_SECONDS
from ...support.types import Array

_FEWEST_COLUMNS = 20  # of two sets of harmonics, below which the plain product is as quick
_LARGEST_PHASE = 1e-5  # radians by which a mode may move within an epoch; its square is what is lost


class Epochs:
    """Runs of data with no gap of two seconds. No ECORR reaches from one to another, so neither does N⁻¹."""

    def __init__(self, times: Array) -> None:
        order = np.argsort(times, kind="stable")
        is_first = np.diff(times[order], prepend=-np.inf) >= 2 * EPOCH_SECONDS
        self.of_datum = np.empty(len(times), int)
        self.of_datum[order] = np.cumsum(is_first) - 1
        firsts = times[order[is_first]]
        lasts = times[order[np.roll(is_first, -1)]]
        self.times = firsts + (lasts - firsts) / 2
        self.offsets = times - self.times[self.of_datum]
        """Each datum's seconds from the middle of its epoch."""

    def sums(self, values: Array) -> Array:
        """Of one value a datum, over each epoch."""
        return np.bincount(self.of_datum, values, len(self.times))


@dataclass(frozen=True, eq=False)
class PlainBlock:
    """Columns with a row for each datum. Blocks of one pulsar that have the same `identity` have the same columns."""

    columns: Array
    identity: Hashable

    @property
    def width(self) -> int:
        return self.columns.shape[1]

    @property
    def powers(self) -> Array:
        """Each column's squared length."""
        return np.einsum("ij,ij->j", self.columns, self.columns)

    def add_product(self, right: Array, total: Array) -> None:
        """Add the columns times `right` to `total`."""
        total += self.columns @ right

    def after(self, left: Any) -> Array:
        """A sparse matrix times the columns."""
        return left @ self.columns

    def transposed_times(self, right: Array) -> Array:
        return self.columns.T @ right


@dataclass(frozen=True, eq=False)
class SlowBlock:
    """Columns that are a weight for each datum times a value for each epoch.

    With a `basis` the values are its Fourier modes. `add_product` then allows for their slope within an epoch, and so
    is exact. The other products only choose the coefficients of a fit, in which an error counts in second order.
    """

    epochs: Epochs
    weights: Array  # (data,)
    rows: Array  # the epochs in which any weight is not zero
    values: Array  # (rows, columns)
    identity: Hashable
    basis: FourierBasis | None = None

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @property
    def powers(self) -> Array:
        return self.epochs.sums(self.weights**2)[self.rows] @ self.values**2

    @cached_property
    def _touched(self) -> Array | slice:
        """The data whose weight is not zero."""
        return slice(None) if self.weights.all() else np.flatnonzero(self.weights)

    @cached_property
    def _row_of_touched(self) -> Array:
        return np.searchsorted(self.rows, self.epochs.of_datum[self._touched])

    @cached_property
    def _spread(self) -> Any:
        """The sparse matrix that takes a value for each row to the data."""
        pointers = np.append(0, np.cumsum(self.weights != 0))
        entries = self.weights[self._touched], self._row_of_touched, pointers
        return sparse.csr_array(entries, (len(self.weights), len(self.rows)))

    @cached_property
    def _spread_with_slopes(self) -> Any:
        """The same from a value and then a slope for each row, to the data that are touched."""
        weights, offsets = self.weights[self._touched], self.epochs.offsets[self._touched]
        entries = np.column_stack([weights, weights * offsets]).ravel()
        places = (2 * self._row_of_touched[:, None] + np.arange(2)).ravel()
        return sparse.csr_array((entries, places, np.arange(0, len(places) + 1, 2)), (len(weights), 2 * len(self.rows)))

    def add_product(self, right: Array, total: Array) -> None:
        if self.basis is None or not self.epochs.offsets.any():
            total += self._spread @ (self.values @ right)
            return
        rates = 2 * np.pi * self.basis.frequencies[:, None]
        of_slope = np.empty(right.shape)
        of_slope[::2] = -rates * right[1::2]  # a cosine's slope is a sine
        of_slope[1::2] = rates * right[::2]
        values_and_slopes = self.values @ np.hstack([right, of_slope])
        total[self._touched] += self._spread_with_slopes @ values_and_slopes.reshape(-1, right.shape[1])

    def after(self, left: Any) -> Array:
        return (left @ self._spread) @ self.values

    def transposed_times(self, right: Array) -> Array:
        return self.values.T @ (self._spread.T @ right)


Block = PlainBlock | SlowBlock


def touched_epochs(epochs: Epochs, weights: Array) -> Array:
    """Those in which any of these weights is not zero."""
    return np.flatnonzero(epochs.sums(weights != 0))


def fourier_block(basis: FourierBasis, epochs: Epochs, weights: Array) -> Block:
    """The modes of this basis, times a weight for each datum."""
    largest_phase = 2 * np.pi * basis.frequencies.max() * np.abs(epochs.offsets).max()
    if largest_phase > _LARGEST_PHASE:  # as in a long run of single pulses
        return PlainBlock(basis.waves(epochs.times[epochs.of_datum] + epochs.offsets, weights), basis)
    rows = touched_epochs(epochs, weights)
    return SlowBlock(epochs, weights, rows, basis.waves(epochs.times[rows]), basis, basis)


class Blocks:
    """Blocks side by side, over so many data."""

    def __init__(self, height: int, blocks: Sequence[Block]) -> None:
        ends = np.cumsum([0, *(block.width for block in blocks)]).tolist()
        self.height, self.width = height, ends[-1]
        self.placed = [(block, slice(*place)) for block, place in zip(blocks, pairwise(ends), strict=True)]

    def dense(self) -> Array:
        matrix = np.zeros((self.height, self.width))
        for block, place in self.placed:
            block.add_product(np.eye(block.width), matrix[:, place])
        return matrix

    def times(self, right: Array) -> Array:
        product = np.zeros((self.height, right.shape[1]))
        for block, place in self.placed:
            block.add_product(right[place], product)
        return product

    def transposed_times(self, right: Array) -> Array:
        product = np.empty((self.width, right.shape[1]))
        for block, place in self.placed:
            product[place] = block.transposed_times(right)
        return product


def inner_products(first: SlowBlock, second: SlowBlock, overlaps: Array) -> Array:
    """Of each column of the first with each of the second. `overlaps` are those of their weights, in each epoch."""
    if first.width < second.width:
        return inner_products(second, first, overlaps).T
    if not overlaps.any():
        return np.zeros((first.width, second.width))
    by_harmonics = _are_harmonics(first.basis, second.basis) and second.width >= _FEWEST_COLUMNS
    narrow = second.values[:, [0, 1, -2, -1]] if by_harmonics else second.values
    on_every_epoch = np.zeros((len(overlaps), narrow.shape[1]))
    on_every_epoch[second.rows] = narrow * overlaps[second.rows, None]
    products = first.values.T @ on_every_epoch[first.rows]
    return _of_harmonics(products, second.width // 2) if by_harmonics else products


def _are_harmonics(first: FourierBasis | None, second: FourierBasis | None) -> bool:
    """Whether both have the frequencies 1 / T, 2 / T and so on, for one T."""
    return bool(first and second and first.span == second.span and not (first.cycles or second.cycles))


def _of_harmonics(products: Array, few: int) -> Array:
    """The products of many harmonics with `few`, from those with the first and last of the few.

    Harmonics j and k meet only in the sums of exp(i (j ± k) φ), which those four columns give.
    """
    many = len(products) // 2
    first_sine, first_cosine, last_sine, last_cosine = (products[1::2] + 1j * products[::2]).T
    sums = np.empty(many + few + 1, complex)
    sums[few + 1 :] = last_cosine + 1j * last_sine
    sums[2 : many + 2] = first_cosine + 1j * first_sine
    sums[:2] = (first_cosine - 1j * first_sine)[:2]
    # Row j of each holds the sums at j + k and at j - k, for k from 1 to `few`.
    with_negatives = np.concatenate([sums[few - 1 : 0 : -1].conj(), sums[:many]])
    plus = sliding_window_view(sums[2:] / 2, few)
    minus = sliding_window_view(with_negatives / 2, few)[:, ::-1]
    result = np.empty((2 * many, 2 * few))
    np.subtract(minus.real, plus.real, out=result[::2, ::2])
    np.add(minus.real, plus.real, out=result[1::2, 1::2])
    np.add(plus.imag, minus.imag, out=result[::2, 1::2])
    np.subtract(plus.imag, minus.imag, out=result[1::2, ::2])
    return result
