"""Section IV of the paper: complex white noise, c(f), H, an inverse FFT, and the value at each TOA."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, sparse

from ..data.pulsar import Pulsar, sorted_by_name, time_range
from ..data.units import DAY
from ..engine.design import post_fit, quadratic
from ..noise.model import PulsarNoise
from ..noise.white import WhiteNoise
from ..support.errors import require
from ..support.seeds import stream
from ..support.types import Array
from .background import Background, BinnedSpectrum

PERIOD_IN_SPANS = 8
_POINTS_PER_CYCLE = 4
_LOST_VARIANCE = 1e-7
_FEWEST_CYCLES = 120


class Synthesiser:
    """Draws a process on an even grid over the array's span, from a period eight times as long."""

    def __init__(self, spectrum: Callable[[Array], Array], pulsars: Sequence[Pulsar], most_points: int = 2**16) -> None:
        self.start, span = time_range(pulsars)
        require(span > 0, "all TOAs are at one time, so there is no series to draw")

        def density(frequencies: Array) -> Array:
            values = np.broadcast_to(spectrum(frequencies), frequencies.shape)
            require(
                np.all((values >= 0) & (values < np.inf)),
                "the spectrum must be finite and not negative at every frequency",
            )
            return values

        cycles = np.geomspace(1, 100 * most_points, 4000)
        above = np.cumsum((density(cycles / span) * cycles)[::-1])[::-1]
        by_power = (
            cycles[np.argmax(above <= _LOST_VARIANCE * above[0])] if above[-1] <= _LOST_VARIANCE * above[0] else np.inf
        )
        by_cadence = max(len(np.unique(p.times // DAY)) * span / max(p.span, span / 10) for p in pulsars)
        highest = min(max(by_power, by_cadence, _FEWEST_CYCLES), most_points / _POINTS_PER_CYCLE)
        intervals = 2 ** int(np.ceil(np.log2(_POINTS_PER_CYCLE * highest)))
        self.step, self.points, self.length = span / intervals, intervals + 4, PERIOD_IN_SPANS * intervals
        spacing = 1 / (PERIOD_IN_SPANS * span)
        self.frequencies = spacing * np.arange(1, int(highest * PERIOD_IN_SPANS) + 1)
        self.variances = density(self.frequencies) * spacing
        if isinstance(spectrum, BinnedSpectrum):  # a value at one frequency would miss or double a bin's edge
            self.variances = -np.diff(spectrum.power_above(np.append(0, self.frequencies) + spacing / 2)).clip(max=0)
        self.variances[0] = _cubic_power(density, spacing, 0.5, 1.5)
        # All that lies below the lowest frequency, as one cubic of random size.
        phases = 2 * np.pi * spacing * self.step * (np.arange(self.points) - self.points / 2)
        self.cubic = np.sqrt(_cubic_power(density, spacing, 0.0, 0.5)) * phases**3 / 6

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """`count` independent series on the grid."""
        coefficients = np.zeros((count, self.length // 2 + 1), dtype=complex)
        white = rng.standard_normal((count, 2 * len(self.variances))).view(complex)
        np.multiply(white, np.sqrt(self.variances) / 2, out=coefficients[:, 1 : len(self.variances) + 1])
        periodic = fft.irfft(coefficients, self.length, norm="forward")[:, : self.points]
        return periodic + rng.standard_normal((count, 1)) * self.cubic

    def interpolation(self, times: Array) -> Any:
        """The sparse matrix of cubic interpolation from the grid to these times."""
        places = (times - self.start) / self.step + 1
        left = places.astype(int)
        x = places - left
        weights = [-x * (x - 1) * (x - 2) / 6, (x**2 - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2, x * (x**2 - 1) / 6]
        columns = (left[:, None] + np.arange(-1, 3)).ravel()
        pointers = 4 * np.arange(len(times) + 1)
        return sparse.csr_array((np.column_stack(weights).ravel(), columns, pointers), shape=(len(times), self.points))


def _cubic_power(density: Callable[[Array], Array], spacing: float, low: float, high: float) -> float:
    """∫ S(f) (f / spacing)⁶ df between two multiples of the spacing: G leaves of so slow a wave only its cubic term."""
    logarithms = np.linspace(np.log(low or 1e-6), np.log(high), 4000)
    ratios = np.exp(logarithms)
    terms = density(ratios * spacing) * ratios**7 * spacing
    total = float(np.trapezoid(terms, logarithms))
    if not low and terms[0] > 0:  # the rest of the way to zero, as a power law
        slope = np.log(max(terms[1], 1e-300) / terms[0]) / (logarithms[1] - logarithms[0])
        require(slope > 1e-6, "the spectrum rises as fast as f^-7 towards zero, so its post-fit power is infinite")
        total += terms[0] / slope
    return total


def background_series(pulsars: Sequence[Pulsar], background: Background, *, seed: int) -> dict[str, Array]:
    """One realisation at each pulsar's barycentric times, in seconds, by name.

    Each series is less its best-fitting quadratic. Spin and spin-down absorb that anyway, and left in it would
    spoil the par file's fit or its phase connection.

    Args:
        pulsars: as `load` or `simulate_array` gives them.
        background: its spectrum and correlations.
        seed: of the realisation.

    Returns:
        For each pulsar's name, seconds at each of its TOAs.
    """
    ordered = sorted_by_name(pulsars)
    synthesiser = Synthesiser(background.spectrum, ordered)
    mixing = background.mixing_matrix(np.array([pulsar.position for pulsar in ordered]))
    # H acts across pulsars and the FFT along frequency, so either may go first.
    grid = mixing @ np.vstack([synthesiser.draw(stream(seed, "background", pulsar.name), 1) for pulsar in ordered])
    return {
        pulsar.name: post_fit(quadratic(pulsar.times), synthesiser.interpolation(pulsar.times) @ row, pulsar.errors)
        for pulsar, row in zip(ordered, grid, strict=True)
    }


def noise_series(pulsar: Pulsar, noise: PulsarNoise, *, seed: int) -> Array:
    """What `noise_data` gives at the TOAs."""
    return noise_data(pulsar, noise, seed=seed)[: len(pulsar.times)]


def noise_data(pulsar: Pulsar, noise: PulsarNoise, *, seed: int, errors: Array | None = None) -> Array:
    """A draw of the pulsar's whole noise model, with its waveforms: at its TOAs, and then at any wideband DMs.

    At the TOAs the processes are less their quadratic. `errors` take the place of the data's own in the white noise.
    """
    rng, count = stream(seed, "noise", pulsar.name), len(pulsar.times)
    measured = pulsar
    if errors is not None:
        measured = replace(pulsar, errors=errors[:count], dm=pulsar.dm and pulsar.dm._replace(errors=errors[count:]))
    white, red = WhiteNoise(measured, noise.white).draw(rng), np.zeros(len(pulsar.data))
    for term in noise.processes:
        if term.basis and not term.is_diagonal:
            red += term.factor(term.resolved_basis.columns(pulsar)) @ rng.standard_normal(term.basis.size)
        elif term.basis:
            red += term.basis.columns(pulsar) @ (np.sqrt(term.variances()) * rng.standard_normal(term.basis.size))
        else:
            synthesiser = Synthesiser(Background.power_law(term.amplitude, gamma=term.gamma).spectrum, [pulsar])
            red[:count] += synthesiser.interpolation(pulsar.times) @ synthesiser.draw(rng, 1)[0]
    red[:count] = post_fit(quadratic(pulsar.times), red[:count], pulsar.errors)
    return white + red + sum(term.delay(pulsar) for term in noise.waveforms)
