"""The distribution of a weighted sum of χ²₁ variables, with relative accuracy far into either tail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from ...support.errors import require
from ...support.types import Array

_STEPS = (1 / 32, 1 / 256, 1 / 2048)
_AGREEMENT = 1e-8
_BENDS = (0.5, 0.25, 0.1, 0.03, 0.0, -0.1)


@dataclass(frozen=True)
class QuadraticForm:
    """Σ weights·χ²₁, plus an independent Gaussian that stands for the many small weights left out."""

    weights: Array
    gaussian_mean: float = 0.0
    gaussian_variance: float = 0.0

    @property
    def mean(self) -> float:
        return float(self.weights.sum()) + self.gaussian_mean

    @property
    def deviation(self) -> float:
        return float(np.sqrt(2 * np.sum(self.weights**2) + self.gaussian_variance))

    def negated(self) -> QuadraticForm:
        return QuadraticForm(-self.weights, -self.gaussian_mean, self.gaussian_variance)

    def log_survival(self, value: float) -> float:
        """ln P(Q > value)."""
        if value >= self.mean:
            return self._log_upper_tail(value)
        return float(np.log1p(-np.exp(self.negated()._log_upper_tail(-value))))

    def survival(self, value: float) -> float:
        return float(np.exp(self.log_survival(value)))

    def cumulative(self, value: float) -> float:
        return self.negated().survival(-value)

    def gaussian_sigma(self, value: float) -> float:
        """The one-sided Gaussian deviation that has the same tail."""
        if value >= self.mean:
            return -float(special.ndtri_exp(self.log_survival(value)))
        return float(special.ndtri_exp(self.negated().log_survival(-value)))

    def threshold(self, probability: float) -> float:
        """The value that is exceeded with this probability."""
        from scipy.optimize import brentq

        require(0 < probability < 1, f"the false-alarm probability is {probability:g}; give one between 0 and 1")
        reach = self.deviation
        while self.survival(self.mean + reach) > probability or self.survival(self.mean - reach) < probability:
            reach *= 2
        target = np.log(probability)
        return brentq(
            lambda value: max(self.log_survival(value), 2 * target) - target,
            self.mean - reach,
            self.mean + reach,
            xtol=1e-12 * self.deviation,
        )

    def _log_upper_tail(self, value: float) -> float:
        """Invert the moment-generating function through its saddle point, where nothing cancels."""
        weights = self.weights / self.deviation
        variance = self.gaussian_variance / self.deviation**2
        value = (value - self.gaussian_mean) / self.deviation
        if weights.max(initial=0) <= 0 and variance == 0 and value >= 0:
            return -np.inf

        def slope(s: float) -> float:
            return float(np.sum(weights / (1 - 2 * s * weights))) + variance * s - value - 1 / s

        saddle = _rising_root(slope, 0.5 / weights.max() if weights.max(initial=0) > 1e-100 else 1e100)
        tilted = 2 * weights / (1 - 2 * saddle * weights)
        peak = -np.log1p(-2 * saddle * weights).sum() / 2 + variance * saddle**2 / 2 - saddle * value

        def integrand(offsets: Array) -> Array:
            # A complex logarithm is several times slower than its two parts.
            real, imaginary = 1 - np.outer(offsets.real, tilted), np.outer(offsets.imag, tilted)
            exponent = 0.5j * np.arctan2(imaginary, real).sum(axis=1) - np.log(real**2 + imaginary**2).sum(axis=1) / 4
            exponent += offsets * (variance * (saddle + offsets / 2) - value)
            return np.exp(exponent) / (1 + offsets / saddle)

        width = (np.sum(tilted**2) / 2 + variance + saddle**-2) ** -0.5
        # Which way the integrand decays depends on how many weights act as small ones, so a path may fail.
        for step, bend in product(_STEPS, _BENDS):
            integral = _along_hyperbola(integrand, width, np.sign(value) * bend, step)
            if integral > 0:
                return min(float(peak + np.log(integral / saddle)), 0.0)
        raise ArithmeticError("the tail integral did not converge")


def _rising_root(function: Callable[[float], float], pole: float) -> float:
    low, high = 1e-6 * min(pole, 1.0), pole
    for _ in range(64):
        middle = float(np.sqrt(low * high))
        low, high = (middle, high) if middle < pole and function(middle) < 0 else (low, middle)
    return low


def _along_hyperbola(integrand: Callable[[Array], Array], width: float, bend: float, step: float) -> float:
    """(1/2πi) ∫ integrand, on a path that leans to where exp(-s·value) decays.

    NaN if it grows there, or swings faster than the steps can follow: then a third of them give another sum.
    """
    total = coarse = 0.0
    for first in range(0, int(100 / step), 33):
        u = step * (first + 0.5 + np.arange(33))
        with np.errstate(over="ignore", invalid="ignore"):
            values = integrand(width * (bend * (np.cosh(u) - 1) + 1j * np.sinh(u)))
        if not np.all(np.abs(values) < 10):
            return np.nan
        terms = values * (bend * np.sinh(u) + 1j * np.cosh(u))
        total, coarse = total + float(terms.imag.sum()), coarse + 3 * float(terms.imag[1::3].sum())
        if np.abs(terms[-4:]).max() < 1e-15 * abs(total):
            break
    return total * width * step / np.pi if abs(coarse - total) < _AGREEMENT * abs(total) else np.nan
