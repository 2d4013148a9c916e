"""What a binary adds to each pulsar's ln L, summed over the distance and the phase of its pulsar term.

A waveform is worked out at Chebyshev nodes, never at the TOAs. In a pulsar it is Re(−c E + |c| u P), where E and P
are the Earth's and the pulsar's complex chirps, c holds the strain and the geometry, and u is the unknown phase.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...data import sky
from ...data.pulsar import Pulsar, time_range
from ...data.units import KILOPARSEC
from ...support.types import Array
from .prior import Source

USUAL_DISTANCE, USUAL_DISTANCE_ERROR = 1.0, 0.2  # kpc, and as a share of the distance
_SPARE_NODES = 24
_HOPELESS = -60.0  # in ln L
_MOST_PHASES = 256


class Overlaps(NamedTuple):
    """Noise-weighted products of the data x, E and P, by pulsar; those with P also by distance. A bar conjugates."""

    xe: Array
    ee: Array
    ee_bar: Array
    xp: Array
    ep: Array
    ep_bar: Array
    pp: Array
    pp_bar: Array


class Geometry:
    """The array's nodes in time, and its pulsars' places."""

    def __init__(self, pulsars: Sequence[Pulsar], highest_frequency: float) -> None:
        start, self.span = time_range(pulsars)
        self.middle, self.positions = start + self.span / 2, np.array([each.position for each in pulsars])
        self._points = chebyshev.chebpts1(int(np.pi * highest_frequency * self.span) + _SPARE_NODES)
        self.nodes = self._points * self.span / 2
        self.distances = np.array([each.origin.distance or USUAL_DISTANCE for each in pulsars])
        stated = np.array([each.origin.distance_error or 0.0 for each in pulsars])
        self.distance_errors = np.where(stated > 0, stated, USUAL_DISTANCE_ERROR * self.distances)
        self.phase_step, self.most_distances = 1.0, 24
        """From one distance to the next, the pulsar term slips by so many radians at the ends of the span."""

    def interpolation(self, times: Array) -> Array:
        """From values at the nodes to those at these times."""
        degree = len(self.nodes) - 1
        at_times = chebyshev.chebvander(2 * (times - self.middle) / self.span, degree)
        return at_times @ np.linalg.inv(chebyshev.chebvander(self._points, degree))

    def lags(self, source: Source, distances: Array) -> Array:
        """Seconds, for distances in kpc that are (pulsars, any)."""
        return KILOPARSEC * distances * (1 - self.positions @ sky.directions(source.ra, source.dec))[:, None]

    def chirps(self, frequency: Array, chirp: Array, lags: Array | float) -> Array:
        """At the nodes, for a binary as it was so long ago. The phase is zero at the middle of the span."""
        aged = np.asarray(1 + chirp * lags)[..., None]
        logarithms = np.log1p(-chirp / aged * self.nodes)
        phases = -16 / 5 * np.pi * frequency * aged**0.625 / chirp * np.expm1(0.625 * logarithms)
        return aged**0.125 * np.exp(logarithms / 8 + 1j * phases)

    def distance_grid(self, source: Source) -> tuple[Array, Array]:
        """Lags by pulsar and distance, and ln of their weights."""

        lags_a_kpc = self.lags(source, np.ones((1, 1)))

        def lags_at(sigmas: Array) -> Array:
            return lags_a_kpc * np.maximum(self.distances[:, None] + self.distance_errors[:, None] * sigmas, 0.01)

        ends = (1 + source.chirp * lags_at(np.array([-3.0, 3.0]))) ** -0.375
        slip = np.pi * source.frequency * self.span * (ends[:, 0] - ends[:, 1]).max()
        count = 1 if slip < 0.05 * self.phase_step else int(min(max(slip / self.phase_step, 5), self.most_distances))
        sigmas = 6 * (np.arange(count) + 0.5) / count - 3
        return lags_at(sigmas), -(sigmas**2) / 2 - np.log(np.exp(-(sigmas**2) / 2).sum())

    def amplitudes(self, source: Source, responses: Array) -> Array:
        """c, with the pulsars along a last axis. `responses` are their F+ and F×."""
        cosine, twice = (np.asarray(each)[..., None] for each in (source.cos_inclination, 2 * source.polarisation))
        plus, cross = responses
        along, across = plus * np.cos(twice) - cross * np.sin(twice), plus * np.sin(twice) + cross * np.cos(twice)
        size = np.asarray(10**source.log10_h / (2 * np.pi * source.frequency) * np.exp(1j * source.phase))[..., None]
        return size * (2 * cosine * across - 1j * (1 + cosine**2) * along)

    def responses(self, source: Source) -> Array:
        return sky.wave_responses(self.positions, np.atleast_1d(source.ra), np.atleast_1d(source.dec))[:, :, 0]


def overlaps(grams: Array, earth: Array, pulsar: Array) -> Overlaps:
    """`grams` are each pulsar's, of the nodes and then the data. `pulsar` is (pulsars, distances, nodes)."""
    both = np.concatenate([np.broadcast_to(earth, (len(pulsar), 1, len(earth))), pulsar], axis=1)
    real, imaginary = np.split(np.concatenate([both.real, both.imag], axis=1) @ grams[:, :-1], 2, axis=1)
    weighted, x = real[..., :-1] + 1j * imaginary[..., :-1], real[..., -1] + 1j * imaginary[..., -1]
    same, bar = np.einsum("pdn,pdn->pd", weighted, both), np.einsum("pdn,pdn->pd", weighted, both.conj()).real
    ep, ep_bar = weighted[:, 1:] @ earth, weighted[:, 1:].conj() @ earth
    return Overlaps(x[:, 0], same[:, 0], bar[:, 0], x[:, 1:], ep, ep_bar, same[:, 1:], bar[:, 1:])


