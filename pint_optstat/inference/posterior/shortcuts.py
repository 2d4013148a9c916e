"""Two quick ways to what `without_leading` gives for a pulsar's own process. Each holds ln L to `TOLERANCE`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ...data.units import YEAR
from ...engine.batched.gram import CORNER, without_leading
from ...noise.process import Process
from ...support.types import Array

TOLERANCE = 2e-3  # in ln L; far below what a chain of 2,000 effective draws can show
_DIGITS = (4.0, 6.0, 9.0)  # to which a table is made in turn, until it passes its test
_TEST_POINTS = 24


def without_audible(gram: Array, variances: Array) -> tuple[Array, float]:
    """`without_leading`, with the highest modes left out where the process is too faint in them to matter.

    A mode of small variance φ changes ln L by φ (d² − G) / 2, where G is its diagonal entry and d its data.
    """
    own = slice(len(variances))
    largest_changes = variances * (gram.diagonal()[own] + gram[-1, own] ** 2)
    from_the_top = largest_changes[::-1].cumsum()
    faint = min(int(from_the_top.searchsorted(TOLERANCE)), len(variances) - 1)
    return without_leading(gram, variances[: len(variances) - faint], skipped=faint)


class PowerLawTable:
    """The same for any (log10 A, γ) in a box, by Chebyshev interpolation.

    Args:
        gram: of the process's columns, then the others, and the data. It must not change.
        process: a power law.
        box: the lowest and highest log10 A, and those of γ.
        orders: how many nodes each of the two gets.
    """

    def __init__(self, gram: Array, process: Process, box: Array, orders: Array) -> None:
        self.box, self.orders = box, orders
        self.size = len(gram) - process.resolved_basis.size
        nodes = [chebpts1(order) for order in orders]
        lattice = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, 2)
        entries = np.empty((len(lattice), self.size**2))
        for row, variances in zip(entries, process.variances(_in_the_box(box, lattice)), strict=True):
            rest, log_ratio = without_leading(gram, variances)
            row[:-1] = rest.ravel()[:-1]
            row[-1] = log_ratio  # in place of the corner, which is a constant
        in_amplitude, in_gamma = (np.linalg.inv(chebvander(each, len(each) - 1)) for each in nodes)
        half_done = (in_amplitude @ entries.reshape(orders[0], -1)).reshape(*orders, -1)
        self.coefficients = (in_gamma @ half_done).reshape(entries.shape)

    def covers(self, points: Array) -> Array:
        """Whether each row lies in the box."""
        low, high = self.box.T
        return np.all((points >= low) & (points <= high), axis=1)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The Gram matrix of the other columns at each row, and what ln L gains."""
        scaled = (points - self.box.mean(axis=1)) / (np.ptp(self.box, axis=1) / 2)
        angles = np.arccos(scaled.clip(-1, 1))
        polynomials = np.cos(angles[..., None] * np.arange(self.orders.max()))
        of_amplitude = polynomials[:, 0, : self.orders[0], None]
        of_gamma = polynomials[:, 1, None, : self.orders[1]]
        entries = (of_amplitude * of_gamma).reshape(len(points), len(self.coefficients)) @ self.coefficients
        log_ratios = entries[:, -1].copy()
        entries[:, -1] = CORNER
        return entries.reshape(len(points), self.size, self.size), log_ratios


def _in_the_box(box: Array, scaled: Array) -> Array:
    """From points that lie between -1 and 1."""
    return box.mean(axis=1) + np.ptp(box, axis=1) / 2 * scaled


def _orders(process: Process, box: Array, digits: float) -> Array:
    """A mode enters as 1 / (1 + φ G). Its poles, where ln φ is π off the real line, set how fast the series falls."""
    steepest_with_gamma = np.abs(np.log(process.fourier.frequencies * YEAR)).max() + 0.1
    ranges_of_log_variance = np.array([2 * np.log(10), steepest_with_gamma]) * np.ptp(box, axis=1)
    fall_an_order = np.arcsinh(2 * np.pi / ranges_of_log_variance)
    return np.ceil(digits * np.log(10) / fall_an_order).astype(int) + 1


def checked_table(
    gram: Array, process: Process, box: Array, most_nodes: float, common_gains: Callable[[Array], Array]
) -> PowerLawTable | None:
    """A table that holds ln L to a quarter of `TOLERANCE` at points all over the box, or None if it would be too large.

    Args:
        gram: as for `PowerLawTable`.
        process: likewise.
        box: likewise.
        most_nodes: beyond which a table costs more than it saves.
        common_gains: gives what the common process adds to ln L, by trial value and Gram matrix.
    """
    # A lattice that is densest near the edges, where an interpolation errs most.
    phases = np.outer(np.arange(_TEST_POINTS), [1 / (_TEST_POINTS - 1), (np.sqrt(5) - 1) / 2])
    points = _in_the_box(box, np.cos(np.pi * phases * [1, 2]))
    try:
        exact = [without_leading(gram, variances) for variances in process.variances(points)]
        grams, log_ratios = map(np.array, zip(*exact, strict=True))
        expected = common_gains(grams) + log_ratios
        for digits in _DIGITS:
            orders = _orders(process, box, digits)
            if orders.prod() > most_nodes or not np.isfinite(expected).all():
                break
            table = PowerLawTable(gram, process, box, orders)
            grams, log_ratios = table(points)
            if np.abs(common_gains(grams) + log_ratios - expected).max() < TOLERANCE / 4:
                return table
    except FloatingPointError:  # somewhere in the box the process is too loud
        pass
    return None
