"""Kernels in time. Their parameters, priors and small diagonal term are those of enterprise_extensions."""

import numpy as np

from ...data.units import DAY
from ...support.types import Array
from ..parameters import Parameter
from .base import Spectrum, register

_SIGMA = Parameter("log10_sigma", (-10.0, -4.0), (-100, 5), step=0.2)
_LENGTH = Parameter("log10_ell", (1.0, 4.0), (-3, 8), step=0.2)  # in days
_PERIOD_UNIT = 3.16e7  # the year of enterprise_extensions' periodic kernel
_DIAGONAL_SHARE = 500.0**-2


class Kernel(Spectrum):
    in_time = True

    def correlation(self, values: Array, lags: Array) -> Array:
        """`values` lack the first, which is log10 σ."""
        raise NotImplementedError

    def covariance(self, values: Array, lags: Array) -> Array:
        return 100 ** values[0] * (self.correlation(values[1:], lags) + _DIAGONAL_SHARE * (lags == 0))


@register
class Independent(Kernel):
    """enterprise_extensions' DMX-like prior, and that of one event's amplitude."""

    name = "independent"

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return (_SIGMA,)

    def covariance(self, values: Array, lags: Array) -> Array:
        return 100 ** values[0] * (lags == 0)


@register
class SquaredExponential(Kernel):
    name = "squared_exponential"

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return _SIGMA, _LENGTH

    def correlation(self, values: Array, lags: Array) -> Array:
        return np.exp(-((lags / (10 ** values[0] * DAY)) ** 2) / 2)


@register
class Matern(Kernel):
    name = "matern"

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return _SIGMA, _LENGTH, Parameter("nu", (1.5, 1.5), (0.1, 10), step=0.5, default=1.5)

    def correlation(self, values: Array, lags: Array) -> Array:
        from scipy.special import gamma, kv

        nu = values[1]
        scaled = (np.sqrt(2 * nu) * lags / (10 ** values[0] * DAY)).clip(1e-12)
        return np.where(lags == 0, 1.0, 2 ** (1 - nu) / gamma(nu) * scaled**nu * kv(nu, scaled))


@register
class QuasiPeriodic(Kernel):
    name = "quasi_periodic"

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        depth, period = (
            Parameter("log10_gam_p", (-3.0, 2.0), (-10, 10), 0.3),
            Parameter("log10_p", (-4.0, 1.0), (-10, 10), 0.02),
        )
        return _SIGMA, _LENGTH, depth, period

    def correlation(self, values: Array, lags: Array) -> Array:
        length, depth, period = 10**values * (DAY, 1, _PERIOD_UNIT)
        return np.exp(-((lags / length) ** 2) / 2 - depth * np.sin(np.pi * lags / period) ** 2)
