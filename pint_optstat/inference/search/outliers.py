"""TOAs that are more likely junk than noise (Wang and Taylor, arXiv:2112.05698)."""

import numpy as np
from scipy.special import expit

from ...data.pulsar import Pulsar
from ...noise.model import PulsarNoise
from ...noise.selection import Selection
from ...noise.white import WhiteTerm
from ...support.types import Array
from ..posterior.likelihood import Precision
from ..thresholds import JUNK_REACH, JUNK_SHARE

NAME = "outliers"
_NO_WEIGHT = 1e-2  # seconds of EQUAD
_ABSORBED = 1e-6  # of a TOA's weight; with less left, the timing model fits it whatever it is


def marked(pulsar: Pulsar, noise: PulsarNoise) -> Array:
    """Which TOAs this noise gives no weight, as outliers."""
    masks = [term.selection.mask(pulsar) for term in noise.white if term.name == NAME]
    return masks[0] if masks else np.zeros(len(pulsar.times), dtype=bool)


def with_marks(pulsar: Pulsar, noise: PulsarNoise, mask: Array) -> PulsarNoise:
    """With just these TOAs given no weight."""
    places = np.column_stack([pulsar.times, pulsar.frequencies.clip(max=1e9)])[mask]
    fixed = (("log10_tnequad", (-2.0, -2.0)),)
    term = WhiteTerm("tnequad", _NO_WEIGHT, Selection("toas", tuple(places.ravel().tolist())), name=NAME, priors=fixed)
    others = [each for each in noise.white if each.name != NAME]
    return noise.with_white([*others, term] if mask.any() else others)


def outlier_odds(pulsar: Pulsar, noise: PulsarNoise, precision: Precision) -> tuple[Array, Array, Array]:
    """For each TOA, given all the others: the probability that it is junk, its offset in seconds, and its χ².

    Args:
        pulsar: the data.
        noise: its model, in which some TOAs may be marked already.
        precision: under that model.
    """
    count = len(pulsar.times)
    weights = precision.diagonal()[:count]
    usable = weights > _ABSORBED * precision.inverse.weights[:count]
    weights = np.where(usable, weights, 1.0)
    offsets = precision.data[:count] / weights * usable
    variances = (1 / weights - _NO_WEIGHT**2 * marked(pulsar, noise)).clip(1e-20)
    chi2 = offsets**2 / variances
    as_junk = np.log(JUNK_SHARE / (2 * JUNK_REACH))
    as_noise = np.log1p(-JUNK_SHARE) - (chi2 + np.log(2 * np.pi * variances)) / 2
    return expit(as_junk - as_noise) * usable, offsets, chi2


def next_marks(pulsar: Pulsar, noise: PulsarNoise, precision: Precision) -> Array:
    """An outlier drags its neighbours, so only the worst are added at a time, and no two that are close."""
    probabilities, _, chi2 = outlier_odds(pulsar, noise, precision)
    likely, before = probabilities > 0.5, marked(pulsar, noise)
    mask, fresh = before & likely, np.flatnonzero(likely & ~before)
    taken: list[float] = []
    for row in fresh[np.argsort(-chi2[fresh])]:
        is_among_the_worst = chi2[row] > chi2[fresh].max() / 10
        is_apart = all(abs(pulsar.times[row] - time) > pulsar.span / 50 for time in taken)
        if is_among_the_worst and is_apart:
            mask[row] = True
            taken.append(pulsar.times[row])
    return mask
