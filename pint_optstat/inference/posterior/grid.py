"""The likelihood of one process over its whole prior, from one tridiagonal matrix for each spectral shape."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg.lapack import dsytrd

from ...engine.reduction import ReducedPulsar
from ...noise.process import Process
from ...support.types import Array

_LOUDEST_SOUND = 1e14  # a mode's power over its white noise
_PIVOTS_A_LOGARITHM = 5  # whose product cannot overflow


def has_grid(process: Process | None) -> bool:
    """Whether its parameters are the log10 of an amplitude and one more, both free."""
    if process is None or not process.is_diagonal or [each.free for each in process.parameters] != [True, True]:
        return False
    middle = np.mean([each.prior for each in process.parameters], axis=1)
    return np.allclose(process.variances(middle + (1, 0)), 100 * process.variances(middle), rtol=1e-9, atol=0)


@dataclass(frozen=True)
class Grid:
    """`cells` counts them in amplitude and in shape."""

    process: Process
    cells: tuple[int, int] = (90, 28)

    @cached_property
    def lower(self) -> Array:
        return np.array([each.prior[0] for each in self.process.parameters])

    @cached_property
    def cell(self) -> Array:
        return (np.array([each.prior[1] for each in self.process.parameters]) - self.lower) / self.cells

    @cached_property
    def _kind(self) -> Process:
        """The process without this pulsar's own values."""
        return self.process.at(self.lower)

    def centres(self, axis: int) -> Array:
        return self.lower[axis] + self.cell[axis] * (np.arange(self.cells[axis]) + 0.5)

    @cached_property
    def points(self) -> Array:
        """The two values at the centre of each cell."""
        return np.stack(np.meshgrid(self.centres(0), self.centres(1), indexing="ij"), axis=-1)

    def log_likelihoods(self, reduced: ReducedPulsar) -> Array:
        """At the centre of each cell, with this process added to the pulsar's noise."""
        columns = np.column_stack([reduced.data, reduced.columns(self.process.resolved_basis)])
        return reduced.log_likelihood + self._gains(columns.T @ columns)

    def log_ratios(self, gram: Array) -> Array:
        """What ln L gains there, from the Gram matrix of the process's columns and then the data."""
        data_first = np.roll(gram, 1, axis=(0, 1))
        data_first[0, 0] = 0
        return self._gains(data_first)

    def _gains(self, gram: Array) -> Array:
        """The data come first in this Gram matrix.

        With S = Fᵀ F, b = Fᵀ δt and power p, ln L gains ½ p bᵀ (1 + p S)⁻¹ b − ½ ln det (1 + p S). A rotation that
        makes S tridiagonal and turns b onto the first axis leaves one short recurrence for each power.
        """
        by_shape = _scales(self._kind, self.cells) * gram
        forms = [dsytrd(each.T, lower=1, overwrite_a=1)[1:3] for each in by_shape]
        diagonals, neighbours = (np.array(part).T for part in zip(*forms, strict=True))  # (columns, shapes) each
        powers = 100.0 ** self.centres(0)[:, None]
        power_squared, squares = powers**2, neighbours**2
        pivot, log_determinant = (1 + powers * diagonals[-1]).clip(1), np.zeros(self.cells)
        product = pivot.copy()
        for row in range(len(diagonals) - 2, 0, -1):
            pivot = 1 + powers * diagonals[row] - power_squared * squares[row] / pivot
            product *= np.maximum(pivot, 1, out=pivot)  # only rounding takes it lower
            if row % _PIVOTS_A_LOGARITHM == 1:
                log_determinant += np.log(product)
                product.fill(1)
        gains = (powers * squares[0] / pivot - log_determinant) / 2
        # Where the power magnifies the Gram matrix's rounding to order one, the pivots mean nothing, and a cell could
        # seem to gain any amount. It gains less than the loudest sound cell of its shape, by one mode's Occam factor.
        last_sound = np.maximum(np.sum(powers * diagonals[1:].max(axis=0) < _LOUDEST_SOUND, axis=0) - 1, 0)
        beyond = np.log(powers / powers[last_sound, 0])
        return np.where(beyond > 0, gains[last_sound, np.arange(len(last_sound))] - beyond / 2, gains)

    def peaks(self, values: Array, most: int, above: float) -> list[Array]:
        """The parameters at the highest local maxima that lie above a level."""
        from scipy.ndimage import maximum_filter

        peaks = np.argwhere((values == maximum_filter(values, 5, mode="nearest")) & (values > above))
        peaks = peaks[np.argsort(-values[tuple(peaks.T)], kind="stable")[:most]]
        return [self.lower + self.cell * (peak + 0.5) for peak in peaks]


