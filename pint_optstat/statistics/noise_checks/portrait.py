"""One pulsar under its noise model: each value with its error, and what each term makes of the residuals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...inference.posterior.likelihood import PulsarLikelihood
from ...inference.posterior.posterior import Posterior
from ...inference.sampling.sampler import glimpse
from ...inference.search import outliers
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.parameters import key_of
from ...noise.process import Process
from ...noise.white import WhiteNoise, WhiteTerm
from ...support.types import Array

_SWEEPS = 120
_LEVELS = (0.16, 0.84)


class Value(NamedTuple):
    """A parameter's fitted value, and the range that holds 68% of its posterior."""

    name: str
    value: float
    low: float
    high: float


class Portrait(NamedTuple):
    """`draws` are of the processes' parameters. `residuals` and each term's `series` are in seconds, by TOA."""

    name: str
    values: list[Value]
    draws: dict[str, Array]
    mjds: Array
    frequencies: Array
    residuals: Array
    weights: Array
    is_outlier: Array
    series: dict[str, Array]


def portrait(pulsar: Pulsar, noise: PulsarNoise, common: Process, chain: Mapping[str, Array], seed: int) -> Portrait:
    """The processes' errors come from the `chain`, or if that is empty from a short one at this common process."""
    common = replace(
        common, priors=tuple((a.name, (b, b)) for a, b in zip(common.parameters, common.values, strict=True))
    )
    posterior = Posterior([pulsar], NoiseModel({pulsar.name: noise}), common, jobs=1)
    free = np.flatnonzero(np.ptp(posterior.bounds, axis=1))
    columns = [posterior.columns[index] for index in free]
    if not all(column in chain for column in columns):
        chain = dict(zip(posterior.columns, glimpse(posterior, _SWEEPS, seed).T, strict=True))
    draws = {column.removeprefix(f"{pulsar.name}_"): chain[column] for column in columns}
    values = [
        Value(name, float(posterior.stated[index]), *np.quantile(own, _LEVELS).tolist())
        for index, (name, own) in zip(free, draws.items(), strict=True)
    ]
    likelihood = PulsarLikelihood(pulsar, noise, common)
    residuals, series, sizes = _reconstruction(likelihood, noise, common)
    values, toas = [*values, *sizes, *_white_values(likelihood, noise)], len(pulsar.times)
    seen, marks = pulsar.observations or pulsar, outliers.marked(pulsar, noise)
    series = {name: own[:toas] for name, own in series.items()}
    weights = 1 / WhiteNoise(pulsar, noise.white).variances[:toas]
    return Portrait(
        pulsar.name, values, draws, seen.times / DAY, seen.frequencies, residuals[:toas], weights, marks, series
    )


def _reconstruction(
    likelihood: PulsarLikelihood, noise: PulsarNoise, common: Process
) -> tuple[Array, dict[str, Array], list[Value]]:
    """The residuals after the timing fit, each term's posterior mean, and the size of each term of one column."""
    pulsar, precision = likelihood.pulsar, likelihood.precision(noise)
    series, sizes = {term.name or term.shape: term.delay(pulsar) for term in noise.waveforms}, []
    for process in (*noise.processes, common):
        factor = process.factor(process.resolved_basis.columns(pulsar))
        series["common process" if process is common else process.name] = factor @ (factor.T @ precision.data)
        if factor.shape[1] == 1 and not process.is_diagonal:
            sigma, explained = process.root(process.values)[0, 0], precision.between(sparse.csr_array(factor.T))[0, 0]
            size, error = sigma * float(factor[:, 0] @ precision.data), sigma * np.sqrt(max(1 - explained, 0))
            sizes.append(Value(f"{process.name}_size", size, size - error, size + error))
    roots = np.sqrt(precision.inverse.weights)
    design = pulsar.data_design * roots[:, None]
    design /= np.linalg.norm(design, axis=0).clip(1e-300)
    fitted = design @ np.linalg.lstsq(design, (pulsar.data - sum(series.values())) * roots, rcond=1e-10)[0]
    return pulsar.data - fitted / roots, series, sizes


def _white_values(likelihood: PulsarLikelihood, noise: PulsarNoise) -> list[Value]:
    """Errors from the curvature of ln L at the fit, with the processes held."""
    best, bounds, scales = likelihood.parameters_of(noise), likelihood.bounds, likelihood.scales
    free = [index for index in range(len(noise.white)) if np.ptp(bounds[index])]
    steps, slopes = np.eye(len(best))[free] * 0.1 / scales, likelihood(best)[1]
    curvature = np.reshape(
        [(slopes - likelihood(best + step)[1])[free] / step.max() for step in steps], (len(free),) * 2
    )
    levels, directions = np.linalg.eigh((curvature + curvature.T) / 2 / np.outer(scales[free], scales[free]))
    errors = np.sqrt(directions**2 @ (1 / levels.clip(1e-3))) / scales[free]
    named, values = noise.with_named_white().white, []

    def value_at(index: int, change: float) -> float:
        moved = (best + change * (np.arange(len(best)) == index)).clip(*bounds.T)
        term: WhiteTerm = likelihood.noise_at(moved).white[index]
        return float(term.values[0])

    for index, error in zip(free, errors, strict=True):
        name = key_of(named[index].name, named[index].parameters[0].name)
        values.append(Value(name, float(named[index].values[0]), value_at(index, -error), value_at(index, error)))
    return values
