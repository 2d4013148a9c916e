"""Whether the releases that share a pulsar see the same achromatic signal in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...engine.design import post_fit, quadratic
from ...engine.qr import triangle
from ...engine.whitener import Whitener
from ...noise.bases import FourierBasis
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.timing_columns import over_all_data
from ...support.types import Array
from ..distributions.quadratic_form import QuadraticForm

_STEPS = 96
_TESTED_EVERY = 4
_CURVE_POINTS = 80
_CURVE_MODES = 60
_ROUNDING = 1e-9  # of the steps' power; with no more than this apart, the releases cannot be compared


class Agreement(NamedTuple):
    """`p_value` is NaN where the releases do not overlap in time. The rest describes the likeliest single step."""

    p_value: float
    release: str | None = None
    step_mjd: float = np.nan
    step_size: float = np.nan
    step_sigma: float = np.nan


def _overlap(pulsar: Pulsar) -> Array:
    """The sorted times of the TOAs that lie within the spans of two releases or more."""
    spans = [pulsar.times[rows] for rows in pulsar.release_rows().values()]
    inside = np.sum([(pulsar.times >= own.min()) & (pulsar.times <= own.max()) for own in spans], axis=0) > 1
    return np.sort(pulsar.times[inside])


def agreement(pulsar: Pulsar, noise: PulsarNoise, processes: Sequence[Process]) -> Agreement:
    """The score test for a random walk in each release's TOAs alone, with any walk that all share fitted out."""
    days = np.unique(_overlap(pulsar) // DAY)
    if len(days) < 2 * _TESTED_EVERY:
        return Agreement(np.nan)
    knots = DAY * np.unique(days[np.linspace(1, len(days) - 1, _STEPS).astype(int)])
    rows = pulsar.release_rows()
    whitener = Whitener(pulsar, noise, processes)
    in_release = over_all_data(pulsar, np.column_stack(list(rows.values())))
    steps = [whitener.slow_block(own, lambda times: 1.0 * (times[:, None] >= knots)) for own in in_release.T]
    whitened = whitener.products([*steps, whitener.block(noise.corrected(pulsar)[:, None])])
    data, columns = whitened[:, -1], whitened[:, :-1].reshape(len(whitened), len(rows), len(knots))
    tested = columns[:, :, _TESTED_EVERY // 2 :: _TESTED_EVERY]
    apart = post_fit(tested.sum(axis=1), tested.reshape(len(data), -1), np.ones(len(data)))
    weights = np.linalg.svd(apart, compute_uv=False) ** 2
    if weights.max() <= _ROUNDING * np.sum(tested**2):
        return Agreement(np.nan)
    p_value = QuadraticForm(weights[weights > 1e-12 * weights.max()]).survival(float(np.sum((data @ apart) ** 2)))
    along, power = np.tensordot(data, columns, 1), np.sum(columns**2, axis=0).clip(1e-300)
    release, knot = np.unravel_index(np.argmax(along**2 / power), along.shape)
    size, sigma = along[release, knot] / power[release, knot], power[release, knot] ** -0.5
    return Agreement(p_value, list(rows)[release], knots[knot] / DAY, size, sigma)


def achromatic_signals(
    pulsar: Pulsar, parts: Mapping[str, Pulsar], noise: PulsarNoise, processes: Sequence[Process]
) -> dict[str, tuple[Array, Array, Array]]:
    """For each release, MJDs and the mean and error of the shared processes, from its `parts` of the TOAs alone.

    Each release fits its own spin, so a quadratic is taken off over the span that they share.
    """
    shared = [
        process
        if isinstance(process.basis, FourierBasis)
        else replace(process, basis=FourierBasis(pulsar.span, _CURVE_MODES))
        for process in processes
        if process.achromatic and not process.spectrum.in_time
    ]
    own_processes, overlap, curves = (
        [process for process in processes if not process.achromatic or process.spectrum.in_time],
        _overlap(pulsar),
        {},
    )
    for release, part in parts.items():
        grid = np.linspace(part.times.min(), part.times.max(), _CURVE_POINTS)
        bases = [process.fourier for process in shared]
        reduced = Whitener(part, noise, own_processes).roughly_reduced(bases, noise.corrected(part))
        factors = np.hstack([reduced.factor(process) for process in shared])
        whitened = np.column_stack([factors, reduced.data])
        upper = triangle(np.vstack([whitened, np.eye(factors.shape[1], factors.shape[1] + 1)]))[:-1]
        inside = (grid >= overlap[0]) & (grid <= overlap[-1]) if len(overlap) else np.zeros(len(grid), bool)
        waves = np.hstack([process.factor(process.fourier.waves(grid)) for process in shared])
        waves = post_fit(quadratic(grid), waves, np.where(inside | (inside.sum() < 8), 1.0, 1e8))
        spread = np.linalg.solve(upper[:, :-1].T, waves.T)
        curves[release] = grid / DAY, upper[:, -1] @ spread, np.linalg.norm(spread, axis=0)
    return curves
