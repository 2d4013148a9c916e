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
        """Across this link and then the other."""
        error, overlap = float(np.hypot(self.error, other.error)), min(self.overlap, other.overlap)
        return Link(self.log_factor + other.log_factor, error, overlap, other.bound or self.bound)


@dataclass(frozen=True)
class Sampled:
    """A model and its chain, of which up to a thousand rows are used."""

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

    @property
    def likeliest(self) -> Array:
        """The state of highest posterior."""
        return self.states[self.log_posteriors.argmax()]

    @cached_property
    def free_columns(self) -> dict[str, int]:
        """The place in a state of each parameter that varies."""
        places = np.flatnonzero(np.ptp(self.posterior.bounds, axis=1)).tolist()
        return {self.posterior.columns[place]: place for place in places}

    def places_beside(self, columns: list[str]) -> Array:
        """Of the other parameters that vary."""
        return np.array([place for name, place in self.free_columns.items() if name not in columns], dtype=int)

    def density_of(self, places: Array, half: int) -> Copula:
        """Of these parameters, learnt from the first or the second half of the draws."""
        return Copula(np.array_split(self.states, 2)[half][:, places], self.posterior.bounds[places])

    def log_posteriors_at(self, states: Array) -> Array:
        """ln L plus ln prior, at any states."""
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
    if span.shared_draws >= _FEWEST_SHARED:
        return Link(span.log_factor, float(np.sqrt(variance)), span.overlap)
    # A mean of ratios is almost never far above its expectation, however poor the overlap.
    if span.log_factor > 0:
        return Link(float(logsumexp(below) - np.log(len(below))), 1.0, span.overlap, "lower")
    return Link(float(np.log(len(above)) - logsumexp(-above)), 1.0, span.overlap, "upper")


def link(lower: Sampled, upper: Sampled, seed: int) -> Link:
    """The evidence of the `upper` model over that of the `lower`. Parameters of one name are the same in both."""
    carried = sorted(lower.free_columns.keys() & upper.free_columns.keys())
    below = _log_ratios(lower, upper, carried, stream(seed, "link", 0))
    above = -_log_ratios(upper, lower, carried, stream(seed, "link", 1))
    return bridged(below, above)


def _log_ratios(start: Sampled, end: Sampled, carried: list[str], rng: np.random.Generator) -> Array:
    """ln of the end's density over the start's, at the start's draws."""
    states = np.tile(end.posterior.stated, (len(start.states), 1))
    for column in carried:
        states[:, end.free_columns[column]] = start.states[:, start.free_columns[column]]
    left_behind, to_be_drawn = start.places_beside(carried), end.places_beside(carried)
    corrections = np.zeros(len(states))
    for half, rows in enumerate(np.array_split(np.arange(len(states)), 2)):
        of_start = start.density_of(left_behind, half=1 - half)
        of_end = end.density_of(to_be_drawn, half=1 - half)
        states[np.ix_(rows, to_be_drawn)] = drawn = of_end.draw(len(rows), rng)
        corrections[rows] = of_start.log_density(start.states[np.ix_(rows, left_behind)]) - of_end.log_density(drawn)
    return end.log_posteriors_at(states) - start.log_posteriors + corrections


def log_share_allowed(points: Array, bounds: Array, allows: Callable[[Array], bool], seed: int) -> Link:
    """ln of the share of a box in which something holds, from a few `points` where it does.

    The region may be a millionth of the box, so a normal density is fitted to it in several rounds.

    Args:
        points: rows that lie in the region.
        bounds: the box, as the lowest and highest value of each parameter.
        allows: whether one point lies in the region.
        seed: of the trial points.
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
