"""The optimal statistic with a signal that all pulsars share integrated out.

Let the residuals hold H θ, with one θ for the whole array and prior precision Π. With X stacked over pulsars, Z
block-diagonal, and Φ the pattern between distinct pulsars,

    K = Π + Σ Hᵀ P⁻¹ H        Y = Fᵀ P⁻¹ H        X̃ = X − Y K⁻¹ Σ Hᵀ P⁻¹ δt        Z̃ = Z − Y K⁻¹ Yᵀ
    Â² = (X̃ᵀ Φ X̃ − tr ΦZ̃) / tr (ΦZ̃)²        σ² = 2 / tr (ΦZ̃)²

K is never formed. In whitened coordinates the update is a projection, and an SVD of the stacked H gives it without
squaring the condition number.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data.patterns import Pattern, cross_pattern
from ...engine.array import WhitenedArray
from ...engine.qr import triangle
from ...support.types import Array
from ..distributions.cross_form import CrossForm
from ..distributions.quadratic_form import QuadraticForm

_RANK_TOLERANCE = 1e-10
# With less of the plain statistic's information than this, what is left is rounding.
_LEAST_INFORMATION = 1e-10
_NEGLIGIBLE_SHARE = 1e-5
_MOST_ROWS = 1200


class SharedColumns(NamedTuple):
    """All that a fit needs of H, so that fits of several parts of it share the work."""

    root: Array
    """With rootᵀ root = K."""
    along_data: Array
    """Σ Hᵀ P⁻¹ δt."""
    along_modes: Array
    """H in the coordinates of `FilteredData.z`: (pulsars, rows of z, parameters)."""

    @classmethod
    def of(cls, array: WhitenedArray, columns: Sequence[Array], prior_sigmas: Array) -> SharedColumns:
        """`columns` are each pulsar's H in its whitened coordinates, (rows, parameters). `prior_sigmas` has the
        standard deviation of each parameter, or infinity for a flat prior.
        """
        return cls(
            triangle(np.vstack([*columns, np.diag(1 / prior_sigmas)])),
            np.sum([each.data @ own for each, own in zip(array.pulsars, columns, strict=True)], axis=0),
            np.array([turn @ own for turn, own in zip(array.modes.rotations, columns, strict=True)]),
        )

    def part(self, parameters: slice) -> SharedColumns:
        """With the other parameters held at zero."""
        return SharedColumns(*(each[..., parameters] for each in self))


class SharedErrorFit:
    """Â² and its null distribution, with the shared signal integrated out.

    Args:
        array: the pulsars, whitened by all of their noise.
        columns: the shared signal in them.
        pattern: the correlations that are looked for.
    """

    def __init__(self, array: WhitenedArray, columns: SharedColumns, pattern: Pattern) -> None:
        self.array, self.pattern = array, pattern
        lengths = np.linalg.norm(columns.root, axis=0).clip(1e-300)
        _, values, right = np.linalg.svd(columns.root / lengths, full_matrices=False)
        rank = int(np.sum(values > _RANK_TOLERANCE * values[0]))
        self._to_parameters = right[:rank].T / values[:rank] / lengths[:, None]
        # The data's component along each direction that the shared signal can take: (rank,).
        self._components = columns.along_data @ self._to_parameters
        # The same directions in the coordinates of `FilteredData.z`: (pulsars, rows of z, rank).
        self._directions = columns.along_modes @ self._to_parameters
        self.amplitude_squared, self.sigma = self._estimate()

    def _estimate(self) -> tuple[float, float]:
        """Â² and σ, or NaN if the shared signal can mimic every correlation. Z̃ = Z − U Uᵀ."""
        filtered = self.array.filtered
        correlations = cross_pattern(self.pattern, filtered.positions)
        U = filtered.L @ self._directions
        X = filtered.X - U @ self._components
        phi_U = np.tensordot(correlations, U, 1)
        inner = np.tensordot(U, phi_U, ([0, 1], [0, 1]))
        plain = np.sum(correlations**2 * filtered.overlaps)
        information = plain - 2 * np.vdot(phi_U, filtered.Z @ phi_U) + np.vdot(inner, inner)
        if not information > _LEAST_INFORMATION * plain:
            return np.nan, np.nan
        return float((np.vdot(X, correlations @ X) + np.trace(inner)) / information), float(np.sqrt(2 / information))

    @property
    def snr(self) -> float:
        return self.amplitude_squared / self.sigma

    @property
    def expected_snr(self) -> float:
        """The mean S/N under a background of the amplitude that is inside P."""
        return self.array.amplitude**2 / self.sigma

    @property
    def values(self) -> list[float]:
        """Â², σ, the S/N and the expected S/N."""
        return [self.amplitude_squared, self.sigma, self.snr, self.expected_snr]

    @cached_property
    def null(self) -> QuadraticForm:
        """The distribution of the S/N without a background, whatever shared signal the prior allows."""
        form = CrossForm(self.array.filtered, self.pattern, negligible_share=_NEGLIGIBLE_SHARE, most_rows=_MOST_ROWS)
        return form.null_without(self._directions, self.sigma)

    @property
    def p_value(self) -> float:
        return self.null.survival(self.snr) if np.isfinite(self.sigma) else np.nan

    def waveform(self, columns: Array) -> tuple[Array, Array]:
        """The posterior mean and standard deviation of `columns` · θ, for any columns of shape (times, parameters)."""
        responses = columns @ self._to_parameters
        return responses @ self._components, np.linalg.norm(responses, axis=1)
