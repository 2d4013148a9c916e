"""The statistic as a quadratic form zᵀ B z, and so its exact distribution with and without a signal."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh, solve

from ...data.patterns import Pattern, cross_pattern
from ...engine.filters import FilteredData
from ...support.types import Array
from .quadratic_form import QuadraticForm

MOST_ROWS = 2500
# Of tr B². What is left out is still counted, as a Gaussian.
NEGLIGIBLE_SHARE = 1e-12
_SHARE_LEFT_OF_A_PART, _ROWS_OF_A_PART = 1e-8, 500


class CrossForm:
    """B_IJ = Γ_IJ L_Iᵀ L_J on its leading rows, scaled so that the S/N is zᵀ B z."""

    def __init__(
        self,
        filtered: FilteredData,
        pattern: Pattern = "hd",
        *,
        negligible_share: float = NEGLIGIBLE_SHARE,
        most_rows: int = MOST_ROWS,
    ) -> None:
        correlations = cross_pattern(pattern, filtered.positions)
        trace = float(np.sum(correlations**2 * filtered.overlaps))
        scale = (2 * trace) ** -0.5
        self.snr = scale * float(np.sum(correlations * (filtered.X @ filtered.X.T)))
        self.sigma = 2 * scale
        self.expected_snr = filtered.amplitude**2 / self.sigma

        partners = np.tensordot(correlations**2, filtered.Z, 1)
        shares = np.einsum("iab,iab->ib", filtered.L, partners @ filtered.L) / trace
        order = np.argsort(-shares, axis=None, kind="stable")
        remaining = np.cumsum(shares.ravel()[order][::-1])[::-1]
        kept = np.sort(order[: min(most_rows, int(np.sum(remaining > negligible_share)))])
        self._owners, self._modes = np.unravel_index(kept, shares.shape)
        rows = filtered.L[self._owners, :, self._modes]
        self._z = filtered.z[self._owners, self._modes]
        self._matrix = scale * correlations[np.ix_(self._owners, self._owners)] * (rows @ rows.T)
        rest = 1 - 2 * float(np.vdot(self._matrix, self._matrix))
        self.rest_variance = rest if rest > 1e-13 else 0.0

    @cached_property
    def _eigenvalues(self) -> Array:
        return eigvalsh(self._matrix, driver="evd", check_finite=False)

    def null(self) -> QuadraticForm:
        """The distribution of the S/N when the common process is uncorrelated."""
        return QuadraticForm(self._eigenvalues, 0.0, self.rest_variance)

    def null_without(self, directions: Array, sigma: float) -> QuadraticForm:
        """The null distribution, about its mean and in units of its own `sigma`, once z has covariance 1 − W Wᵀ.

        `directions` is W, of shape (pulsars, rows of z, directions).
        """
        basis, values, _ = np.linalg.svd(directions[self._owners, self._modes], full_matrices=False)
        shrinkage = basis * (1 - np.sqrt((1 - values**2).clip(0)))
        # The root of the covariance is 1 − shrinkage · basisᵀ. It goes on either side of B.
        matrix = self._matrix - shrinkage @ (basis.T @ self._matrix)
        matrix -= (matrix @ basis) @ shrinkage.T
        weights = eigvalsh(matrix, driver="evd", check_finite=False) * sigma / self.sigma
        return QuadraticForm(weights, -float(weights.sum()), max(1 - 2 * float(weights @ weights), 0.0))

    def under_signal(self) -> QuadraticForm:
        """Its distribution when the common process has the pattern. Then z has covariance 1 + 2⟨S/N⟩ B."""
        weights = self._eigenvalues * (1 + 2 * self.expected_snr * self._eigenvalues)
        return QuadraticForm(weights, self.expected_snr * self.rest_variance, self.rest_variance)

    def npmv(self) -> tuple[float, QuadraticForm]:
        """The Neyman-Pearson minimum-variance statistic, and its null distribution."""
        covariance = np.eye(len(self._matrix)) + 2 * self.expected_snr * self._matrix
        matrix = solve(covariance, self._matrix, assume_a="sym")
        matrix[self._owners[:, None] == self._owners] = 0
        # On the rows left out B is small, so the filter there is B itself.
        value = self.snr + float(self._z @ (matrix - self._matrix) @ self._z)
        variance = 2 * float(np.vdot(matrix, matrix)) + self.rest_variance
        deviation = variance**0.5
        return value / deviation, QuadraticForm(eigvalsh(matrix) / deviation, 0.0, self.rest_variance / variance)


class Significance(NamedTuple):
    p_value: float
    gaussian_sigma: float


def significance(filtered: FilteredData, pattern: Pattern) -> Significance:
    """Of the S/N of part of an array. With few pairs or frequencies its null distribution has a long tail, so that an
    S/N of 4 is no rarity; with many, the rows that are left out here are well described by a Gaussian.
    """
    form = CrossForm(filtered, pattern, negligible_share=_SHARE_LEFT_OF_A_PART, most_rows=_ROWS_OF_A_PART)
    null = form.null()
    return Significance(null.survival(form.snr), null.gaussian_sigma(form.snr))