@lru_cache(maxsize=8)
def _scales(process: Process, cells: tuple[int, int]) -> Array:
    """For each shape, the products of its columns' standard deviations at unit amplitude, the data's being 1.

    Pulsars with the same kind of process share these, and so keep them in the processor's cache.
    """
    shapes = Grid(process, cells).centres(1)
    roots = np.sqrt(process.variances(np.column_stack([np.zeros(len(shapes)), shapes])))
    roots = np.pad(roots, ((0, 0), (1, 0)), constant_values=1)
    return roots[:, :, None] * roots[:, None, :]


class CellMasses:
    """For each pulsar, a density of two parameters that is flat within each cell of its grid.

    Args:
        lower: the grid's lower corner, or each pulsar's.
        cell: likewise the size of a cell.
        masses: (pulsars, cells in amplitude, cells in shape), on any scale.
    """

    def __init__(self, lower: Array, cell: Array, masses: Array) -> None:
        from scipy.ndimage import uniform_filter

        # A blur and a floor keep it wider than the posterior, so that no chain gets stuck in a corner.
        masses = masses / masses.max(axis=(1, 2), keepdims=True)
        masses = 0.85 * masses + 0.15 * uniform_filter(masses, (1, 3, 3), mode="nearest").clip(0) + 1e-8
        self.lower, self.cell = lower, cell
        self.masses = masses / masses.sum(axis=(1, 2), keepdims=True)
        self._weigh(np.ones(masses.shape[1]), np.ones(masses.shape[2]))

    def _weigh(self, of_amplitudes: Array, of_shapes: Array) -> None:
        self._of_shapes = of_shapes
        by_amplitude = (self.masses @ of_shapes[..., None])[..., 0] * of_amplitudes
        self.by_amplitude = by_amplitude / by_amplitude.sum(axis=1, keepdims=True)
        self._below_amplitude = self.by_amplitude.cumsum(axis=1)

    def under_prior(self, of_amplitudes: Array, of_shapes: Array) -> CellMasses:
        """The same masses times a prior's along each axis, which is for all pulsars or has a row for each."""
        other = copy(self)
        other._weigh(of_amplitudes, of_shapes)
        return other

    def values(self, quantiles: Array) -> tuple[Array, Array]:
        """Each pulsar's two values at these quantiles, and the log of the mass of the cell that holds them."""
        pulsars = np.arange(len(quantiles))
        rows, along = _invert(self.by_amplitude, self._below_amplitude, quantiles[:, 0])
        by_shape = self.masses[pulsars, rows] * self._of_shapes
        below_shape = by_shape.cumsum(axis=1)
        columns, across = _invert(by_shape, below_shape, quantiles[:, 1])
        values = self.lower + self.cell * np.array([rows + along, columns + across]).T
        return values, np.log(self.by_amplitude[pulsars, rows] * by_shape[pulsars, columns] / below_shape[:, -1])

    def quantiles(self, values: Array) -> Array:
        """The inverse of `values`."""
        places = (values - self.lower) / self.cell
        cells = places.astype(int).clip(0, np.array(self.masses.shape[1:]) - 1)
        by_shape = self.masses[np.arange(len(values)), cells[:, 0]] * self._of_shapes
        along = _mass_below(self.by_amplitude, cells[:, 0], places[:, 0])
        across = _mass_below(by_shape, cells[:, 1], places[:, 1])
        return np.column_stack([along, across]).clip(0, 1)


def _mass_below(masses: Array, cells: Array, places: Array) -> Array:
    rows = np.arange(len(masses))
    above_in_its_cell = masses[rows, cells] * (cells + 1 - places)
    return (masses.cumsum(axis=1)[rows, cells] - above_in_its_cell) / masses.sum(axis=1)


def _invert(masses: Array, cumulative: Array, quantiles: Array) -> tuple[Array, Array]:
    """For each row of masses, the cell that holds the quantile, and how far into it that lies."""
    targets, rows = quantiles * cumulative[:, -1], np.arange(len(masses))
    cells = (cumulative >= targets[:, None]).argmax(axis=1)
    return cells, np.maximum(1 - (cumulative[rows, cells] - targets) / masses[rows, cells], 0)
