"""Posterior draws of each pulsar's red noise and the common process, with white noise fixed.

A pulsar's red noise is held as two quantiles of its grid posterior at the nearest tabulated common point. When
the common process moves the quantiles stay, so every pulsar follows it at once, and the chain mixes as though the
red noise were integrated out. Each move is accepted on the true likelihood: the grids set the speed, not the answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..conventions import DEFAULT_GAMMA, DEFAULT_RED_MODES, Array
from ..engine.array import fourier_basis, prepare
from ..errors import Note, require
from ..noise.model import RED_NOISE, NoiseModel
from ..noise.spectra import check_gamma
from ..parallel import parallel_map
from ..pulsar import Pulsar, time_range
from ..seeds import stream
from . import priors, red_grid
from .chain import Chain, spread_rows
from .common import CommonProcess
from .diagnostics import convergence

CHAINS = 4
GOOD_R_HAT = 1.05
GOOD_SAMPLE_SIZE = 200
_WARM_UP_SWEEPS = 100
_MOST_ROUNDS = 16
_STEP_SCALES = (0.1, 0.5, 1.0, 1.0, 1.0, 3.0)


class _Tables:
    """Each pulsar's grid posterior at each tabulated common point, as cumulative distributions."""

    def __init__(self, common: CommonProcess) -> None:
        from scipy.ndimage import uniform_filter

        self.metric = np.array([[1.0, 0.0], [common.tilt, 0.15]])
        self.nodes = np.array(list(common.grids)) @ self.metric
        grids = np.array(list(common.grids.values()))
        grids = np.exp(grids - grids.max(axis=(2, 3), keepdims=True))
        # A blur and a floor keep the proposal wider than the posterior, so that no chain gets stuck in a corner.
        grids = 0.85 * grids + 0.15 * uniform_filter(grids, (1, 1, 3, 3), mode="nearest").clip(0) + 1e-8
        self.cells = grids / grids.sum(axis=(2, 3), keepdims=True)
        self.by_amplitude = self.cells.sum(axis=3)

    def red_noise(self, point: Array, quantiles: Array) -> tuple[Array, Array]:
        """(log10 A, γ) of each pulsar at these quantiles, and the log of the proposal's density there."""
        node = np.argmin(np.sum((self.nodes - point @ self.metric) ** 2, axis=1))
        pulsars = np.arange(len(quantiles))
        rows, along = _invert(self.by_amplitude[node], quantiles[:, 0])
        cells = self.cells[node, pulsars, rows]
        columns, across = _invert(cells, quantiles[:, 1])
        red = red_grid.LOWER + red_grid.CELL * np.column_stack([rows + along, columns + across])
        return red, np.log(cells[pulsars, columns])


def _invert(masses: Array, quantiles: Array) -> tuple[Array, Array]:
    """For each row of masses, the cell that holds the quantile, and how far into it that lies."""
    cumulative = masses.cumsum(axis=1)
    targets, rows = quantiles * cumulative[:, -1], np.arange(len(masses))
    cells = np.sum(cumulative[:, :-1] < targets[:, None], axis=1)
    return cells, (1 - (cumulative[rows, cells] - targets) / masses[rows, cells]).clip(0, 1)


class _Walker(NamedTuple):
    point: Array
    rng: np.random.Generator
    quantiles: Array


def _walk(common: CommonProcess, tables: _Tables, step: Array, sweeps: int, walker: _Walker) -> tuple[_Walker, Array]:
    """Rows of (common point, each pulsar's red noise), one for each sweep."""
    point, rng, quantiles = walker

    def weigh(point: Array, quantiles: Array) -> tuple[Array, Array]:
        red, log_density = tables.red_noise(point, quantiles)
        return red, common.log_likelihoods(red, point) - log_density

    red, weights = weigh(point, quantiles)
    rows = np.empty((sweeps, 2 + red.size))
    with np.errstate(invalid="ignore"):
        for row in rows:
            fresh = rng.random(quantiles.shape)
            new_red, new_weights = weigh(point, fresh)
            accepted = new_weights - weights > -rng.exponential(size=len(weights))
            quantiles, red = np.where(accepted[:, None], fresh, quantiles), np.where(accepted[:, None], new_red, red)
            weights = np.where(accepted, new_weights, weights)
            for _ in range(2):
                proposal = point + _STEP_SCALES[rng.integers(len(_STEP_SCALES))] * step @ rng.standard_normal(2)
                if np.all((proposal >= common.lower) & (proposal <= common.upper)):
                    new_red, new_weights = weigh(proposal, quantiles)
                    if new_weights.sum() - weights.sum() > -rng.exponential():
                        point, red, weights = proposal, new_red, new_weights
            row[:2], row[2:] = point, red.ravel()
    return _Walker(point, rng, quantiles), rows


