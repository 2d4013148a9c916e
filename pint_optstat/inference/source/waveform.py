"""What a binary adds to each pulsar's ln L, summed over the distance and the phase of its pulsar term.

In a pulsar its residual is Re(−c E + |c| u P). E and P are the Earth's and the pulsar's complex chirps, c holds the
strain and the geometry, and u = exp(iφ) is the pulsar term's unknown phase. With x the data and (a|b) the product under
the noise, ln L gains (x|s) − (s|s) / 2 by a residual s. So a few products of E, P and x give it for any c and u.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...support.parallel import threaded_map
from ...support.seeds import drawn_by_weight
from ...support.types import Array
from .geometry import Geometry, distance_grid
from .prior import Source

_FEWEST_PHASES, _PHASES_A_WIDTH, _MOST_PHASES = 6, 4.5, 256
SHARPEST_RESOLVED = ((_MOST_PHASES - _FEWEST_PHASES) / _PHASES_A_WIDTH) ** 2
"""In ln L. A pulsar term that gains more has a peak in φ that is narrower than the steps between phases."""
_VALUES_AT_ONCE = 150_000  # which stay in the processor's cache


class Whitening(NamedTuple):
    """One noise model, as it weighs waveforms that are given at the nodes. Both are in single precision."""

    roots: Array
    """A waveform times its pulsar's root has white noise of unit variance: (pulsars, nodes, nodes)."""
    data: Array
    """The residuals, whitened likewise: (pulsars, nodes)."""

    def __call__(self, waveforms: Array) -> Array:
        """Whiten waveforms whose first axis is the pulsars, and whose last is the nodes."""
        rows = waveforms.reshape(len(waveforms), -1, waveforms.shape[-1])
        whitened = np.empty((len(self.roots), *rows.shape[1:]), rows.dtype)
        half = rows.shape[-1] // 2  # the roots are lower triangles, so a quarter of each is zero
        np.matmul(rows, self.roots[..., :half], out=whitened[..., :half])
        np.matmul(rows[..., half:], self.roots[:, half:, half:], out=whitened[..., half:])
        return whitened.reshape(-1, *waveforms.shape[1:])


class Overlaps(NamedTuple):
    """Products of the data x, E and P, by source and pulsar, and with P by distance. A bar conjugates the second."""

    xe: Array
    ee: Array
    ee_bar: Array
    xp: Array
    ep: Array
    ep_bar: Array
    pp: Array
    pp_bar: Array


def overlaps(whitening: Whitening, chirps: Array) -> Overlaps:
    """Of chirps as `Geometry.chirps` gives them. Those that all pulsars share may have a first axis of one."""
    whitened = whitening(chirps)
    pulsars, sources, terms, _, nodes = whitened.shape
    real, imaginary = whitened[..., 0, :], whitened[..., 1, :]
    real_power, imaginary_power = np.vecdot(real, real), np.vecdot(imaginary, imaginary)
    squared = real_power - imaginary_power + 2j * np.vecdot(real, imaginary)
    power = real_power + imaginary_power

    data = np.broadcast_to(whitening.data[:, None], (pulsars, sources, nodes))
    partners = np.stack([data, real[:, :, 0], imaginary[:, :, 0]], axis=-1)
    products = (whitened.reshape(pulsars, sources, 2 * terms, nodes) @ partners).reshape(pulsars, sources, terms, 2, 3)
    with_data, with_real_e, with_imaginary_e = np.moveaxis(products[..., 0, :] + 1j * products[..., 1, :], -1, 0)
    with_e = with_real_e + 1j * with_imaginary_e
    conjugate_with_e = with_real_e.conj() + 1j * with_imaginary_e.conj()

    of_earth = (each[..., 0].T for each in (with_data, squared, power))
    of_pulsar = (each[..., 1:].swapaxes(0, 1) for each in (with_data, with_e, conjugate_with_e, squared, power))
    return Overlaps(*of_earth, *of_pulsar)


class Harmonics(NamedTuple):
    """ln L gains constant + Re(first u) + Re(second u²). The last two axes of each are the pulsars and distances."""

    constant: Array
    first: Array
    second: Array

    def over_phases(self, count: int | None = None) -> tuple[Array, Array]:
        """The gain at so many phases, along a new first axis; and those phases as u. By default, at enough."""
        if count is None:
            curvature = np.max(np.abs(self.first) + 4 * np.abs(self.second), initial=0)
            count = int(min(_FEWEST_PHASES + _PHASES_A_WIDTH * np.sqrt(curvature), _MOST_PHASES))
        u, waves = _phases(count)
        parts = [self.constant, self.first.real, self.first.imag, self.second.real, self.second.imag]
        gains = waves @ np.array(parts, np.float32).reshape(len(parts), -1)
        return gains.reshape(count, *self.constant.shape), u


