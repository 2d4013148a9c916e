"""Where telescope time buys most S/N, and the best split of a fixed total.

The expected (S/N)² is A⁴ Σ Γ² tr(Z_a Z_b) over pairs. Each pulsar's Z is worked out for a few amounts of time and
interpolated between them, so that any split then costs a small matrix product.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..data.patterns import cross_pattern
from ..engine.array import Reducer
from ..engine.plan import ArrayPlan, with_kernel_bases
from ..noise.process import Process
from ..support.parallel import threaded_map
from ..support.types import Array
from .future import with_more_time

_LEVELS = np.array([0.25, 0.5, 1.0, 2.0, 4.0])  # of a pulsar's time, over that in an even split
_WORTH_CHANGING = 1.05  # in the S/N; a thousand realisations cannot show less
_STEPS = (0.5, 0.2, 0.05)  # of an even share, by which time is moved


def _weights_at(plan: ArrayPlan, common: Process, factors: Array, index: int) -> Array:
    """One pulsar's Z, flattened, with its planned time multiplied by each of its factors."""
    pulsar, found = plan.pulsars[index], {}
    for factor in np.unique(factors[index]):
        timed, noise = with_more_time(pulsar, plan.noise[pulsar.name], factor)
        reduced = Reducer()(timed, noise, with_kernel_bases(noise, plan.kernel), [plan.basis])
        columns = reduced.narrowed(plan.basis).absorb([common]).factor(common)
        found[factor] = (columns.T @ columns).ravel()
    return np.array([found[factor] for factor in factors[index]])


class _Splits:
    """The S/N for any split of time. `terms` holds each pair's (S/N)², by the two pulsars and their levels."""

    def __init__(self, terms: Array) -> None:
        from scipy.interpolate import CubicSpline

        self.terms, self._mixture = terms, CubicSpline(np.log(_LEVELS), np.eye(len(_LEVELS)))

    def mixed(self, shares: Array) -> Array:
        return self._mixture(np.log(shares.clip(_LEVELS[0], _LEVELS[-1])))

    def snr(self, shares: Array) -> float:
        return float(np.sqrt(np.einsum("ai,aibj,bj", self.mixed(shares), self.terms, self.mixed(shares)) / 2))

    def best(self, movable: Array) -> Array:
        """Move time from the pulsar that loses least to the one that gains most, for as long as that pays."""
        shares = np.ones(len(movable))
        for step in _STEPS:
            while True:
                partners = np.einsum("aibj,bj->ai", self.terms, self.mixed(shares))
                now, more, less = (np.sum(self.mixed(shares + each) * partners, axis=1) for each in (0, step, -step))
                gains = np.where(movable & (shares + step <= _LEVELS[-1] + 1e-9), more - now, -np.inf)
                losses = np.where(movable & (shares - step >= _LEVELS[0] - 1e-9), now - less, np.inf)
                trial, giver, taker = shares.copy(), np.argmin(losses), np.argmax(gains)
                trial[giver], trial[taker] = trial[giver] - step, trial[taker] + step
                if giver == taker or gains[taker] <= losses[giver] or self.snr(trial) <= self.snr(shares):
                    break
                shares = trial
        return shares


def telescope_time(
    plan: ArrayPlan, common: Process, cadences: Array, minutes: Array, total: float | None
) -> dict[str, Any]:
    """`cadences` and `minutes` are as planned. `total` is the hours a year to split, by default the planned ones."""
    hours = cadences * minutes / 60
    observed, total = hours > 0, total or float(hours.sum())
    even = total / observed.sum()
    an_hour = np.divide(1, hours, out=np.zeros(len(hours)), where=observed)
    factors = np.column_stack([np.outer(even * an_hour, _LEVELS), np.ones(len(hours)), 1 + an_hour])
    factors[~observed] = 1
    job = partial(_weights_at, plan, common, factors)
    Z = np.vstack(threaded_map(job, range(len(hours)), plan.jobs, "Telescope time"))
    terms = (Z @ Z.T).reshape(factors.shape * 2) * cross_pattern("hd", plan.positions)[:, None, :, None] ** 2
    planned = terms[:, -2, :, -2].sum() / 2
    gains = np.sqrt(planned + (terms[:, -1, :, -2] - terms[:, -2, :, -2]).sum(axis=1)) - np.sqrt(planned)
    splits = _Splits(terms[:, :-2, :, :-2])
    shares, even_snr = splits.best(observed), splits.snr(np.ones(len(hours)))
    better = splits.snr(shares) > _WORTH_CHANGING * even_snr
    rows = [
        {"pulsar": plan.pulsars[index].name, "hours": hours[index], "snr_for_an_hour": gains[index]}
        | {"proposed_hours": even * shares[index], "proposed_cadence": 60 * even * shares[index] / minutes[index]}
        for index in np.argsort(-gains, kind="stable")
        if observed[index]
    ]
    return {
        "total_hours": total,
        "even_snr": even_snr,
        "proposed_snr": splits.snr(shares),
        "beats_even": better,
        "ranking": rows,
    }
