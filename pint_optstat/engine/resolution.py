"""How many eigenfunctions of the exact kernel a data set needs."""

from collections.abc import Sequence

import numpy as np

from ..data.patterns import cross_pattern
from ..data.pulsar import Pulsar
from ..data.units import DAY
from ..noise.model import NoiseModel, PulsarNoise
from ..noise.spectra.power_law import power_law
from ..noise.white import white_noise
from ..support.types import Array

FEWEST_MODES = 64
MOST_MODES = 768
# The S/N is off by about the square root of the share of its variance that is left out.
_LOST_SHARE = 1e-6
_LOST_POWER = 1e-2  # of any one pulsar's noise


def white_level(pulsar: Pulsar, noise: PulsarNoise) -> float:
    """The one-sided spectral density of even sampling with the same total weight."""
    constant = (np.arange(len(pulsar.data)) < len(pulsar.times)).astype(float)
    total_weight = np.sum(white_noise(pulsar, noise.white).whiten(constant[:, None]) ** 2)
    return 2 * pulsar.span / float(total_weight)


def red_spectrum(frequencies: Array, noise: PulsarNoise) -> Array:
    """The spectral density of a pulsar's achromatic red noise."""
    return sum((term.density(frequencies) for term in noise.processes if term.achromatic), np.zeros_like(frequencies))


def leading_modes(Z: Array, positions: Array, power: float, share: float, loudness: float) -> int:
    """How many eigenfunctions are enough.

    Args:
        Z: each pulsar's, on all of them.
        positions: the pulsars' unit vectors.
        power: the variance of a common process in each.
        share: of the statistic's weights that the rest may hold.
        loudness: of any pulsar's noise, that this process may have in any of the rest.
    """
    partners = np.tensordot(cross_pattern("hd", positions) ** 2, Z, 1)
    weights = np.einsum("iab,iab->ab", Z, partners)
    lost = 1 - weights.cumsum(axis=0).cumsum(axis=1).diagonal() / weights.sum()
    powers = power * Z.diagonal(axis1=1, axis2=2).max(axis=0)
    enough = (_most_from_here_on(np.abs(lost)) < share) & (_most_from_here_on(powers) < loudness)
    if not enough.any():
        return len(lost)
    return min(max(int(np.argmax(enough)) + 1, FEWEST_MODES // 2), len(lost))


def _most_from_here_on(values: Array) -> Array:
    return np.maximum.accumulate(values[::-1])[::-1]


def modes_in_use(Z: Array, positions: Array, amplitude: float) -> int:
    """How many eigenfunctions of these Z count, under a common process of this amplitude.

    The estimate made beforehand knows nothing of the timing fit, and so errs on the large side.
    """
    return leading_modes(Z, positions, amplitude**2, _LOST_SHARE, _LOST_POWER)


class Resolution:
    """The frequency-domain estimate of where the information lies.

    Args:
        pulsars: the array.
        noise: their own.
        span: of the kernel, in seconds.
    """

    def __init__(self, pulsars: Sequence[Pulsar], noise: NoiseModel, span: float) -> None:
        self.span = span
        self.frequencies = np.geomspace(1, 100 * MOST_MODES, 600) / span
        self.spans = np.array([pulsar.span or span for pulsar in pulsars])[:, None]
        self.levels = np.array([white_level(pulsar, noise[pulsar.name]) or np.inf for pulsar in pulsars])[:, None]
        days = np.array([len(np.unique(pulsar.times // DAY)) for pulsar in pulsars])[:, None]
        self.epoch_variances = (self.levels * days / (2 * self.spans))[:, 0]
        self.red = np.array([red_spectrum(self.frequencies, noise[pulsar.name]) for pulsar in pulsars])
        self.exact_red = np.zeros_like(self.red)
        for row, pulsar in zip(self.exact_red, pulsars, strict=True):
            exact = tuple(term for term in noise[pulsar.name].processes if term.basis is None)
            row += red_spectrum(self.frequencies, PulsarNoise(exact))

    def tolerable_variance(self, amplitude: float) -> float:
        """What a unit-amplitude basis may leave out at any one time: little beside the best epoch's noise."""
        return _LOST_POWER / 10 * float(self.epoch_variances.min()) / max(amplitude, 1e-30) ** 2

    def unresolved_power(self, amplitude: float, gamma: float, modes: int) -> float:
        """The variance above so many eigenfunctions, over that of a day's white noise, in the pulsar where it is most.

        P lacks that variance. Against the dense path, σ₀ then comes out too small by up to half of this ratio.
        """
        cut = modes / (2 * self.span)
        above = self.frequencies > cut
        common = power_law(cut, amplitude, gamma) * cut / (gamma - 1) if gamma > 1 and amplitude else 0.0
        own = np.trapezoid(self.exact_red[:, above], self.frequencies[above], axis=1)
        return float(np.max((common + own) / self.epoch_variances))

    def modes_needed(self, amplitude: float, gamma: float) -> int:
        """May exceed MOST_MODES, which the caller then has to report."""
        template = power_law(self.frequencies, 1.0, gamma)
        common = amplitude**2 * template
        # The timing fit takes about two cycles from each pulsar.
        response = template / (self.levels + self.red + common) * (self.frequencies * self.spans > 2)
        response *= np.sqrt(self.spans)
        pairs = np.sum(response[1:] * np.cumsum(response, axis=0)[:-1], axis=0)
        above = np.cumsum((pairs * self.frequencies)[::-1])[::-1]  # the S/N's variance from each frequency up
        unresolved = ((common + self.exact_red) / self.levels).max(axis=0)
        enough = (above <= _LOST_SHARE * above[0]) & (unresolved < _LOST_POWER)
        highest = self.frequencies[np.argmax(enough) if enough.any() else -1]
        return max(FEWEST_MODES, 16 * int(np.ceil(2 * highest * self.span / 16)))
