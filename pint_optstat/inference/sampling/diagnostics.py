"""Split, rank-normalised R-hat and effective sample size (Vehtari et al., arXiv:1903.08008)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...support.errors import Note
from ...support.phrases import some_of
from ...support.types import Array
from ..chain import Chain, spread_rows

GOOD_R_HAT = 1.05
GOOD_SAMPLE_SIZE = 200
LEAVES_SIGNAL_SOUND = "own_noise_only"  # among the values of a warning that only a pulsar's own noise mixes slowly
_HOPELESS_SAMPLE_SIZE = 10  # of the common amplitude, in a chain of at least ten times as many rows
_CHANCE_R_HAT = 10.0
_ROWS_CHECKED = 1000
_FEWEST_ROWS_CHECKED = 8


class UsedColumns(NamedTuple):
    """The names of a chain's columns that the noise model takes."""

    common: Sequence[str]  # the common process's, its amplitude first
    amplitudes: Sequence[str]  # the first parameter of each pulsar's term
    shapes: Sequence[str]  # their other free parameters


class Mixing(NamedTuple):
    """Whether a chain moved enough to be averaged over, and warnings of any lesser fault."""

    mixed: bool
    notes: list[Note]


def convergence(chains: Array) -> tuple[float, float]:
    """The effective sample size and R-hat of one parameter, from an array of (chain, step)."""
    length = chains.shape[1] // 2
    if length < 2:
        return np.nan, np.nan
    halves = np.concatenate([chains[:, :length], chains[:, -length:]])
    scores = _normal_scores(halves)
    autocovariance = _lagged_sums(scores).mean(axis=0) / length
    within = autocovariance[0] * length / (length - 1)
    if within < 1e-20:
        return 1.0, np.inf
    between = scores.mean(axis=1).var(ddof=1)
    total = autocovariance[0] + between
    correlations = 1 - (within - autocovariance) / total
    return halves.size / _geyer_time(correlations), float(np.sqrt(total / within))


def _normal_scores(values: Array) -> Array:
    """The normal deviates that have the values' ranks. Equal values share their mean rank."""
    _, value_of, repeats = np.unique(values, return_inverse=True, return_counts=True)
    mean_ranks = np.cumsum(repeats) - (repeats - 1) / 2
    ranks = mean_ranks[value_of].reshape(values.shape)
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _lagged_sums(series: Array) -> Array:
    """Σ x(t) x(t + lag) about the mean, for each lag along the last axis."""
    length = series.shape[-1]
    spectrum = np.fft.rfft(series - series.mean(axis=-1, keepdims=True), 2 * length)
    return np.fft.irfft(np.abs(spectrum) ** 2)[..., :length]


def autocorrelation_time(series: Array) -> float:
    """How many steps of one series count as one for its mean."""
    if len(series) < 4 or not (series - series.mean()).any():
        return 1.0
    sums = _lagged_sums(series)
    return _geyer_time(sums / sums[0])


def _geyer_time(correlations: Array) -> float:
    """Geyer's (1992) rule: sums of neighbouring lags, kept while positive and made to fall."""
    pairs = correlations[: len(correlations) // 2 * 2].reshape(-1, 2)
    falling = np.minimum.accumulate(pairs.sum(axis=1)).clip(0)
    return float(max(2 * falling.sum() - 1, 1.0))


def mixing_faults(names: Sequence[str], sizes: Array, r_hats: Array, parts: str) -> list[str]:
    """A phrase for each thing that is wrong with a chain's mixing.

    Args:
        names: of the parameters.
        sizes: their effective sample sizes.
        r_hats: their R-hats.
        parts: what R-hat compares, such as "the chains".
    """
    faults = []
    if not r_hats.max() < GOOD_R_HAT:
        faults.append(f"{parts} disagree: R-hat is {r_hats.max():.2f} for {names[int(np.argmax(r_hats))]}")
    if not sizes.min() >= GOOD_SAMPLE_SIZE:
        faults.append(f"the effective sample size is only {sizes.min():.0f} for {names[int(np.argmin(sizes))]}")
    return faults


def distinct_rows(chain: Chain) -> int:
    """How many rows differ from all others. A weighted sum of each row's values stands in for the row."""
    weights = np.sqrt(np.arange(2.0, 2 + len(chain.columns)))
    scaled = (np.nan_to_num(values / (np.abs(values).max() or 1.0)) for values in chain.columns.values())
    return len(np.unique(sum(weight * values for weight, values in zip(weights, scaled, strict=True))))


def check_mixing(chain: Chain, used: UsedColumns) -> Mixing:
    """Hold any chain to the tests that our sampler applies to its own, and look for columns that never move.

    Args:
        chain: ours or another sampler's.
        used: the columns that matter to the result.
    """
    if len(chain) < 2:
        return Mixing(True, [])
    amplitudes = [*used.common[:1], *used.amplitudes]
    frozen = [name for name in (*amplitudes, *used.shapes) if np.ptp(chain[name]) == 0]
    moving = [name for name in (*used.common, *used.amplitudes, *used.shapes) if np.ptp(chain[name]) > 0]
    mixed, faults = not set(frozen) & set(amplitudes), []
    if frozen:
        faults.append(f"the chain's {some_of(frozen)} {'has' if len(frozen) == 1 else 'have'} one value in every draw")
    if moving and len(chain) >= _FEWEST_ROWS_CHECKED:
        rows = spread_rows(len(chain), _ROWS_CHECKED)
        checked = moving[:1] if chain.sampler.r_hat else moving  # our sampler has reported on its own already
        sizes, r_hats = np.transpose([convergence(np.asarray(chain[name])[None, rows]) for name in checked])
        stuck = len(chain) >= 10 * _HOPELESS_SAMPLE_SIZE and sizes[0] < _HOPELESS_SAMPLE_SIZE
        mixed = mixed and not stuck and distinct_rows(chain) >= min(_HOPELESS_SAMPLE_SIZE, len(chain) / 2)
        # In a short chain the largest of many R-hats passes the bar by chance, by about 1 / effective size.
        r_hats = np.where(r_hats < GOOD_R_HAT + _CHANCE_R_HAT / len(rows), 1.0, r_hats)
        if not chain.sampler.r_hat or not mixed:
            faults += mixing_faults(checked, sizes, r_hats, "the chain's two halves")
    if not mixed and not faults:
        faults.append(f"the chain has only {distinct_rows(chain)} distinct rows")
    return Mixing(mixed, [Note("warning", "", f"{fault}; run the sampler for longer", "chain") for fault in faults])
