"""The covariance in time of a power law."""

import numpy as np
from scipy import special

from ..data.units import YEAR
from ..support.types import Array
from .spectra.power_law import check_gamma, power_law


def exact_kernel(lags: Array, gamma: float) -> Array:
    """The Wiener-Khinchin integral at unit amplitude, less the polynomial terms that G removes."""
    check_gamma(gamma, exact=True)
    phase = 2 * np.pi * np.abs(lags) / YEAR
    scale = YEAR**2 / (12 * np.pi**2) * np.pi / (2 * special.gamma(gamma))
    pole = round(gamma)
    offset = gamma - pole
    if pole not in (3, 5) or abs(offset) > 0.01:
        return scale / np.cos(np.pi * gamma / 2) * phase ** (gamma - 1)
    # Beside a pole the diverging part is a polynomial, so take it out before it costs precision.
    logarithm = np.log(np.where(phase > 0, phase, 1.0))
    ratio = logarithm * special.exprel(offset * logarithm) / (np.pi / 2 * np.sinc(offset / 2))
    return -scale * np.sin(np.pi * pole / 2) * phase ** (pole - 1) * ratio


def legendre_covariance(degree: int, span: float, gamma: float, lowest: int = 3) -> Array:
    """Covariance, at unit amplitude, of the coefficients of the orthonormal Legendre polynomials `lowest` to `degree`.

    A polynomial's Fourier transform is a spherical Bessel function, so each entry is a Weber-Schafheitlin
    integral. It converges for gamma < 2 lowest + 1, and so for gamma < 7 without the degrees that G removes.
    """
    check_gamma(gamma, exact=True)
    orders = np.arange(lowest, degree + 1)
    steps = np.arange(degree)
    by_difference = np.cumprod(np.append(1.0, (steps - gamma / 2) / (steps + gamma / 2 + 1)))
    totals = np.arange(2 * lowest, 2 * degree + 1)
    by_total = np.exp(special.gammaln((totals + 1 - gamma) / 2) - special.gammaln((totals + 3 + gamma) / 2))
    difference = np.abs(orders[:, None] - orders)
    shape = np.where(
        difference % 2, 0.0, by_difference[difference // 2] * by_total[orders[:, None] + orders - 2 * lowest]
    )
    scale = power_law(1 / (np.pi * span), 1.0, gamma) / span
    scale *= special.gamma(gamma + 1) / (2 ** (gamma + 1) * special.gamma(gamma / 2 + 1) ** 2)
    weights = np.sqrt(2 * orders + 1.0)
    return scale * weights[:, None] * shape * weights
