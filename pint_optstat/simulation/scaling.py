"""Section V of the paper: the expected S/N of identical pulsars with white noise and a background."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..noise.spectra.power_law import check_gamma, power_law
from ..support.errors import require


def kappa(gamma: float) -> float:
    """The coefficient of the intermediate law."""
    inverse = 1 / gamma
    gammas = special.gamma([inverse - 1, 2 - inverse, 1 + inverse]).prod() / special.gamma(inverse)
    return float((1 - gamma) * gammas / gamma)


def kappa_prime(gamma: float) -> float:
    """Its cruder forerunner, from Siemens et al. (2013)."""
    return 2 * gamma / (2 * gamma - 1)


@dataclass(frozen=True, kw_only=True)
class ScalingLaws:
    """`error` is in seconds and `cadence` in TOAs a second. Each law takes the span T in seconds.

    `chi_squared` is Σ χ_IJ² over pairs. The band runs from 1/T to half the cadence.
    """

    amplitude: float
    gamma: float
    error: float
    cadence: float
    chi_squared: float

    def __post_init__(self) -> None:
        check_gamma(self.gamma, exact=True)
        require(self.amplitude > 0, "a forecast needs an amplitude above zero")

    def _signal_to_white(self, frequency: float) -> float:
        return float(power_law(frequency, self.amplitude, self.gamma)) * self.cadence / (2 * self.error**2)

    @property
    def knee(self) -> float:
        """The frequency at which the background equals the white noise."""
        return self._signal_to_white(1.0) ** (1 / self.gamma)

    def _snr(self, span: float, integral: float) -> float:
        return float(np.sqrt(2 * span * self.chi_squared * integral)) if integral >= 0 else np.nan

    def frequency_integral(self, span: float) -> float:
        from scipy.integrate import quad

        def integrand(logarithm: float) -> float:
            return np.exp(logarithm) / (1 + 1 / self._signal_to_white(np.exp(logarithm))) ** 2

        return self._snr(span, quad(integrand, -np.log(span), np.log(self.cadence / 2), epsabs=0, epsrel=1e-10)[0])

    def closed_form(self, span: float) -> float:
        """The same integral, in hypergeometric functions."""
        gamma = self.gamma

        def from_zero(frequency: float) -> float:
            ratio = 1 / self._signal_to_white(frequency)
            series = special.hyp2f1(1, 1 / gamma, 1 + 1 / gamma, -ratio)
            return frequency / gamma * (1 / (1 + ratio) + (gamma - 1) * series)

        def to_infinity(frequency: float) -> float:
            ratio = self._signal_to_white(frequency)
            return frequency * ratio**2 / (2 * gamma - 1) * special.hyp2f1(2, 2 - 1 / gamma, 3 - 1 / gamma, -ratio)

        low, high = 1 / span, self.cadence / 2
        # Above the knee both integrals from zero are nearly the whole, and their difference would be rounding.
        return self._snr(
            span, to_infinity(low) - to_infinity(high) if low > self.knee else from_zero(high) - from_zero(low)
        )

    def weak(self, span: float) -> float:
        return float(np.sqrt(self.chi_squared / (self.gamma - 0.5))) * self._signal_to_white(1 / span)

    def intermediate(self, span: float) -> float:
        """NaN at early times, where the law has no real value."""
        return self._snr(span, kappa(self.gamma) * self.knee - 1 / span)

    def late_time(self, span: float) -> float:
        return self._snr(span, kappa(self.gamma) * self.knee)

    def rms_threshold(self, span: float) -> float:
        """The TOA error below which the background outweighs white noise at 1/T."""
        return self.error * self._signal_to_white(1 / span) ** 0.5

    def regime(self, span: float) -> str:
        return "weak" if self.knee < 1 / span else "intermediate" if self.knee < self.cadence / 2 else "strong"
