"""95% limits on a binary's strain, which has a uniform prior here, by frequency and direction.

All else is summed over quasi-random draws: the binary's angles and chirp mass, the pulsars' distances, and the noise.
Each of the two terms keeps its own frequency over the span.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...data import sky
from ...data.units import KILOPARSEC
from ...support.parallel import parallel_map
from ...support.seeds import stream
from ...support.types import Array
from ..chain import spread_rows
from .prior import INCLINATION, MASS, PHASE, POLARISATION, SIZE, Source
from .sampler import SourceSearch
from .waveform import Overlaps, harmonics, log_mean_exp, over_phases, overlaps

_LEVEL, _LOUDEST = 0.95, 1e-11
_ANGLES, _NOISE_DRAWS, _STRAINS, _PHASES, _MOST_FREQUENCIES = 128, 8, 14, 8, 48
_REACH = 7.0  # in S/N, beyond that of the best match


def strain_limits(search: SourceSearch, frequencies: Array, ra: Array, dec: Array) -> tuple[Array, Array]:
    """By frequency and direction; and by frequency, for a binary that may be in any of the directions."""
    rng = stream(search.seed, "limits")
    states = search.quiet[
        np.resize(spread_rows(len(search.quiet), _NOISE_DRAWS), 1 if search.noise.is_fixed else _NOISE_DRAWS)
    ]
    grams = [search.grams_at(state, None, rng) for state in states]
    blocks = np.array_split(np.arange(len(ra)), -(-len(ra) // 96))
    jobs = [(frequency, ra[block], dec[block]) for frequency in frequencies for block in blocks]
    found = np.concatenate(parallel_map(partial(_posteriors, search, grams), jobs, search.jobs, "Limits"))
    found = found.reshape(len(frequencies), len(ra), 2, -1)
    by_place = np.array([[_quantile(*each) for each in own] for own in found])
    return by_place, np.array([_quantile(own[:, 0].ravel(), own[:, 1].ravel()) for own in found])


def _quantile(strains: Array, log_weights: Array) -> float:
    order = np.argsort(strains)
    weights = np.exp(log_weights[order] - log_weights.max())
    return float(np.interp(_LEVEL, (weights.cumsum() - weights / 2) / weights.sum(), strains[order]))


def _posteriors(search: SourceSearch, grams: list[Array], job: tuple[float, Array, Array]) -> Array:
    """For each direction, strains and ln of their weights."""
    from scipy.stats import qmc

    (frequency, ra, dec), geometry, rng = job, search.geometry, stream(search.seed, "angles")
    points = np.zeros((_ANGLES, 8))
    points[:, [INCLINATION, POLARISATION, PHASE, MASS, SIZE]] = qmc.Sobol(5, seed=rng).random(_ANGLES)
    source = search.prior.source(points)._replace(frequency=np.full(_ANGLES, frequency), log10_h=np.zeros(_ANGLES))
    kept = search.prior.keeps(source)
    source, offsets = Source(*(each[kept | ~kept.any()] for each in source)), points[kept | ~kept.any(), SIZE]
    distances = (
        geometry.distances + geometry.distance_errors * rng.standard_normal((len(offsets), len(grams[0])))
    ).clip(0.01)
    ageing = source.chirp[:, None] * KILOPARSEC * distances
    lowest = (1 + 2 * ageing.max()) ** -0.375
    ratios = np.linspace(1, lowest, int(min(2 + 8 * (1 - lowest) * frequency * geometry.span, _MOST_FREQUENCIES)))
    waves = np.exp(2j * np.pi * frequency * np.outer(ratios, geometry.nodes)) * ratios[:, None] ** (-1 / 3)
    tables = [overlaps(each, waves[:1], np.broadcast_to(waves, (1, len(each), *waves.shape))) for each in grams]
    stacked, noise, pulsars = (
        [np.concatenate(each) for each in zip(*tables, strict=True)],
        np.arange(len(offsets))[:, None] % len(grams),
        np.arange(len(grams[0])),
    )
    found = []
    for direction, responses in zip(
        sky.directions(ra, dec), sky.wave_responses(geometry.positions, ra, dec).transpose(2, 0, 1), strict=True
    ):
        slowed = (1 + ageing * (1 - geometry.positions @ direction)) ** -0.375
        nearest = (
            np.rint((1 - slowed) / max(1 - lowest, 1e-12) * (len(ratios) - 1)).astype(int).clip(0, len(ratios) - 1)
        )
        products = Overlaps(
            *(each[noise, pulsars] for each in stacked[:3]),
            *(each[noise, pulsars, nearest][..., None] for each in stacked[3:]),
        )
        found.append(_over_strains(geometry.amplitudes(source, responses), products, offsets))
    return np.array(found)


def _over_strains(c: Array, products: Overlaps, offsets: Array) -> Array:
    """Strains and ln of their weights. `c` is for a strain of one, by draw and pulsar.

    Each draw's strains reach as far as its own S/N needs. At a given phase of the pulsar term, ln L is a parabola in
    the strain, so two strains give all the others.
    """
    power = np.sum(np.abs(c) ** 2 * products.ee_bar, axis=1) / 2
    best_snr = np.abs(np.sum(c * products.xe, axis=1)) / np.sqrt(power)
    reach = np.minimum((_REACH + best_snr) / np.sqrt(power), _LOUDEST)
    half, whole = (
        np.moveaxis(over_phases(*harmonics(share * reach[:, None] * c, products), _PHASES)[0][:, :, 0], -1, 0)
        for share in (0.5, 1.0)
    )
    linear, square = (np.ascontiguousarray(each, np.float32) for each in (4 * half - whole, 2 * whole - 4 * half))
    shares = (np.arange(_STRAINS)[:, None] + offsets) / _STRAINS
    log_likelihoods = [
        log_mean_exp(share * (linear + share * square), (0,)).sum(axis=-1)
        for share in shares[..., None].astype(np.float32)
    ]
    return np.array([(reach * shares).ravel(), (log_likelihoods + np.log(reach)).ravel()])
