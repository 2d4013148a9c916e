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
    powers = (variances * (gram.diagonal()[own] + gram[-1, own] ** 2))[::-1].cumsum()
    faint = min(int(powers.searchsorted(TOLERANCE)), len(variances) - 1)
    return without_leading(gram, variances[: len(variances) - faint], skipped=faint)


class PowerLawTable:
    """The same for any (log10 A, γ) in a box, by Chebyshev interpolation. The Gram matrix must not change."""

    def __init__(self, gram: Array, process: Process, box: Array, orders: Array) -> None:
        self.box, self.orders, self.size = box, orders, len(gram) - process.resolved_basis.size
        nodes = [chebpts1(order) for order in orders]
        points = box.mean(axis=1) + np.ptp(box, axis=1) / 2 * np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
        entries = np.empty((orders.prod(), self.size**2))
        for row, variances in zip(entries, process.variances(points.reshape(-1, 2)), strict=True):
            rest, log_ratio = without_leading(gram, variances)
            row[:-1], row[-1] = rest.ravel()[:-1], log_ratio  # in place of the corner, which is a constant
        first, second = (np.linalg.inv(chebvander(each, len(each) - 1)) for each in nodes)
        by_amplitude = (first @ entries.reshape(orders[0], -1)).reshape(*orders, -1)
        self.coefficients = (second @ by_amplitude).reshape(entries.shape)

    def covers(self, points: Array) -> Array:
        """Whether each row lies in the box."""
        return np.all((points >= self.box[:, 0]) & (points <= self.box[:, 1]), axis=1)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The Gram matrix of the other columns at each row, and what ln L gains."""
        scaled = (points - self.box.mean(axis=1)) / (np.ptp(self.box, axis=1) / 2)
        waves = np.cos(np.arccos(scaled.clip(-1, 1))[..., None] * np.arange(self.orders.max()))
        weights = waves[:, 0, : self.orders[0], None] * waves[:, 1, None, : self.orders[1]]
        entries = weights.reshape(len(points), len(self.coefficients)) @ self.coefficients
        log_ratios, entries[:, -1] = entries[:, -1].copy(), CORNER
        return entries.reshape(len(points), self.size, self.size), log_ratios


def _orders(process: Process, box: Array, digits: float) -> Array:
    """A mode enters as 1 / (1 + φ G). Its poles, where ln φ is π off the real line, set how fast the series falls."""
    slopes = np.array([2 * np.log(10), np.abs(np.log(process.fourier.frequencies * YEAR)).max() + 0.1])
    return np.ceil(digits * np.log(10) / np.arcsinh(2 * np.pi / (slopes * np.ptp(box, axis=1)))).astype(int) + 1


def checked_table(
    gram: Array, process: Process, box: Array, most_nodes: float, common_gains: Callable[[Array], Array]
) -> PowerLawTable | None:
    """A table that holds ln L to a quarter of `TOLERANCE` at points all over the box, or None if it would be too large.

    `common_gains` gives what the common process adds to ln L, by trial value and Gram matrix.
    """
    # A lattice that is densest near the edges, where an interpolation errs most.
    phases = np.outer(np.arange(_TEST_POINTS), [1 / (_TEST_POINTS - 1), (np.sqrt(5) - 1) / 2])
    points = box.mean(axis=1) + np.ptp(box, axis=1) / 2 * np.cos(np.pi * phases * [1, 2])
    try:
        exact = [without_leading(gram, variances) for variances in process.variances(points)]
        expected = common_gains(np.array([rest for rest, _ in exact])) + [log_ratio for _, log_ratio in exact]
        for digits in _DIGITS:
            if (orders := _orders(process, box, digits)).prod() > most_nodes or not np.isfinite(expected).all():
                break
            table = PowerLawTable(gram, process, box, orders)
            grams, log_ratios = table(points)
            if np.abs(common_gains(grams) + log_ratios - expected).max() < TOLERANCE / 4:
                return table
    except FloatingPointError:  # somewhere in the box the process is too loud
        pass
    return None
