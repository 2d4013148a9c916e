"""G P⁻¹ Gᵀ for one pulsar at fixed noise, applied to any columns. The route for models with many processes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from ..data.pulsar import Pulsar
from ..noise.bases import Basis, FourierBasis, column_places, widest_of_each_family
from ..noise.model import PulsarNoise
from ..noise.process import Process
from ..noise.white import WhiteNoise
from ..support.types import Array
from .design import RANK_TOLERANCE, check_freedom
from .projection import projection_of
from .qr import triangle
from .reduction import ReducedPulsar
from .sparse.blocks import Block, Blocks, PlainBlock, SlowBlock, fourier_block, touched_epochs
from .sparse.design import FittedSpace

_LARGEST_GRAM_ENTRY = 1e10  # beyond this a Gram matrix has lost too many digits
_ROUNDING = 1e-13  # of a column's power, in a Gram matrix
_NEGLIGIBLE = 1e-13  # of the white noise, summed over the columns that are left out


class Whitener:
    """With B the whitened processes, a column k becomes [k - B c; c] at the c that makes it shortest.

    An error in c then counts only in second order, so a Gram matrix, far cheaper than a QR, is precise enough.

    Args:
        pulsar: the data and the timing model.
        noise: gives the white terms, and nothing else.
        processes: that count as noise too, each with a basis.
        design: stands in for the pulsar's own design matrix.
    """

    def __init__(
        self, pulsar: Pulsar, noise: PulsarNoise, processes: Sequence[Process], design: Array | None = None
    ) -> None:
        projection = projection_of(pulsar, noise.white)
        self.pulsar, self._projected = pulsar, projection if design is None else projection.with_design(design)
        self.white, self.timing = self._projected.white, self._projected.timing
        self.rank = self.timing.rank
        check_freedom(pulsar, self.rank)
        self.columns, self.scales, loudest = self._audible_columns(processes)
        if loudest < _LARGEST_GRAM_ENTRY:
            gram = self._projected.gram(self.columns)
            gram *= self.scales
            gram *= self.scales[:, None]
            gram[np.diag_indices_from(gram)] += 1
            self.root = cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
        else:
            factors = self._projected(self.columns.dense() * self.scales)
            self.root = triangle(np.vstack([factors, np.eye(len(self.scales))])).T
        self.log_determinant = 2 * float(np.log(np.abs(self.root.diagonal())).sum())

    def _audible_columns(self, processes: Sequence[Process]) -> tuple[Blocks, Array, float]:
        """B over each TOA's error, as columns and their scales; and about the largest entry of its Gram matrix.

        Processes on one family of Fourier modes share columns, and add their variances.
        """
        blocks, scales, loudest = list[Block](), [np.empty(0)], 0.0
        over_errors = self.white.variances**-0.5
        for widest in widest_of_each_family(process.resolved_basis for process in processes):
            family = [process for process in processes if process.resolved_basis.family == widest.family]
            if not isinstance(widest, FourierBasis):
                columns = widest.columns(self.pulsar) * over_errors[:, None]
                for process in family:
                    factor = process.factor(columns[:, : process.resolved_basis.size])
                    blocks.append(PlainBlock(factor, process))
                    scales.append(np.ones(factor.shape[1]))
                    loudest = max(loudest, blocks[-1].powers.max(initial=0))
                continue
            variances = np.sum(
                [np.pad(each.variances(), (0, widest.size - each.resolved_basis.size)) for each in family], 0
            )
            weights = widest.weights(self.pulsar) * over_errors
            # A sine's square and its cosine's add up to one.
            powers = variances[::2] * (weights @ weights)
            modes = int(np.sum(2 * np.cumsum(powers[::-1]) > _NEGLIGIBLE))
            if not modes:
                continue
            audible = replace(widest, modes=modes, cycles=widest.cycles[:modes])
            blocks.append(fourier_block(audible, self._projected.epochs, weights))
            scales.append(np.sqrt(variances[: 2 * modes]))
            loudest = max(loudest, powers.max() / 2)
        return Blocks(len(over_errors), blocks), np.concatenate(scales), loudest

    def __call__(self, columns: Array) -> Array:
        """Columns whose inner products are those of G P⁻¹ Gᵀ. Their first rows are whitened residuals."""
        over_errors = columns / np.sqrt(self.white.variances)[:, None]
        before = np.einsum("ij,ij->j", over_errors, over_errors)
        projected = self._projected(over_errors)
        # What the timing model absorbs whole must count as nothing, not as rounding noise.
        after = np.einsum("ij,ij->j", projected, projected)
        projected[:, after < RANK_TOLERANCE**2 * before] = 0
        return self._less_processes(projected)

    def products(self, blocks: Sequence[Block]) -> Array:
        """A few rows with the inner products that a call would give for these blocks, at a third of the cost.

        They lose the digits that the timing fit and the processes explain, which a check or a fit can spare.
        """
        own = self.columns.width
        of_processes = [block for block, _ in self.columns.placed]
        whole = self._projected.gram(Blocks(self.columns.height, [*of_processes, *blocks]))
        gram = whole[own:, own:]
        if own:
            explained = solve_triangular(self.root, self.scales[:, None] * whole[:own, own:], lower=True)
            gram = gram - explained.T @ explained
        # What is absorbed whole must count as nothing, not as rounding noise.
        before = np.concatenate([each.powers for each in blocks])
        lengths = np.sqrt(gram.diagonal() * (gram.diagonal() > _ROUNDING * before))
        units = np.where(lengths > 0, lengths, np.inf)
        levels, directions = np.linalg.eigh(gram / np.outer(units, units))
        return np.sqrt(levels.clip(0))[:, None] * directions.T * lengths

    def block(self, columns: Array) -> Block:
        """For `products`: these columns, which have a row for each datum."""
        return PlainBlock(columns * self.white.variances[:, None] ** -0.5, object())

    def slow_block(self, weights: Array, values_at: Callable[[Array], Array]) -> Block:
        """The same for columns that are a weight for each datum, times values that depend on its epoch's time alone."""
        epochs = self._projected.epochs
        rows = touched_epochs(epochs, weights)
        return SlowBlock(epochs, weights * self.white.variances**-0.5, rows, values_at(epochs.times[rows]), object())

    def fourier_block(self, basis: FourierBasis) -> Block:
        """The same for Fourier modes, whose products are kept for any process on them."""
        return fourier_block(basis, self._projected.epochs, basis.weights(self.pulsar) * self.white.variances**-0.5)

    def roughly_reduced(self, bases: Sequence[FourierBasis], data: Array) -> ReducedPulsar:
        """The pulsar on these bases, by `products`."""
        widest = cast(list[FourierBasis], widest_of_each_family(bases))
        rows = self.products([*map(self.fourier_block, widest), self.block(data[:, None])])
        return self.reduced(triangle(rows), column_places(widest))

    def weighted(self, data: Array, draws: int, rng: np.random.Generator) -> Array:
        """G P⁻¹ Gᵀ times the data, and then times so many realisations of the noise: (data, 1 + draws)."""
        errors = np.sqrt(self.white.variances)[:, None]
        noise = rng.standard_normal((len(data), draws))
        whitened = np.hstack([self.white.decorrelate(data[:, None] / errors), noise])
        self.timing.remove_from(whitened)
        if len(self.root):
            # With a the drawn coefficients and y the white part, y + B a less its best fit is y + B Σ⁻¹ (a − Bᵀ y).
            drawn = np.pad(rng.standard_normal((len(self.scales), draws)), ((0, 0), (1, 0)))
            along = self.scales[:, None] * self.columns.transposed_times(self.white.decorrelate(whitened.copy()))
            coefficients = cho_solve((self.root, True), drawn - along, check_finite=False)
            whitened += self._projected(self.columns.times(self.scales[:, None] * coefficients))
        return np.divide(self.white.decorrelate(whitened), errors, out=whitened)

    def _less_processes(self, projected: Array) -> Array:
        if not len(self.root):
            return projected
        along = self.scales[:, None] * self.columns.transposed_times(self.white.decorrelate(projected.copy()))
        coefficients = cho_solve((self.root, True), along, check_finite=False)
        projected -= self._projected(self.columns.times(self.scales[:, None] * coefficients))
        return np.vstack([projected, coefficients])

    def log_likelihood(self, data: Array) -> float:
        """ln p(Gᵀ data) in full, for an orthonormal G."""
        # For an orthonormal basis U of the design matrix, det(Uᵀ N⁻¹ U) is the squared determinant of `timing`.
        basis = FittedSpace(self.pulsar.data_design, WhiteNoise.identity(self.pulsar))
        timing = self.timing.overlap(self.white.whiten_rows(basis.sparse), self.white.whiten(basis.dense))
        fitted = 2 * np.log(np.abs(triangle(timing).diagonal())).sum() if timing.size else 0.0
        determinants = self.white.log_determinant() + fitted + self.log_determinant
        chi2 = np.sum(self(data[:, None]) ** 2)
        return -0.5 * float(chi2 + determinants + (len(data) - self.rank) * np.log(2 * np.pi))

    def whitened(self, bases: Sequence[Basis], data: Array) -> tuple[Array, dict[Basis, range]]:
        """The bases' columns and then the data, and where each family of bases lies among them."""
        widest = widest_of_each_family(bases)
        return self(np.column_stack([*(basis.columns(self.pulsar) for basis in widest), data])), column_places(widest)

    def reduced(self, upper: Array, places: dict[Basis, range]) -> ReducedPulsar:
        """From R of what `whitened` gave."""
        rows, freedom = min(len(upper), upper.shape[1] - 1), len(self.pulsar.data) - self.rank
        leftover = float(np.sum(upper[rows:, -1] ** 2))
        return ReducedPulsar(
            upper[:rows, :-1], upper[:rows, -1], places, self.rank, freedom, leftover, self.log_determinant
        )


