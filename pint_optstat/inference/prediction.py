"""New TOAs, each epoch scored against what the older ones predict: timing model, noise and all."""

from typing import NamedTuple

import numpy as np

from ..data.pulsar import Pulsar
from ..data.units import DAY
from ..engine.plan import whitener_of
from ..noise.continuous import continuous
from ..noise.model import PulsarNoise
from ..noise.timing_columns import over_all_data
from ..noise.weights import data_times
from ..support.types import Array
from .timing_fit import with_columns

_NOTHING_LEFT = 1e-10  # of an eigenvalue or a variance, beside that of the errors alone


class NewEpoch(NamedTuple):
    """One backend's TOAs of one day. `sigma` is zero where a new parameter, such as its own DMX, absorbs all."""

    mjd: float
    backend: str
    seconds: float
    sigma: float
    rows: Array


def scored_epochs(pulsar: Pulsar, noise: PulsarNoise, is_new: Array) -> list[NewEpoch]:
    """A parameter that only new TOAs constrain is fitted to all of them that it touches, and what remains is scored.

    Args:
        pulsar: all of its TOAs, old and new.
        noise: its model, with any common process.
        is_new: a mask of the TOAs to score.
    """
    seen, backends = pulsar.observations or pulsar, pulsar.backends
    keys = (seen.times // DAY * len(backends.values) + backends.codes)[is_new]
    epochs = [np.flatnonzero(is_new)[keys == key] for key in np.unique(keys)]
    offsets = np.zeros((len(pulsar.times), len(epochs)))
    for column, rows in enumerate(epochs):
        offsets[rows, column] = 1
    is_old = np.append(~is_new, ~is_new[pulsar.dm.rows] if pulsar.dm else []).astype(bool)
    design = pulsar.data_design
    is_fresh = ~design[is_old].any(axis=0) & design.any(axis=0)
    known = with_columns(pulsar, np.array(pulsar.parameters)[~is_fresh].tolist())
    # A Fourier basis is periodic, and would predict the first TOAs again.
    looking_ahead = noise.with_terms(*(continuous(each, float(np.ptp(data_times(pulsar)))) for each in noise.processes))
    whitener = whitener_of(known, looking_ahead)

    columns = np.hstack([over_all_data(pulsar, offsets), design[:, is_fresh]])
    weights = 1 / whitener.white.variances
    columns /= np.sqrt(weights @ columns**2)
    whitened = whitener(np.column_stack([columns, noise.corrected(pulsar)]))
    information = whitened[:, :-1].T @ whitened[:, :-1]
    products = whitened[:, :-1].T @ whitened[:, -1]

    # The fit with an offset for each epoch, less that with the fresh parameters alone. It is its own covariance.
    remainder, fresh = _inverse(information), slice(len(epochs), None)
    remainder[fresh, fresh] -= _inverse(information[fresh, fresh])
    epoch_weights = offsets.T * weights[: len(offsets)]
    means = epoch_weights / epoch_weights.sum(axis=1, keepdims=True) @ columns[: len(offsets)]
    seconds = means @ remainder @ products
    variances = np.vecdot(means @ remainder, means)
    is_left = variances * epoch_weights.sum(axis=1) > 1e4 * _NOTHING_LEFT
    sigmas = np.where(is_left, seconds / np.sqrt(np.abs(variances) + 1e-300), 0.0)
    return [
        NewEpoch(
            float(seen.times[rows].mean() / DAY), str(backends.values[backends.codes[rows[0]]]), offset, sigma, rows
        )
        for rows, offset, sigma in zip(epochs, seconds.tolist(), sigmas.tolist(), strict=True)
    ]


def _inverse(information: Array) -> Array:
    levels, directions = np.linalg.eigh(information)
    kept = directions[:, levels > _NOTHING_LEFT]
    return kept / levels[levels > _NOTHING_LEFT] @ kept.T
