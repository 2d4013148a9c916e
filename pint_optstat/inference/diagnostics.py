"""Split, rank-normalised R-hat and effective sample size (Vehtari et al., arXiv:1903.08008)."""

import numpy as np
from scipy.special import ndtri

from ..conventions import Array


def convergence(chains: Array) -> tuple[float, float]:
    """The effective sample size and R-hat of one parameter, from an array of (chain, step)."""
    length = chains.shape[1] // 2
    if length < 2:
        return np.nan, np.nan
    halves = np.concatenate([chains[:, :length], chains[:, -length:]])
    _, value_of, repeats = np.unique(halves, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(repeats) - (repeats - 1) / 2)[value_of].reshape(halves.shape)
    scores = ndtri((ranks - 3 / 8) / (halves.size + 1 / 4))
    centred = scores - scores.mean(axis=1, keepdims=True)
    autocovariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * length)) ** 2)[:, :length].mean(axis=0) / length
    within = autocovariance[0] * length / (length - 1)
    if within < 1e-20:
        return 1.0, np.inf
    total = autocovariance[0] + scores.mean(axis=1).var(ddof=1)
    correlations = 1 - (within - autocovariance) / total
    return halves.size / _geyer_time(correlations), float(np.sqrt(total / within))


def autocorrelation_time(series: Array) -> float:
    """How many steps of one series count as one for its mean."""
    centred = series - series.mean()
    if len(series) < 4 or not centred.any():
        return 1.0
    autocovariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(series))) ** 2)[: len(series)]
    return _geyer_time(autocovariance / autocovariance[0])


def _geyer_time(correlations: Array) -> float:
    """Geyer's rule: sums of neighbouring lags, kept while positive and made to fall."""
    sums = np.minimum.accumulate(correlations[: len(correlations) // 2 * 2].reshape(-1, 2).sum(axis=1)).clip(0)
    return float(max(2 * sums.sum() - 1, 1.0))
