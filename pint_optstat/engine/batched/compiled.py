"""A Cholesky factorisation of several noise draws at once, one in each lane of the processor's vector registers.

It gives the same numbers as the LAPACK branch of `gram.filter_stack`, which is its plain twin: read that first. LAPACK
spends most of its time on so small a matrix in overheads, and this is about three times as fast.

For each draw Σ = Gram matrix + 1 / variances. The work array is the lower triangle of

    Σ               the pulsar's own columns, and then the common process's
    E     0         rows of the identity that pick the common columns
    dᵀ              the data

Factoring the columns of Σ turns the zero block into −E Σ⁻¹ Eᵀ, from which Z follows, and the last row into L⁻¹ d, from
which ln L and X follow. The work goes by square tiles that stay in registers.

The methods of `_Writer` compute nothing. They write the machine code that will, so `with code.loop(a, b) as i` stands
for `for i in range(a, b)`, and each value is one number for each lane.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np

from ...support.types import Array

if TYPE_CHECKING:
    from .vector_code import Code, Value


class Shape(NamedTuple):
    """How the kernel fits the processor."""

    lanes: int
    """Draws at once."""
    tile: int
    """The side of a tile."""


@cache
def host_shape() -> Shape | None:
    """None where LLVM is not installed, or may not run what it compiles."""
    try:
        from llvmlite.binding import check_jit_execution

        from .vector_code import has_wide_vectors

        check_jit_execution()
        return Shape(8, 4) if has_wide_vectors() else Shape(4, 3)
    except Exception:
        return None


class _Writer:
    """Writes the kernel.

    Σ has `size` rows, of which the last `common` are the common process's. So that tiles come out even, `pad` rows of
    the identity go before it, and `wanted` is `common` rounded up. Σ ends at row `end`, and the data are row `data`.
    The draws are taken in a given order, and each group of them may begin at a later row `first`, which leaves out the
    columns before it. With `terms`, each draw's Gram matrix is a sum of so many shared ones, and Z is single precision.
    """

    def __init__(self, code: Code, tile: int, *, shared: bool, terms: int) -> None:
        self.code, self.tile, self.single = code, tile, bool(terms)
        self.work, self.gram, self.variances, self.template, self.solution, self.terms, self.Z = code.pointers[:7]
        order, firsts, monomials = code.pointers[7:]
        draws, self.size, self.pad, self.common, self.wanted, self.stride, z_step = code.integers
        self.end = self.size + self.pad
        self.data = self.end + self.wanted
        entries = (self.size + 1) * (self.size + 1)
        with code.loop(0, draws, code.lanes) as group:
            places = [code.if_less(group + lane, draws, group + lane, group) for lane in range(code.lanes)]
            rows = [code.load_integer(order, place) for place in places]
            self.first = code.load_integer(firsts, group)
            self.skipped = code.if_less(self.first, self.pad, 0, self.first - self.pad)
            self.starts = [row * self.size for row in rows]
            gram_starts = [code.integer(0)] if shared else [row * entries for row in rows]
            factors = [code.gather(monomials, [row * terms for row in rows], code.integer(k)) for k in range(1, terms)]

            def gram_at(offset: Value) -> Value:
                total = code.gather(self.gram, gram_starts, offset * max(terms, 1))
                for power, factor in enumerate(factors, 1):
                    total += factor * code.gather(self.gram, gram_starts, offset * terms + power)
                return total

            self._fill(gram_at)
            self._factor()
            self._solve()
            self._pack([row * self.common for row in rows], [row * z_step for row in rows])

    def __getitem__(self, place: tuple[Value, Value]) -> Value:
        return self.code.load(self.work, place[0] * self.stride + place[1])

    def __setitem__(self, place: tuple[Value, Value], value: Value) -> None:
        self.code.store(self.work, place[0] * self.stride + place[1], value)

    def _fill(self, gram_at: Callable[[Value], Value]) -> None:
        """Copy Σ and the data into the work array, with the padding and the rows of the identity."""
        code, pad, one = self.code, self.pad, self.code.constant(1.0)
        with code.loop(self.skipped, self.size) as i:
            with code.loop(self.skipped, i + 1) as j:
                self[pad + i, pad + j] = gram_at(i * (self.size + 1) + j)
            self[pad + i, pad + i] += one / code.gather(self.variances, self.starts, i)
            self[self.data, pad + i] = gram_at(self.size * (self.size + 1) + i)
        with code.loop(self.first, pad) as j:
            with code.loop(0, self.data + 1) as i:
                self[i, j] = code.constant(0.0)
            self[j, j] = one
        with code.loop(self.end, self.data) as i:
            with code.loop(self.end - self.wanted, self.data) as j:
                self[i, j] = code.constant(0.0)
            self[i, i - self.wanted] = one

    def _updated(
        self, i: Value, j: Value, places: list[tuple[int, int]], first: Value | int, last: Value
    ) -> dict[tuple[int, int], Value]:
        """The tile at (i, j), less the products of its rows over the finished columns from `first` to `last`."""
        sums = [self[i + a, j + b] for a, b in places]
        with self.code.loop(first, last, carried=sums) as k:
            left = {a: self[i + a, k] for a in dict(places)}
            right = [self[j + b, k] for b in range(self.tile)]
            sums[:] = [total - left[a] * right[b] for total, (a, b) in zip(sums, places, strict=True)]
        return dict(zip(places, sums, strict=True))

    def _finish(self, i: Value, j: Value, places: list[tuple[int, int]], first: Value | int) -> None:
        """A tile of the factor. The diagonal holds reciprocals."""
        tile = self._updated(i, j, places, first, j)
        for a, b in places:
            for earlier in range(b):
                tile[a, b] -= tile[a, earlier] * self[j + b, j + earlier]
            if i is j and a == b:
                tile[a, b] = self.code.constant(1.0) / self.code.sqrt(tile[a, b])
            else:
                tile[a, b] *= self[j + b, j + b]
            self[i + a, j + b] = tile[a, b]

    def _factor(self) -> None:
        """Factor Σ one column of tiles at a time, and then form the corner that holds −Σ⁻¹."""
        code, tile, end = self.code, self.tile, self.end
        square = list(product(range(tile), range(tile)))
        with code.loop(self.first, end, tile) as j:
            self._finish(j, j, [(a, b) for a, b in square if b <= a], self.first)
            reached = j + self.wanted + tile  # later rows of the identity are still zero here
            with code.loop(j + tile, code.if_less(reached, end, end, reached), tile) as i:
                self._finish(i, j, square, code.if_less(i, end, self.first, i - self.wanted))
            self._finish(self.data, j, square[:tile], self.first)
        with code.loop(end, self.data, tile) as i, code.loop(end, i + 1, tile) as j:
            for (a, b), value in self._updated(i, j, square, i - self.wanted, end).items():
                self[i + a, j + b] = value

    def _solve(self) -> None:
        """Σ⁻¹ d, and the two terms that each column adds to the log-likelihood."""
        code, doubled = self.code, [start * 2 for start in self.starts]
        with code.loop(self.skipped, self.size) as k:
            code.scatter(self.terms, doubled, k, self[self.data, self.pad + k])
            code.scatter(self.terms, doubled, self.size + k, self[self.pad + k, self.pad + k])
        with code.loop(0, self.size - self.skipped) as k:
            i = self.end - k - 1
            solved = self[self.data, i] * self[i, i]
            code.scatter(self.solution, self.starts, i - self.pad, solved)
            with code.loop(self.pad + self.skipped, i) as j:
                self[self.data, j] -= self[i, j] * solved

    def _pack(self, template_starts: list[Value], z_starts: list[Value]) -> None:
        """Write the upper triangle of Z = φ⁻¹ − φ⁻¹ Σ⁻¹ φ⁻¹, scaled by the template and weighted as `Packing` does."""
        code, corner, others = self.code, self.data - self.common, self.size - self.common
        with code.loop(0, self.common) as a:  # the data's row is free by now
            template = code.gather(self.template, template_starts, a)
            self[self.data, a] = template / code.gather(self.variances, self.starts, others + a)
        written = [code.integer(0)]
        with code.loop(0, self.common, carried=written) as a:
            scale, template = self[self.data, a], code.gather(self.template, template_starts, a)
            code.scatter(
                self.Z,
                z_starts,
                written[0],
                scale * (scale * self[corner + a, corner + a] + template),
                single=self.single,
            )
            scale *= 2**0.5
            with code.loop(a + 1, self.common) as b:
                value = self[corner + b, corner + a] * scale * self[self.data, b]
                code.scatter(self.Z, z_starts, written[0] + b - a, value, single=self.single)
            written[0] += self.common - a


@cache
def _kernel(shape: Shape, shared: bool, terms: int = 0) -> Callable[..., None] | None:
    try:
        from .vector_code import Code

        code = Code(shape.lanes, pointers=10, integers=7)
        _Writer(code, shape.tile, shared=shared, terms=terms)
        return code.compiled()
    except Exception:  # whatever keeps LLVM from compiling, LAPACK gives the same numbers
        return None


def can_compile(shape: Shape | None, *, shared: bool, terms: int = 0) -> TypeGuard[Shape]:
    """Compile the kernel for one Gram matrix that all draws share, or for one each, and say whether that worked.

    Call it before workers are forked, so that each need not do it again.
    """
    return shape is not None and _kernel(shape, shared, terms) is not None


def log_ratios_in_lanes(shape: Shape, gram: Array, variances: Array) -> Array:
    """The log-likelihoods alone."""
    nothing = np.empty((len(variances), 0))
    return filter_lanes(shape, gram, variances, nothing, nothing)[0]


def filter_lanes(
    shape: Shape,
    gram: Array,
    variances: Array,
    template: Array,
    Z: Array,
    monomials: Array | None = None,
    inaudible: Array | None = None,
) -> tuple[Array, Array]:
    """Writes the packed Z, and returns each draw's log-likelihood and Σ⁻¹ d.

    With `monomials`, a draw's Gram matrix is `gram` times its row of those, the first of which is 1; Z is then single
    precision. For each draw, up to so many `inaudible` leading columns may be left out.
    """
    gram, variances, template = (np.ascontiguousarray(each, dtype=float) for each in (gram, variances, template))
    (draws, size), common, terms = variances.shape, template.shape[1], 0 if monomials is None else monomials.shape[1]
    monomials = np.ascontiguousarray(np.empty((draws, 0)) if monomials is None else monomials, dtype=float)
    layouts = [(size + 1, size + 1, terms)] if terms else [(size + 1,) * 2, (draws, size + 1, size + 1)]
    assert gram.shape in layouts and len(template) == len(monomials) == draws and common <= size
    assert Z.shape == (draws, common * (common + 1) // 2) and Z.dtype == (np.float32 if terms else float)
    assert Z.strides[1] == Z.itemsize or common < 2
    pad, wanted = -size % shape.tile, common + -common % shape.tile
    order, firsts = np.arange(draws, dtype=np.int64), np.zeros(draws, np.int64)
    if inaudible is not None:  # sorted, so that each group's first draw is the one that needs most columns
        order = np.argsort(inaudible, kind="stable").astype(np.int64)
        firsts = ((inaudible[order] + pad).clip(0, size + pad - wanted) // shape.tile * shape.tile).astype(np.int64)
    stride = (size + pad + wanted) | 1  # odd, so that rows do not share cache lines' places
    work = np.empty((size + pad + wanted + 1) * stride * shape.lanes + 8)
    solution, parts = np.zeros((draws, size)), np.zeros((draws, 2, size))
    arrays = work, gram, variances, template, solution, parts, Z, order, firsts, monomials
    addresses = [each.ctypes.data for each in arrays]
    addresses[0] += -addresses[0] % 64
    kernel = _kernel(shape, gram.ndim == 2 or bool(terms), terms)
    assert kernel is not None
    kernel(*addresses, draws, size, pad, common, wanted, stride, Z.strides[0] // Z.itemsize)
    with np.errstate(all="ignore"):
        ratios = parts[:, 1] ** 2 / variances
        np.log(ratios if inaudible is None else ratios + (ratios == 0), out=ratios)  # 0 where a column is left out
        log_ratios = np.einsum("ij,ij->i", parts[:, 0], parts[:, 0]) + ratios.sum(axis=1)
    return np.where(np.isfinite(log_ratios), log_ratios / 2, np.nan), solution
