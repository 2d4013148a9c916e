"""A wide matrix kept as blocks of columns, each on its own rows. Band and group noise touch few of the TOAs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...support.types import Array

Rows = slice | Array
EVERY_ROW = slice(None)
_FEWEST_COLUMNS = 20  # below this the plain product is as quick


class Block(NamedTuple):
    """Columns on rising `rows`, and zero elsewhere.

    With a `span` they are a sine and a cosine at 1 / span, 2 / span and so on, times a weight for each row. Blocks of
    one pulsar that have the same `identity` have the same columns.
    """

    rows: Rows
    columns: Array
    span: float | None = None
    identity: Hashable = None

    def after(self, left: Any) -> Block:
        """The sparse matrix `left` times these columns."""
        if self.rows is EVERY_ROW:
            return Block(EVERY_ROW, left @ self.columns)
        narrow = left[:, self.rows]
        touched = np.flatnonzero(np.diff(narrow.indptr))
        return Block(as_rows(touched), narrow[touched] @ self.columns)

    def indices(self) -> Array:
        if isinstance(self.rows, slice):
            return (self.rows.start or 0) + np.arange(len(self.columns))
        return self.rows


def as_rows(indices: Array) -> Rows:
    """A slice if these rising indices have no gap, as a release's TOAs have none. Indexing by that copies nothing."""
    if len(indices) and indices[-1] - indices[0] == len(indices) - 1:
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


class Blocks:
    def __init__(self, height: int, blocks: Sequence[Block]) -> None:
        ends = np.cumsum([0, *(block.columns.shape[1] for block in blocks)]).tolist()
        self.height, self.width = height, ends[-1]
        self.placed = [(block, slice(*place)) for block, place in zip(blocks, pairwise(ends), strict=True)]

    def dense(self) -> Array:
        matrix = np.zeros((self.height, self.width))
        for block, place in self.placed:
            matrix[block.rows, place] = block.columns
        return matrix

    def times(self, right: Array) -> Array:
        product = np.zeros((self.height, right.shape[1]))
        for block, place in self.placed:
            product[block.rows] += block.columns @ right[place]
        return product

    def transposed_times(self, right: Array) -> Array:
        product = np.empty((self.width, right.shape[1]))
        for block, place in self.placed:
            np.matmul(block.columns.T, right[block.rows], out=product[place])
        return product


def inner_products(first: Block, second: Block) -> Array:
    """Of each column of the first with each of the second."""
    left, right = first.columns, second.columns
    if left.shape[1] < right.shape[1]:
        return inner_products(second, first).T
    are_harmonics = first.span is not None and first.span == second.span and right.shape[1] >= _FEWEST_COLUMNS
    few = right.shape[1] // 2
    if are_harmonics:
        right = right[:, [0, 1, -2, -1]]
    if first.rows is not second.rows:
        left, right = _on_common_rows(first, second._replace(columns=right))
    return _of_harmonics(left.T @ right, few) if are_harmonics else left.T @ right


def _on_common_rows(wide: Block, narrow: Block) -> tuple[Array, Array]:
    """Two matrices with the same product as these blocks. Copying the wide one can cost more than the product."""
    _, in_wide, in_narrow = np.intersect1d(wide.indices(), narrow.indices(), assume_unique=True, return_indices=True)
    shared = narrow.columns[as_rows(in_narrow)]
    if isinstance(rows := as_rows(in_wide), slice) or 2 * len(in_wide) < len(wide.columns):
        return wide.columns[rows], shared
    padded = np.zeros((len(wide.columns), shared.shape[1]))
    padded[in_wide] = shared
    return wide.columns, padded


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
    j, k = np.ogrid[1 : many + 1, 1 : few + 1]
    plus, minus = sums[j + k] / 2, sums[np.abs(j - k)] / 2
    signed = np.sign(j - k) * minus.imag
    result = np.empty((2 * many, 2 * few))
    result[::2, ::2], result[1::2, 1::2] = minus.real - plus.real, minus.real + plus.real
    result[::2, 1::2], result[1::2, ::2] = plus.imag + signed, plus.imag - signed
    return result