def harmonics(c: Array, products: Overlaps) -> tuple[Array, Array, Array]:
    """ln L gains a + Re(b u) + Re(d u²). These are a, b and d, by pulsar and distance."""
    size = np.abs(c)
    earth = -(c * products.xe).real - ((c**2 * products.ee).real + size**2 * products.ee_bar) / 4
    c, size = c[..., None], size[..., None]
    first = size * (products.xp + (c * products.ep + np.conj(c * products.ep_bar)) / 2)
    return earth[..., None] - size**2 * products.pp_bar / 4, first, -(size**2) * products.pp / 4


def over_phases(constant: Array, first: Array, second: Array, count: int | None = None) -> tuple[Array, Array]:
    """The gain at each of enough phases, along a last axis; and those phases as u."""
    sharpness = np.max(np.abs(first) + 4 * np.abs(second), initial=0)
    count = count or int(min(6 + 4.5 * np.sqrt(sharpness), _MOST_PHASES))
    u, waves = _phases(count)
    parts = np.array([constant, first.real, first.imag, second.real, second.imag]).reshape(5, -1)
    return (parts.T @ waves).reshape(*constant.shape, count), u


@cache
def _phases(count: int) -> tuple[Array, Array]:
    u = np.exp(2j * np.pi * np.arange(count) / count)
    return u, np.array([np.ones(count), u.real, -u.imag, (u**2).real, -(u**2).imag])


def log_mean_exp(values: Array, axes: tuple[int, ...]) -> Array:
    top = values.max(axis=axes, keepdims=True)
    below_the_top = (values - top).astype(np.float32, copy=False)  # whose exponential is several times as fast
    return np.log(np.exp(below_the_top, out=below_the_top).mean(axis=axes)) + top.squeeze(axes)


class Shaped:
    """A binary's frequency, place and chirp mass under one noise. Any amplitude of it is then cheap."""

    def __init__(self, geometry: Geometry, grams: Array, source: Source) -> None:
        self.geometry, self.responses = geometry, geometry.responses(source)
        lags, self.log_weights = geometry.distance_grid(source)
        self.earth, self.pulsar = (geometry.chirps(source.frequency, source.chirp, each) for each in (0.0, lags))
        self.products = overlaps(grams, self.earth, self.pulsar)

    def gains(self, sources: Source, floor: float = _HOPELESS) -> Array:
        """By source and pulsar. A source that cannot reach the `floor` in all is given a bound that is below it."""
        constant, first, second = harmonics(self.geometry.amplitudes(sources, self.responses), self.products)
        constant = constant + self.log_weights + np.log(len(self.log_weights))
        gains = (constant + np.abs(first) + np.abs(second)).max(axis=-1)
        hopeful = gains.sum(axis=-1) > floor
        gains[hopeful] = log_mean_exp(over_phases(constant[hopeful], first[hopeful], second[hopeful])[0], (-2, -1))
        return gains

    def drawn(self, source: Source, rng: np.random.Generator) -> Array:
        """Each pulsar's waveform at the nodes, with a draw of its distance and phase."""
        c = self.geometry.amplitudes(source, self.responses)
        constant, first, second = harmonics(c, self.products)
        gains, u = over_phases(constant + self.log_weights, first, second)
        distances, phases = np.divmod((gains + rng.gumbel(size=gains.shape)).reshape(len(c), -1).argmax(axis=1), len(u))
        return (
            -c[:, None] * self.earth + (np.abs(c) * u[phases])[:, None] * self.pulsar[np.arange(len(c)), distances]
        ).real