class _Sampler:
    def __init__(self, common: CommonProcess, seed: int, jobs: int | None) -> None:
        self.common, self.jobs = common, jobs
        self.free = (common.upper > common.lower).astype(float)
        best = common.best()
        self.step = np.array([[0.1, -0.3 * common.tilt], [0.0, 0.3]]) * self.free
        self.tables = _Tables(common)
        self.walkers = []
        for index in range(CHAINS):
            rng = stream(seed, "sampler", index)
            start = (best + 2 * self.step @ rng.standard_normal(2)).clip(common.lower, common.upper)
            self.walkers.append(_Walker(start, rng, rng.random((len(common.reduced), 2))))

    def run(self, sweeps: int) -> Array:
        job = partial(_walk, self.common, self.tables, self.step, sweeps)
        outcomes = parallel_map(job, self.walkers, self.jobs, "Sampling")
        self.walkers = [walker for walker, _ in outcomes]
        return np.array([rows for _, rows in outcomes])

    def warm_up(self) -> None:
        """Learn the step from pilot runs, and tabulate where they went. Nothing adapts afterwards."""
        for _ in range(3):
            points = self.run(_WARM_UP_SWEEPS)[:, _WARM_UP_SWEEPS // 4 :, :2].reshape(-1, 2)
            spread = np.linalg.cholesky(np.cov(points.T) + 1e-6 * np.eye(2))
            self.step = 2.4 / np.sqrt(self.free.sum()) * spread * np.outer(self.free, self.free)
            places = points @ self.tables.metric
            gaps = np.linalg.norm(places[:, None] - self.tables.nodes, axis=2).min(axis=1)
            for _ in range(int(4 * self.free.sum() ** 1.6)):
                farthest = np.argmax(gaps)
                self.common.log_marginal(points[farthest])
                gaps = np.minimum(gaps, np.linalg.norm(places - places[farthest], axis=1))
            self.tables = _Tables(self.common)
        self.run(_WARM_UP_SWEEPS // 2)


def sample_noise(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    draws: int = 1000,
    *,
    gamma: float | None = DEFAULT_GAMMA,
    modes: int | None = None,
    red_modes: int | None = None,
    span: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Chain:
    """Draw each pulsar's red noise and the common process, holding the rest of `noise` fixed.

    `gamma` None samples the common index too. Both processes are on Fourier modes, as in `fit_noise`. The chains
    run until the common amplitude has about `draws` effective samples (2,000 at most are waited for), and are
    then thinned to `draws` rows.
    """
    require(draws >= 1, f"{draws} draws; give 1 or more")
    check_gamma(DEFAULT_GAMMA if gamma is None else gamma, exact=False)
    pulsars = prepare(pulsars, exact=modes is None)
    basis = fourier_basis(
        DEFAULT_RED_MODES if red_modes is None else red_modes, span or noise.span or time_range(pulsars)[1]
    )
    common = CommonProcess(
        pulsars, noise, basis, basis.modes if modes is None else fourier_basis(modes, basis.span).modes, gamma, jobs
    )
    sampler = _Sampler(common, seed, jobs)
    sampler.warm_up()
    target = min(max(draws, 2 * GOOD_SAMPLE_SIZE), 2000)
    sweeps = max(target // 2, -(-draws // CHAINS))
    history = sampler.run(sweeps)
    for _ in range(_MOST_ROUNDS - 1):
        size, r_hat = convergence(history[:, :, 0])
        if size >= target and r_hat < GOOD_R_HAT:
            break
        history = np.concatenate([history, sampler.run(sweeps)], axis=1)
    names = [
        "gw_log10_A",
        "gw_gamma",
        *(f"{p.name}_{RED_NOISE}_{part}" for p in pulsars for part in ("log10_A", "gamma")),
    ]
    varied = [index for index in range(len(names)) if index != 1 or gamma is None]
    kept = history[:, spread_rows(history.shape[1], -(-draws // CHAINS))]
    sizes, r_hats = np.transpose([convergence(history[:, :, index]) for index in varied])
    # Thinning can only lose samples, so report what the returned rows hold.
    sizes = np.fmin(sizes.clip(max=draws), [convergence(kept[:, :, index])[0] for index in varied])
    labels = [names[index] for index in varied]
    details = {
        "priors": {
            "red_noise_log10_A": priors.RED_LOG_AMPLITUDE,
            "red_noise_gamma": priors.RED_GAMMA,
            "gw_log10_A": priors.COMMON_LOG_AMPLITUDE,
            "gw_gamma": (common.lower[1], common.upper[1]),
        },
        "red_modes": basis.modes,
        "common_modes": common.basis.modes,
        "span": basis.span,
        "seed": seed,
        "chains": CHAINS,
        "sweeps": history.shape[1],
        "effective_sample_size": dict(zip(labels, sizes.tolist(), strict=True)),
        "r_hat": dict(zip(labels, r_hats.tolist(), strict=True)),
    }
    columns = dict(zip(names, kept.reshape(-1, len(names))[:draws].T, strict=True))
    return Chain(columns, details=details, notes=tuple(_poor_mixing(labels, sizes, r_hats)))


def _poor_mixing(labels: list[str], sizes: Array, r_hats: Array) -> list[Note]:
    texts = []
    if not r_hats.max() < GOOD_R_HAT:
        texts.append(f"the chains disagree: R-hat is {r_hats.max():.2f} for {labels[np.argmax(r_hats)]}")
    if not sizes.min() >= GOOD_SAMPLE_SIZE:
        texts.append(f"the effective sample size is only {sizes.min():.0f} for {labels[np.argmin(sizes)]}")
    return [Note("warning", "", f"{text}; ask for more --draws") for text in texts]