@cache
def _phases(count: int) -> tuple[Array, Array]:
    """Even steps of u, and for each what multiplies the real and imaginary parts of the harmonics."""
    u = np.exp(2j * np.pi * np.arange(count) / count)
    return u, np.array([np.ones(count), u.real, -u.imag, (u**2).real, -(u**2).imag], np.float32).T


def harmonics(c: Array, products: Overlaps) -> Harmonics:
    """For the amplitudes c, which are by source and pulsar after any leading axes."""
    size = np.abs(c)
    earth_match = -(c * products.xe).real
    earth_power = ((c**2 * products.ee).real + size**2 * products.ee_bar) / 2
    c, size = c[..., None], size[..., None]
    interference = (c * products.ep + np.conj(c * products.ep_bar)) / 2
    return Harmonics(
        constant=(earth_match - earth_power / 2)[..., None] - size**2 / 4 * products.pp_bar,
        first=size * (products.xp + interference),
        second=-(size**2) / 4 * products.pp,
    )


def log_mean_exp(values: Array, axis: int) -> Array:
    """Along one axis. `values` are overwritten."""
    top = values.max(axis=axis, keepdims=True)
    values -= top
    return np.log(np.exp(values, out=values).mean(axis=axis)) + top.squeeze(axis)


class Shapes:
    """Some binaries' frequencies, places and chirp masses, under one noise. Any amplitude of each is then cheap.

    Args:
        geometry: the nodes, and the pulsars' places and distances.
        whitening: the noise and the data.
        sources: a row of them. Their strains and angles play no part.
        jobs: threads.
    """

    def __init__(self, geometry: Geometry, whitening: Whitening, sources: Source, jobs: int | None = 1) -> None:
        self.geometry, self.jobs = geometry, jobs
        self.responses = geometry.responses(sources)
        counts = geometry.distance_counts(sources)
        self.batches: list[Array] = []
        """Rows of sources that need equally many distances."""
        for count in np.unique(counts).tolist():
            rows = np.flatnonzero(counts == count)
            at_once = max(_VALUES_AT_ONCE // (whitening.data.size * (count + 1)), 1)
            self.batches += np.split(rows, range(at_once, len(rows), at_once))

        def of_batch(rows: Array) -> Overlaps:
            distances = geometry.distances_at(distance_grid(int(counts[rows[0]]))[0])
            return overlaps(whitening, geometry.chirps(sources.take(rows), distances))

        self.products = self._each(of_batch, self.batches)

    def _each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return list(map(function, items)) if self.jobs == 1 else threaded_map(function, items, self.jobs, None)

    def gains(self, sources: Source, floor: float = -np.inf) -> Array:
        """What ln L gains, with the pulsars along a new last axis.

        Args:
            sources: these shapes along their last axis, with any strains and angles.
            floor: a source whose gains cannot add up to this is given a bound on them, which spares the sums.
        """
        c = self.geometry.amplitudes(sources, self.responses).astype(np.complex64)
        gains = np.empty(c.shape)

        def fill(batch: int) -> None:
            rows = self.batches[batch]
            constant, first, second = harmonics(c[..., rows, :], self.products[batch])
            constant += distance_grid(constant.shape[-1])[1]
            found = (constant + np.abs(first) + np.abs(second)).max(axis=-1)
            hopeful = found.sum(axis=-1) > floor
            by_phase = Harmonics(constant[hopeful], first[hopeful], second[hopeful]).over_phases()[0]
            found[hopeful] = log_mean_exp(log_mean_exp(by_phase, axis=0), axis=-1)
            gains[..., rows, :] = found

        self._each(fill, range(len(self.batches)))
        return gains


def drawn_waveforms(geometry: Geometry, whitening: Whitening, source: Source, rng: np.random.Generator) -> Array:
    """Each pulsar's residual at the nodes, with a posterior draw of its distance and phase.

    Args:
        geometry: the nodes, and the pulsars' places and distances.
        whitening: the noise and the data.
        source: a row of one.
        rng: the random numbers of the draw.
    """
    sigmas, log_weights = distance_grid(int(geometry.distance_counts(source)[0]))
    parts = geometry.chirps(source, geometry.distances_at(sigmas))
    c = geometry.amplitudes(source, geometry.responses(source))
    gains, u = harmonics(c, overlaps(whitening, parts)).over_phases()
    by_pulsar = np.moveaxis(gains[:, 0] + log_weights, 0, -1)  # (pulsars, distances, phases)
    distances, phases = np.divmod(drawn_by_weight(by_pulsar.reshape(len(parts), -1), rng), len(u))

    earth, pulsar = parts[:, 0, 0], parts[np.arange(len(parts)), 0, 1 + distances]
    earth_term = c[0, :, None] * (earth[:, 0] + 1j * earth[:, 1])
    pulsar_term = (np.abs(c[0]) * u[phases])[:, None] * (pulsar[:, 0] + 1j * pulsar[:, 1])
    return (pulsar_term - earth_term).real
