"""The exact kernel over a band of γ, as polynomials, so that no draw needs eigenfunctions of its own."""

import numpy as np

from ...noise.bases import KernelBasis
from ...support.types import Array

_DEGREE = 3
_NARROW = 1e-3  # in γ; over less than this a straight line is enough
_BAND_WIDTH = 1.1  # on the scale of `bands_of`, which is about 0.8 in γ


def bands_of(gammas: Array) -> list[Array]:
    """The indices of the draws in each band, by rising γ. Bands narrow towards 7, where the kernel diverges."""
    order = np.argsort(gammas, kind="stable")
    rising = gammas[order] - 1.5 * np.log(7 - gammas[order])
    edges = np.linspace(rising[0], rising[-1], 2 + int(np.ptp(rising) / _BAND_WIDTH))[1:-1]
    return [rows for rows in np.split(order, np.searchsorted(rising, edges)) if len(rows)]


class KernelRoot:
    """K = L D Lᵀ for any γ within the range of `gammas`, on the eigenfunctions of the middle of that range.

    L is lower triangular with a unit diagonal, so its leading columns hold all the variance of the leading
    eigenfunctions. L and ln D are interpolated between Chebyshev nodes. At a single γ both are the identity.
    """

    def __init__(self, basis: KernelBasis, gammas: Array) -> None:
        self.gamma, reach = float(gammas.max() + gammas.min()) / 2, float(np.ptp(gammas)) / 2
        self.degree = _DEGREE if reach > _NARROW else 1 if reach > 1e-9 else 0
        self.nodes = self.gamma + reach * np.polynomial.chebyshev.chebpts1(self.degree + 1)
        self._reach = reach or 1.0
        roots = np.array([basis.root_on_eigenfunctions(self.gamma, node) for node in self.nodes])
        scales = roots.diagonal(axis1=1, axis2=2)
        self.coefficients = self.fitted(roots / scales[:, None])
        """Those of L: (degree + 1, eigenfunctions, eigenfunctions)."""
        self._log_variances = self.fitted(np.log(scales**2))

    def fitted(self, at_nodes: Array) -> Array:
        """The coefficients of the polynomial that has these values at the nodes."""
        return np.tensordot(np.linalg.inv(self.monomials(self.nodes, self.degree + 1)), at_nodes, 1)

    def evaluated(self, coefficients: Array, gammas: Array) -> Array:
        """A polynomial of any degree in the same variable, at each γ."""
        return np.tensordot(self.monomials(gammas, len(coefficients)), coefficients, 1)

    def variances(self, gammas: Array) -> Array:
        """D at each γ: (draws, eigenfunctions)."""
        return np.exp(self.evaluated(self._log_variances, gammas))

    def monomials(self, gammas: Array, count: int) -> Array:
        return np.vander((gammas - self.gamma) / self._reach, count, increasing=True)
