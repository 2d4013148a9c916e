"""Whether parts of the data agree on the common signal, given that they share a sky and some pulsars.

Each part gives three estimates of the common power: from each pulsar by itself, from Hellings-Downs correlations
and from a monopole. Their differences are ranked among simulations in which all parts see one and the same
background, and each pulsar has one and the same noise in all its parts.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...data.patterns import cross_pattern
from ...engine.array import Reducer
from ...noise.model import common_power_law
from ...support.seeds import stream
from ...support.types import Array
from ..inputs.analysed_array import AnalysedArray

_SIMULATIONS, _USUAL_MODES = 2000, 14


def agreement_p_value(analysed: AnalysedArray, parts: Sequence[Mapping[str, Array]]) -> float:
    """Each part has the rows of its TOAs, by pulsar."""
    model, rng = analysed.model, stream(analysed.seed, "parts")
    basis = analysed.fourier_basis(None, _USUAL_MODES)
    common = model.common if model.fourier_modes else common_power_law(basis, model.amplitude, model.gamma)
    scales, template = np.sqrt(common.variances()), np.sqrt(common_power_law(basis, 1.0, model.gamma).variances())
    cross = cross_pattern(analysed.pattern, model.positions)
    sky = _root(cross + np.eye(len(cross))) @ rng.standard_normal((len(cross), basis.size * _SIMULATIONS))
    # By part, pulsar and mode; the data come first, and then the simulations.
    X, Z = (
        np.zeros((len(parts), len(cross), basis.size, 1 + _SIMULATIONS)),
        np.zeros((len(parts), len(cross), basis.size, basis.size)),
    )
    for index, pulsar in enumerate(model.pulsars):
        own = [each for each in model.noise[pulsar.name].processes if each.is_diagonal]
        coefficients = [
            sky[index].reshape(basis.size, -1),
            *(rng.standard_normal((each.resolved_basis.size, _SIMULATIONS)) for each in own),
        ]
        for part, rows in ((at, each[pulsar.name]) for at, each in enumerate(parts) if pulsar.name in each):
            processes = [each for each in model.processes(pulsar) if each not in own]
            reduced = Reducer()(
                pulsar.take(rows), model.noise[pulsar.name], processes, [basis, *(each.resolved_basis for each in own)]
            )
            reduced = reduced.absorb([*own, common])
            filters = reduced.columns(basis) * template
            responses = np.hstack(
                [
                    filters.T @ reduced.columns(basis) * scales,
                    *(filters.T @ each.factor(reduced.columns(each.resolved_basis)) for each in own),
                ]
            )
            Z[part, index] = filters.T @ filters
            rest = _root(Z[part, index] - responses @ responses.T) @ rng.standard_normal((basis.size, _SIMULATIONS))
            X[part, index] = np.column_stack([filters.T @ reduced.data, responses @ np.vstack(coefficients) + rest])
    patterns = [np.eye(len(cross)), cross, 1 - np.eye(len(cross))]
    powers = np.array([[_power(own, squares, each) for each in patterns] for own, squares in zip(X, Z, strict=True)])
    differences = (powers[1:] - powers[0]).reshape(-1, 1 + _SIMULATIONS)
    differences = (differences - differences[:, 1:].mean(axis=1, keepdims=True)) / differences[:, 1:].std(
        axis=1, keepdims=True
    )
    distances = np.sum(differences * (np.linalg.pinv(np.cov(differences[:, 1:]), 1e-8) @ differences), axis=0)
    return float(np.mean(distances >= distances[0]))


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))


def _power(X: Array, Z: Array, pattern: Array) -> Array:
    flat = Z.reshape(len(Z), -1)
    return np.einsum("aks,aks->s", X, np.tensordot(pattern, X, 1)) / np.sum(pattern**2 * (flat @ flat.T))
