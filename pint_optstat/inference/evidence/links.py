"""The Bayes factor between any two sampled models, by a bridge in the space of both their parameters.

What both have is carried across. What only one has is given, in the other, a density learnt from its own chain
(Carlin and Chib 1995). That is learnt from one half of the draws and used on the other, or it would flatter them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...support.seeds import stream
from ...support.types import Array
from ..chain import Chain, spread_rows
from ..posterior.posterior import Posterior
from ..sampling.diagnostics import autocorrelation_time
from .bridge import span_between
from .copula import Copula

Bound = Literal["upper", "lower"] | None
_MOST_DRAWS = 1000
_FEWEST_SHARED = 8  # draws in the overlap, below which the error itself is unknown
_NOWHERE = -1e6  # in place of ln 0


class Link(NamedTuple):
    """ln of one model's evidence over another's. Where their posteriors do not meet it is only a `bound`."""

    log_factor: float
    error: float
    overlap: float = 0.5
    bound: Bound = None

    def then(self, other: Link) -> Link:
        error, overlap = float(np.hypot(self.error, other.error)), min(self.overlap, other.overlap)
        return Link(self.log_factor + other.log_factor, error, overlap, other.bound or self.bound)


@dataclass(frozen=True)
class Sampled:
    posterior: Posterior
    chain: Chain

    @cached_property
    def _rows(self) -> Array:
        return spread_rows(len(self.chain), _MOST_DRAWS)

    @cached_property
    def states(self) -> Array:
        return np.column_stack([self.chain[column] for column in self.posterior.columns])[self._rows]

    @cached_property
    def log_posteriors(self) -> Array:
        assert self.chain.log_posteriors is not None
        return self.chain.log_posteriors[self._rows]

    def log_posteriors_at(self, states: Array) -> Array:
        values = np.array([self.posterior.log_prior(state) for state in states])
        if (allowed := np.isfinite(values)).any():
            values[allowed] += self.posterior.log_likelihoods(states[allowed])
        return np.where(np.isfinite(values), values, -np.inf)


def bridged(below: Array, above: Array) -> Link:
    """From ln of the upper model's density over the lower's, at the draws of each."""
    below, above = below.clip(_NOWHERE, -_NOWHERE), above.clip(_NOWHERE, -_NOWHERE)
    span = span_between(below, above)
    variance = sum(
        each.var(ddof=1) * autocorrelation_time(each) / len(each) for each in (span.below, span.above) if np.ptp(each)
    )
    if span.overlap * min(len(below), len(above)) >= _FEWEST_SHARED:
        return Link(span.log_factor, float(np.sqrt(variance)), span.overlap)
    # A mean of ratios is almost never far above its expectation, however poor the overlap.
    least, most = logsumexp(below) - np.log(len(below)), np.log(len(above)) - logsumexp(-above)
    return (
        Link(float(least), 1.0, span.overlap, "lower")
        if span.log_factor > 0
        else Link(float(most), 1.0, span.overlap, "upper")
    )


def link(lower: Sampled, upper: Sampled, seed: int) -> Link:
    free = [
        {each.posterior.columns[at] for at in np.flatnonzero(np.ptp(each.posterior.bounds, axis=1))}
        for each in (lower, upper)
    ]
    carried = sorted(free[0] & free[1])
    below, above = (
        _log_ratios(start, end, carried, stream(seed, "link", side))
        for side, (start, end) in enumerate([(lower, upper), (upper, lower)])
    )
    return bridged(below, -above)


def _log_ratios(start: Sampled, end: Sampled, carried: list[str], rng: np.random.Generator) -> Array:
    """ln of the end's density over the start's, at the start's draws."""
    states, corrections = np.tile(end.posterior.stated, (len(start.states), 1)), np.zeros(len(start.states))
    places = [[each.posterior.columns.index(column) for column in carried] for each in (start, end)]
    states[:, places[1]] = start.states[:, places[0]]
    own = [
        np.setdiff1d(np.flatnonzero(np.ptp(each.posterior.bounds, axis=1)), at)
        for each, at in zip((start, end), places, strict=True)
    ]
    for half, rows in enumerate(np.array_split(np.arange(len(states)), 2)):
        left, reached = (
            Copula(np.array_split(each.states, 2)[1 - half][:, at], each.posterior.bounds[at])
            for each, at in zip((start, end), own, strict=True)
        )
        states[np.ix_(rows, own[1])] = drawn = reached.draw(len(rows), rng)
        corrections[rows] = left.log_density(start.states[np.ix_(rows, own[0])]) - reached.log_density(drawn)
    return end.log_posteriors_at(states) - start.log_posteriors + corrections


def log_share_allowed(points: Array, bounds: Array, allows: Callable[[Array], bool], seed: int) -> Link:
    """ln of the share of a box in which something holds, from a few `points` where it does.

    The region may be a millionth of the box, so a normal density is fitted to it in several rounds.
    """
    from scipy.stats import multivariate_t

    rng, weights, count = stream(seed, "share"), np.ones(len(points)), 2000
    for _ in range(4):
        spread = np.atleast_2d(np.cov(points.T, aweights=weights)) + 1e-8 * np.eye(len(bounds))
        density = multivariate_t(np.average(points, axis=0, weights=weights), spread, df=8, seed=rng)
        points = density.rvs(count).reshape(count, -1)
        inside = np.all((points > bounds[:, 0]) & (points < bounds[:, 1]), axis=1)
        held = np.array([is_inside and allows(point) for is_inside, point in zip(inside, points, strict=True)])
        weights = held * np.exp(-density.logpdf(points)) / np.prod(np.ptp(bounds, axis=1))
    return Link(float(np.log(weights.mean())), float(weights.std() / weights.mean() / np.sqrt(count)))