def white_constant(pulsar: Pulsar, noise: PulsarNoise) -> float:
    """What `ReducedPulsar.log_likelihood` lacks of the whole ln L."""
    return Whitener(pulsar, noise, []).log_likelihood(np.zeros(len(pulsar.data)))


def reduce_settled(
    pulsar: Pulsar, noise: PulsarNoise, processes: Sequence[Process], bases: Sequence[Basis]
) -> ReducedPulsar:
    """What `reduce_pulsar` and `absorb` give, without the columns of the processes.

    Args:
        pulsar: the data and the timing model.
        noise: gives the white terms, and the waveforms to take off.
        processes: that are absorbed.
        bases: whose columns are kept.
    """
    whitener = Whitener(pulsar, noise, processes)
    columns, places = whitener.whitened(bases, noise.corrected(pulsar))
    return whitener.reduced(triangle(columns), places)


def reduce_roughly(
    pulsar: Pulsar, noise: PulsarNoise, processes: Sequence[Process], bases: Sequence[Basis]
) -> ReducedPulsar:
    """The same on Fourier bases alone, to the precision of a Gram matrix."""
    return Whitener(pulsar, noise, processes).roughly_reduced(cast(list[FourierBasis], bases), noise.corrected(pulsar))


def absorb_by_gram(
    reduced: ReducedPulsar, columns: Array, roots: Array, gram: Array, bases: Sequence[Basis]
) -> ReducedPulsar:
    """What `ReducedPulsar.absorb` gives for `bases` alone, by the route of `Whitener`.

    The processes are the `columns` times their `roots`, and `gram` is their Gram matrix, which is overwritten.
    """
    gram[np.diag_indices_from(gram)] += 1
    root, widest = cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False), widest_of_each_family(bases)
    kept = np.column_stack([*map(reduced.columns, widest), reduced.data])
    coefficients = cho_solve((root, True), (reduced.matrix.T @ kept)[columns] * roots[:, None], check_finite=False)
    by_column = np.zeros((reduced.matrix.shape[1], kept.shape[1]))
    by_column[columns] = coefficients * roots[:, None]
    upper = triangle(np.vstack([kept - reduced.matrix @ by_column, coefficients]))
    rows = min(len(upper), upper.shape[1] - 1)
    return replace(
        reduced,
        matrix=upper[:rows, :-1],
        data=upper[:rows, -1],
        places=column_places(widest),
        leftover_chi2=reduced.leftover_chi2 + float(np.sum(upper[rows:, -1] ** 2)),
        log_determinant=reduced.log_determinant + 2 * float(np.log(root.diagonal()).sum()),
    )
