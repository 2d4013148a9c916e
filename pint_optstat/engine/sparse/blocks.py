"""A wide matrix kept as blocks of columns, each on its own rows. Band and group noise touch few of the TOAs."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np

from ...support.types import Array

Rows = slice | Array
EVERY_ROW = slice(None)
_FEWEST_COLUMNS = 20  # below this the plain product is as quick


class Block(NamedTuple):
    """Columns on rising `rows`, and zero elsewhere.

    With a `span` they are a sine and a cosine at 1 / span, 2 / span and so on, times a weight for each row.
    """

    rows: Rows
    columns: Array
    span: float | None = None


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

    def after(self, left: Any) -> Blocks:
        """The sparse matrix `left` times this one."""
        blocks = []
        for (rows, columns, _), _ in self.placed:
            if isinstance(rows, slice):
                blocks.append(Block(rows, left @ columns))
            else:
                narrow = left[:, rows]
                touched = np.flatnonzero(np.diff(narrow.indptr))
                blocks.append(Block(touched, narrow[touched] @ columns))
        return Blocks(left.shape[0], blocks)

    def gram(self) -> Array:
        gram = np.empty((self.width, self.width))
        for (first, here), (second, there) in combinations_with_replacement(self.placed, 2):
            gram[here, there] = product = _inner_products(first, second)
            gram[there, here] = product.T
        return gram


def _inner_products(first: Block, second: Block) -> Array:
    left, right = first.columns, second.columns
    if first.rows is not second.rows:
        if isinstance(first.rows, slice) or isinstance(second.rows, slice):
            left, right = left[second.rows], right[first.rows]
        else:
            _, mine, theirs = np.intersect1d(first.rows, second.rows, assume_unique=True, return_indices=True)
            left, right = left[mine], right[theirs]
    if first.span is None or first.span != second.span or min(left.shape[1], right.shape[1]) < _FEWEST_COLUMNS:
        return left.T @ right
    return _of_harmonics(left, right) if left.shape[1] >= right.shape[1] else _of_harmonics(right, left).T


def _of_harmonics(wide: Array, narrow: Array) -> Array:
    """wideᵀ · narrow. Harmonics j and k meet only in the sums of exp(i (j ± k) φ), which four columns give."""
    many, few = wide.shape[1] // 2, narrow.shape[1] // 2
    products = wide.T @ narrow[:, [0, 1, -2, -1]]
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
