"""What a binary adds to each pulsar's ln L, summed over the distance and the phase of its pulsar term.

A waveform is worked out at Chebyshev nodes, never at the TOAs. In a pulsar it is Re(−c E + |c| u P), where E and P
are the Earth's and the pulsar's complex chirps, c holds the strain and the geometry, and u is the unknown phase.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...support.parallel import threaded_map
from ...support.types import Array
from .geometry import Geometry, distance_grid
from .prior import Source

_MOST_PHASES = 256
_VALUES_AT_ONCE = 200_000  # which stay in the processor's cache


class Overlaps(NamedTuple):
    """Weighted products of the data x, E and P, by source and pulsar, and with P by distance. A bar conjugates one."""

    xe: Array
    ee: Array
    ee_bar: Array
    xp: Array
    ep: Array
    ep_bar: Array
    pp: Array
    pp_bar: Array


def overlaps(grams: Array, earth: Array, pulsar: Array) -> Overlaps:
    """`grams` are each pulsar's, of the nodes and then the data. `earth` and `pulsar` are as `terms` gives them."""
    sources, pulsars, distances, nodes = pulsar.shape
    both = np.empty((pulsars, sources, 1 + distances, nodes), complex)
    both[:, :, 0], both[:, :, 1:] = earth, pulsar.swapaxes(0, 1)
    rows = both.reshape(pulsars, -1, nodes)
    real, imaginary = np.split(np.concatenate([rows.real, rows.imag], axis=1) @ grams[:, :-1], 2, axis=1)
    products = (real + 1j * imaginary).reshape(*both.shape[:-1], nodes + 1)
    weighted, x, conjugates = products[..., :-1], products[..., -1], both.conj()
    same, bar = (np.einsum("psdn,psdn->spd", weighted, each) for each in (both, conjugates))
    ep, pe_bar = (np.einsum("psn,psdn->spd", weighted[:, :, 0], each[:, :, 1:]) for each in (both, conjugates))
    x, bar = x.swapaxes(0, 1), bar.real
    return Overlaps(x[..., 0], same[..., 0], bar[..., 0], x[..., 1:], ep, pe_bar, same[..., 1:], bar[..., 1:])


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


class Shapes:
    """Some binaries' frequencies, places and chirp masses, under one noise. Any amplitude of each is then cheap."""

    def __init__(self, geometry: Geometry, grams: Array, sources: Source, jobs: int | None = 1) -> None:
        self.geometry, self.jobs, self.responses = geometry, jobs, geometry.responses(sources)
        counts, self.batches = geometry.distance_counts(sources), list[Array]()
        for count in np.unique(counts).tolist():
            rows = np.flatnonzero(counts == count)
            step = max(_VALUES_AT_ONCE // (grams.shape[0] * grams.shape[1] * (count + 1)), 1)
            self.batches += [rows[start : start + step] for start in range(0, len(rows), step)]

        def of_batch(rows: Array) -> Overlaps:
            return overlaps(grams, *geometry.terms(sources.take(rows), int(counts[rows[0]])))

        self.products = self._each(of_batch, self.batches)

    def _each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return list(map(function, items)) if self.jobs == 1 else threaded_map(function, items, self.jobs, None)

    def gains(self, sources: Source, floor: float = -np.inf) -> Array:
        """In ln L, with the pulsars along a new last axis. The last axis of `sources` runs over these shapes.

        A source that cannot reach the `floor` in all is given a bound that is below it.
        """
        c = self.geometry.amplitudes(sources, self.responses)
        gains = np.empty(c.shape)

        def fill(batch: int) -> None:
            rows, products = self.batches[batch], self.products[batch]
            constant, first, second = harmonics(c[..., rows, :], products)
            constant += distance_grid(constant.shape[-1])[1]
            own = (constant + np.abs(first) + np.abs(second)).max(axis=-1)
            hopeful = own.sum(axis=-1) > floor
            own[hopeful] = log_mean_exp(over_phases(constant[hopeful], first[hopeful], second[hopeful])[0], (-2, -1))
            gains[..., rows, :] = own

        self._each(fill, range(len(self.batches)))
        return gains


def drawn_waveforms(geometry: Geometry, grams: Array, source: Source, rng: np.random.Generator) -> Array:
    """Each pulsar's waveform at the nodes, with a draw of its distance and phase. `source` holds one."""
    count = int(geometry.distance_counts(source)[0])
    earth, pulsar = geometry.terms(source, count)
    c = geometry.amplitudes(source, geometry.responses(source))
    constant, first, second = (each[0] for each in harmonics(c, overlaps(grams, earth, pulsar)))
    gains, u = over_phases(constant + distance_grid(count)[1], first, second)
    # The highest of log weight plus a Gumbel draw is a draw by weight.
    chosen = (gains + rng.gumbel(size=gains.shape)).reshape(len(grams), -1).argmax(axis=1)
    distances, phases = np.divmod(chosen, len(u))
    pulsar_terms = (np.abs(c[0]) * u[phases])[:, None] * pulsar[0, np.arange(len(grams)), distances]
    return (pulsar_terms - c[0, :, None] * earth).real
