"""G P⁻¹ Gᵀ for one pulsar at fixed noise, applied to any columns. The route for models with many processes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, cholesky

from ..data.pulsar import Pulsar
from ..noise.bases import Basis, FourierBasis, column_places, widest_of_each_family
from ..noise.model import PulsarNoise
from ..noise.process import Process
from ..noise.weights import data_times
from ..noise.white import WhiteNoise, white_noise
from ..support.types import Array
from .design import RANK_TOLERANCE, check_freedom
from .qr import triangle
from .reduction import ReducedPulsar
from .sparse.blocks import EVERY_ROW, Block, Blocks
from .sparse.design import FittedSpace

_LARGEST_GRAM_ENTRY = 1e10  # beyond this a Gram matrix has lost too many digits
_NEGLIGIBLE = 1e-13  # of the white noise, summed over the columns that are left out


class Whitener:
    """With B the whitened processes, a column k becomes [k - B c; c] at the c that makes it shortest.

    An error in c then counts only in second order, so a Gram matrix, far cheaper than a QR, is precise enough.
    """

    def __init__(self, pulsar: Pulsar, noise: PulsarNoise, processes: Sequence[Process]) -> None:
        self.pulsar, self.white = pulsar, white_noise(pulsar, noise.white)
        self.timing = FittedSpace(pulsar.data_design, self.white)
        self.rank = self.timing.rank
        check_freedom(pulsar, self.rank)
        self.columns, self.scales = self._audible_columns(processes)
        gram = self.columns.gram()
        if (gram.diagonal() * self.scales**2).max(initial=0) < _LARGEST_GRAM_ENTRY:
            fitted = self.columns.transposed_times(self.white.decorrelate(self.timing.dense.copy()))
            gram -= fitted @ fitted.T
            if self.timing.sparse.shape[0]:
                gram -= self.columns.after(self.white.decorrelate_rows(self.timing.sparse)).gram()
            gram -= self.columns.after(self.white.explaining_epochs()).gram()
            gram *= self.scales
            gram *= self.scales[:, None]
            gram[np.diag_indices_from(gram)] += 1
            self.root = cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
        else:
            factors = self._projected(self.columns.dense() * self.scales)
            self.root = triangle(np.vstack([factors, np.eye(len(gram))])).T
        self.log_determinant = 2 * float(np.log(np.abs(self.root.diagonal())).sum())

    def _audible_columns(self, processes: Sequence[Process]) -> tuple[Blocks, Array]:
        """B over each TOA's error, as columns and their scales.

        Processes on one family of Fourier modes share columns, and add their variances.
        """
        blocks, scales = list[Block](), [np.empty(0)]
        over_errors = self.white.variances**-0.5
        for widest in widest_of_each_family(process.resolved_basis for process in processes):
            family = [process for process in processes if process.resolved_basis.family == widest.family]
            if not isinstance(widest, FourierBasis):
                columns = widest.columns(self.pulsar) * over_errors[:, None]
                blocks += [
                    Block(EVERY_ROW, process.factor(columns[:, : process.resolved_basis.size])) for process in family
                ]
                scales += [np.ones(block.columns.shape[1]) for block in blocks[-len(family) :]]
                continue
            variances = np.sum(
                [np.pad(each.variances(), (0, widest.size - each.resolved_basis.size)) for each in family], 0
            )
            weights = widest.weights(self.pulsar) * over_errors
            # A sine's square and its cosine's add up to one.
            kept = 2 * int(np.sum(np.cumsum(variances[::-1])[1::2] * (weights @ weights) > _NEGLIGIBLE))
            rows = EVERY_ROW if weights.all() else np.flatnonzero(weights)
            waves = widest.waves(data_times(self.pulsar)[rows], weights[rows])[:, :kept]
            blocks.append(Block(rows, waves, None if widest.cycles else widest.span))
            scales.append(np.sqrt(variances[:kept]))
        return Blocks(len(over_errors), blocks), np.concatenate(scales)

    def _projected(self, scaled: Array) -> Array:
        """From columns over their TOAs' errors, which are overwritten."""
        whitened = self.white.decorrelate(scaled)
        self.timing.remove_from(whitened)
        return whitened

    def __call__(self, columns: Array) -> Array:
        """Columns whose inner products are those of G P⁻¹ Gᵀ. Their first rows are whitened residuals."""
        scaled = columns / np.sqrt(self.white.variances)[:, None]
        before, projected = np.linalg.norm(scaled, axis=0), self._projected(scaled)
        # What the timing model absorbs whole must count as nothing, not as rounding noise.
        projected[:, np.linalg.norm(projected, axis=0) < RANK_TOLERANCE * before] = 0
        return self._less_processes(projected)

    def weighted(self, data: Array, draws: int, rng: np.random.Generator) -> Array:
        """G P⁻¹ Gᵀ times the data, and then times so many realisations of the noise: (data, 1 + draws)."""
        errors = np.sqrt(self.white.variances)[:, None]
        noise = rng.standard_normal((len(data), draws))
        self.timing.remove_from(noise)
        if len(self.root):
            coefficients = self.scales[:, None] * rng.standard_normal((len(self.scales), draws))
            noise += self._projected(self.columns.times(coefficients))
        whitened = self._less_processes(np.hstack([self._projected(data[:, None] / errors), noise]))
        return self.white.decorrelate(whitened[: len(data)].copy()) / errors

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
        return -0.5 * float(
            np.sum(self(data[:, None]) ** 2) + determinants + (len(data) - self.rank) * np.log(2 * np.pi)
        )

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
    """What `reduce_pulsar` and `absorb` give, without the columns of the processes."""
    whitener = Whitener(pulsar, noise, processes)
    columns, places = whitener.whitened(bases, noise.corrected(pulsar))
    return whitener.reduced(triangle(columns), places)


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
