"""The Bayes factor for correlations at any strength, by bridge sampling (Meng and Wong 1996) along Γ(λ).

The ends are the uncorrelated and the correlated chain. Where two neighbours overlap little, a chain is put between.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logsumexp

from ...support.errors import Note
from ...support.types import Array
from ..chain import Chain, spread_rows
from ..posterior.correlations import ratios_of_draws
from ..sampling.diagnostics import autocorrelation_time
from .models import CommonModels

_MOST_DRAWS, _DRAWS_BETWEEN, _FEWEST_AT_FAR_END = 1000, 500, 250
_MOST_CHAINS = 9
_ENOUGH_OVERLAP = 0.2  # it is one half between equal posteriors


class Bridged(NamedTuple):
    """ln of the Bayes factor and its error, the λ of each chain, whether all neighbours overlap, and their warnings."""

    log_factor: float
    error: float
    strengths: list[float]
    overlapping: bool
    notes: list[Note]


class Span(NamedTuple):
    """Between two neighbours: ln of their ratio of evidences, and how each draw on either side sways it.

    `overlap` is the share of either posterior that the other has too, and `shared_draws` counts the draws in it.
    """

    log_factor: float
    overlap: float
    below: Array
    above: Array
    shared_draws: float


def span_between(below: Array, above: Array) -> Span:
    """From ln of the upper model's likelihood over the lower's, at the draws of each.

    This is Meng and Wong's best bridge, which leans on the side that has more draws.
    """
    lean = np.log(len(above) / len(below))

    def imbalance(log_factor: float) -> float:
        forward, backward = log_expit(below - log_factor + lean), log_expit(log_factor - lean - above)
        return float(logsumexp(forward) - logsumexp(backward))

    both = np.concatenate([below, above])
    log_factor = brentq(imbalance, both.min() - 1 - abs(lean), both.max() + 1 + abs(lean))
    forward, backward = expit(below - log_factor + lean), expit(log_factor - lean - above)
    sways = [each / max(float(each.mean()), 1e-300) for each in (forward, backward)]
    overlap = max(float(expit(below - log_factor).mean()), 1e-300)
    return Span(log_factor, overlap, sways[0], -sways[1], float(forward.sum()))


def _log_ratios(models: CommonModels, strength: float, states: Array) -> Array:
    X, Z, _ = models.posterior.filtered(states)
    return np.array(ratios_of_draws(X, Z, strength * models.correlations, fourier=True))


def far_end(models: CommonModels) -> Chain:
    """A correlated chain for the bridge alone. An effective draw costs ten times the others', so it has fewer."""
    effective = max(_FEWEST_AT_FAR_END, models.draws // 4)
    return models.between(1.0, min(models.draws, 2 * effective), effective)


def bridge(models: CommonModels, correlated: Chain, ratios: Array | None = None) -> Bridged:
    """The Bayes factor of the correlated model over the uncorrelated one.

    Args:
        models: the uncorrelated chain, and the means to sample at any other λ.
        correlated: a chain at λ = 1.
        ratios: ln Λ at each of the uncorrelated chain's draws, if the caller has them.
    """
    chains: dict[float, Chain] = {0.0: models.uncorrelated, 1.0: correlated}
    known = {} if ratios is None else {(0.0, 1.0): ratios[spread_rows(len(ratios), _MOST_DRAWS)]}

    def log_ratios(sampled: float, weighed: float) -> Array:
        """ln Λ under one strength, at the draws of another."""
        rows = spread_rows(len(chains[sampled]), _MOST_DRAWS)
        states, stored = models.states(chains[sampled])[rows], chains[sampled].log_likelihoods
        if not weighed:
            return np.zeros(len(states))
        if (sampled, weighed) not in known and sampled == weighed and stored is not None:
            known[sampled, weighed] = stored[rows] - models.posterior.log_likelihoods(states)
        if (sampled, weighed) not in known:
            job = partial(_log_ratios, models, weighed)
            known[sampled, weighed] = models.posterior.over_batches(job, states, "Bridging")
        return known[sampled, weighed]

    while True:
        strengths = sorted(chains)
        spans = [
            span_between(*(log_ratios(each, high) - log_ratios(each, low) for each in (low, high)))
            for low, high in pairwise(strengths)
        ]
        worst = int(np.argmin([each.overlap for each in spans]))
        if (overlapping := spans[worst].overlap >= _ENOUGH_OVERLAP) or len(chains) == _MOST_CHAINS:
            break
        middle = (strengths[worst] + strengths[worst + 1]) / 2
        chains[middle] = models.between(middle, min(models.draws, _DRAWS_BETWEEN))
    # A chain in the middle takes part in two spans, so its draws sway both.
    sways = [spans[0].below, *(lower.above + upper.below for lower, upper in pairwise(spans)), spans[-1].above]
    variance = sum(each.var(ddof=1) * autocorrelation_time(each) / len(each) for each in sways)
    notes = [note for strength in strengths[1:] for note in chains[strength].notes if note.topic == "chain"]
    return Bridged(sum(each.log_factor for each in spans), float(np.sqrt(variance)), strengths, overlapping, notes)
