"""95% limits on a binary's strain, which has a uniform prior here, by frequency and direction.

All else is summed over quasi-random draws: the binary's angles and chirp mass, the pulsars' distances, and the noise.
Each of the two terms keeps its own frequency over the span.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ...data import sky
from ...data.units import KILOPARSEC
from ...support.parallel import parallel_map
from ...support.seeds import stream
from ...support.types import Array
from ..chain import spread_rows
from .geometry import NEAREST_PULSAR, Geometry
from .prior import INCLINATION, MASS, PHASE, POLARISATION, SIZE, Source, SourcePrior
from .sampler import SourceSearch
from .waveform import Overlaps, Whitening, harmonics, log_mean_exp, overlaps

_LEVEL, _LOUDEST = 0.95, 1e-11
_BINARIES, _NOISE_DRAWS, _STRAINS, _PHASES = 128, 8, 14, 8  # that are summed over
_TABLE_ROWS_A_CYCLE, _MOST_TABLE_ROWS = 8, 48  # frequencies of the pulsar term
_DIRECTIONS_A_JOB = 96
_REACH = 7.0  # in S/N, beyond that of the best match


def strain_limits(search: SourceSearch, frequencies: Array, ra: Array, dec: Array) -> tuple[Array, Array]:
    """The limits by frequency and direction; and by frequency, for a binary that may be in any of the directions.

    Args:
        search: whose draws of the noise without a binary are used.
        frequencies: in Hz.
        ra: right ascensions, in radians.
        dec: their declinations.
    """
    rng, noise = stream(search.seed, "limits"), search.noise
    rows = np.resize(spread_rows(len(noise.quiet), _NOISE_DRAWS), 1 if noise.is_fixed else _NOISE_DRAWS)
    whitenings = [search.whitening(state, noise.no_waveforms, rng) for state in noise.quiet[rows]]
    blocks = np.array_split(np.arange(len(ra)), math.ceil(len(ra) / _DIRECTIONS_A_JOB))
    jobs = [(frequency, ra[block], dec[block]) for frequency in frequencies for block in blocks]
    posteriors = partial(_posteriors, search.geometry, search.prior, whitenings, search.seed)
    by_job = parallel_map(posteriors, jobs, search.jobs, "Limits")
    # More binaries merge at a high frequency, so each frequency has its own count of strains.
    found = [np.concatenate(by_job[start : start + len(blocks)]) for start in range(0, len(jobs), len(blocks))]
    by_place = [[_quantile(strains, log_weights) for strains, log_weights in own] for own in found]
    anywhere = [_quantile(own[:, 0].ravel(), own[:, 1].ravel()) for own in found]
    return np.array(by_place), np.array(anywhere)


def _quantile(strains: Array, log_weights: Array) -> float:
    order = np.argsort(strains)
    weights = np.exp(log_weights[order] - log_weights.max())
    shares_below = (weights.cumsum() - weights / 2) / weights.sum()
    return float(np.interp(_LEVEL, shares_below, strains[order]))


def _binaries(prior: SourcePrior, frequency: float, rng: np.random.Generator) -> tuple[Source, Array]:
    """Quasi-random binaries of unit strain; and for each a share of a step, by which its grid of strains is offset."""
    from scipy.stats import qmc

    points = np.zeros((_BINARIES, 8))
    points[:, [INCLINATION, POLARISATION, PHASE, MASS, SIZE]] = qmc.Sobol(5, seed=rng).random(_BINARIES)
    sources = prior.source(points)._replace(frequency=np.full(_BINARIES, frequency), log10_h=np.zeros(_BINARIES))
    is_kept = prior.keeps(sources)
    rows = np.flatnonzero(is_kept | ~is_kept.any())
    return sources.take(rows), points[rows, SIZE]


def _table(geometry: Geometry, whitenings: list[Whitening], frequency: float, ratios: Array) -> Overlaps:
    """By noise draw and pulsar, for pulsar terms whose frequencies are these `ratios` of the Earth term's."""
    ratios = np.append(1, ratios)[:, None]
    phases = 2 * np.pi * frequency * ratios * geometry.nodes
    chirps = np.stack([np.cos(phases), np.sin(phases)], axis=1) * ratios[..., None] ** (-1 / 3)
    by_draw = [overlaps(each, chirps[None, None]) for each in whitenings]
    return Overlaps(*map(np.concatenate, zip(*by_draw, strict=True)))


def _posteriors(
    geometry: Geometry, prior: SourcePrior, whitenings: list[Whitening], seed: int, job: tuple[float, Array, Array]
) -> Array:
    """For each direction of the job, strains and ln of their weights."""
    (frequency, ra, dec), rng = job, stream(seed, "angles")
    sources, offsets = _binaries(prior, frequency, rng)
    sigmas = rng.standard_normal((len(offsets), len(geometry.positions)))
    distances = (geometry.distances + geometry.distance_errors * sigmas).clip(NEAREST_PULSAR)
    ageing = sources.chirp[:, None] * KILOPARSEC * distances  # the light's travel time, over the time to the merger

    widest_drop = 1 - (1 + 2 * ageing.max()) ** -0.375  # of the frequency, in a pulsar opposite the source
    count = int(min(2 + _TABLE_ROWS_A_CYCLE * widest_drop * frequency * geometry.span, _MOST_TABLE_ROWS))
    table = _table(geometry, whitenings, frequency, np.linspace(1, 1 - widest_drop, count))
    noise_draws = np.arange(len(offsets))[:, None] % len(whitenings)
    pulsars = np.arange(len(geometry.positions))
    of_earth = [each[noise_draws, pulsars] for each in table[:3]]

    found = []
    every_response = sky.wave_responses(geometry.positions, ra, dec).transpose(2, 0, 1)
    for direction, responses in zip(sky.directions(ra, dec), every_response, strict=True):
        drops = 1 - (1 + ageing * (1 - geometry.positions @ direction)) ** -0.375
        nearest = np.rint(drops / max(widest_drop, 1e-12) * (count - 1)).astype(int).clip(0, count - 1)
        of_pulsar = [each[noise_draws, pulsars, nearest][..., None] for each in table[3:]]
        found.append(_over_strains(geometry.amplitudes(sources, responses), Overlaps(*of_earth, *of_pulsar), offsets))
    return np.array(found)


def _over_strains(c: Array, products: Overlaps, offsets: Array) -> Array:
    """Strains and ln of their weights. `c` is for a strain of one, by binary and pulsar.

    Each binary's strains reach as far as its own S/N needs. At a given phase of the pulsar term, ln L is a parabola in
    the strain, so two strains give all the others.
    """
    snr_a_strain = np.sqrt(np.sum(np.abs(c) ** 2 * products.ee_bar, axis=1) / 2)
    best_snr = np.abs(np.sum(c * products.xe, axis=1)) / snr_a_strain
    reach = np.minimum((_REACH + best_snr) / snr_a_strain, _LOUDEST)
    at_half, at_whole = (
        harmonics(share * reach[:, None] * c, products).over_phases(_PHASES)[0][..., 0] for share in (0.5, 1.0)
    )
    linear, square = 4 * at_half - at_whole, 2 * at_whole - 4 * at_half
    shares = (np.arange(_STRAINS)[:, None] + offsets) / _STRAINS
    log_likelihoods = [
        log_mean_exp(share * (linear + share * square), axis=0).sum(axis=-1)
        for share in shares[..., None].astype(np.float32)
    ]
    return np.array([(reach * shares).ravel(), (log_likelihoods + np.log(reach)).ravel()])
