"""Limits on the amplitude by a Neyman construction.

Each trial amplitude goes into every P, and is rejected if the statistic then falls in a tail of its exact
distribution under a background of that amplitude. So coverage does not rest on a fitted common amplitude.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from ...data.patterns import Pattern
from ...support.errors import Note, require
from ...support.lazy import np
from ...support.progress import with_progress
from ...support.records import Record
from ..part import Findings, Option, Request, Row, Rows, Statistic, register

if TYPE_CHECKING:
    from ...engine.filters import TemplateModes
    from ..inputs.analysed_array import AnalysedArray


_STEPS_PER_DECADE = 4


class Limits(NamedTuple):
    """`upper` is one-sided and `interval` central.

    An upper end of 0 means that even no signal is rejected, and infinity that no amplitude is.
    """

    confidence: float
    upper: float
    interval: tuple[float, float]


class Trial(NamedTuple):
    """Where the S/N, and where zero, lie in the S/N's distribution under one amplitude, as Gaussian deviations."""

    observed: float
    zero: float


def try_amplitude(modes: TemplateModes, amplitude: float, pattern: Pattern = "hd") -> Trial:
    from ..distributions.cross_form import CrossForm

    form = CrossForm(modes.filtered(amplitude), pattern, negligible_share=1e-4)
    distribution = form.under_signal()
    return Trial(distribution.gaussian_sigma(form.snr), distribution.gaussian_sigma(0.0))


def neyman_limits(modes: TemplateModes, confidence: float = 0.95, pattern: Pattern = "hd") -> Limits:
    from scipy.special import ndtri

    require(0.5 < confidence < 1, f"the confidence level is {confidence:g}; give one between 0.5 and 1")
    # Below the grid the second-best pulsar sees nothing; above it every mode of it is saturated.
    faintest = 1e-2 / np.sort(modes.strengths.max(axis=1))[-2]
    grid = np.log(faintest) + np.log(10) / _STEPS_PER_DECADE * np.arange(10 * _STEPS_PER_DECADE)
    trial = cache(lambda log_amplitude: try_amplitude(modes, float(np.exp(log_amplitude)), pattern))
    one_sided, central = float(ndtri(confidence)), float(ndtri((1 + confidence) / 2))
    shared_amplitude, scanned = modes.best_amplitude(), []
    for node in with_progress(grid, "Limits", None):
        scanned.append(float(node))
        # One rejection says nothing of louder amplitudes. Below the power that the pulsars share, P is too small
        # and the S/N swings far to either side; above it the S/N shrinks to zero, which must be rejected too.
        if np.exp(node) > 2 * shared_amplitude and max(trial(float(node))) < -central - 1:
            break
    return Limits(
        confidence,
        _outermost(lambda x: trial(x).observed + one_sided, scanned[::-1], np.inf, 0.0),
        (
            _outermost(lambda x: central - trial(x).observed, scanned, 0.0, np.inf),
            _outermost(lambda x: trial(x).observed + central, scanned[::-1], np.inf, 0.0),
        ),
    )


def _outermost(margin: Callable[[float], float], nodes: list[float], unbounded: float, empty: float) -> float:
    """The first amplitude along `nodes` that is not rejected, which is where the margin turns positive."""
    from scipy.optimize import brentq

    accepted = next((index for index, node in enumerate(nodes) if margin(node) >= 0), None)
    if not accepted:
        return empty if accepted is None else unbounded
    return float(np.exp(brentq(margin, nodes[accepted - 1], nodes[accepted], xtol=1e-4)))


def limits_of(analysed: AnalysedArray, confidence: float) -> Limits:
    """A faint amplitude may be rejected only because P then lacks the power that the pulsars share. That power may
    be uncorrelated, so the interval reaches zero unless the correlations themselves are significant at its level.
    """
    limits = neyman_limits(analysed.model.modes, confidence, analysed.pattern)
    if analysed.null.survival(analysed.estimate.snr) < (1 - confidence) / 2:
        return limits
    return limits._replace(interval=(0.0, limits.interval[1]))


class LimitsPart(Record):
    """On the amplitude. An upper end of 0 means that even no signal is rejected, and None that no amplitude is."""

    confidence: float
    """Such as 0.95."""
    upper: float | None
    """The upper limit on A."""
    interval: list[float | None]
    """The two ends of the central interval on A."""


@register
class AmplitudeLimits(Statistic):
    title = "Limits"
    section = "result"
    results = {"limits": LimitsPart}
    options = (Option("limits", "real", "upper limit and interval on A", metavar="LEVEL", alone=0.95, full=0.95),)
    definition = (
        "The amplitudes that the cross-correlations do not reject, by a Neyman construction at fixed "
        "noise. The interval "
        "leaves out zero only if the p-value is below half of one less the level, a lower bar than the 3σ of a verdict."
    )

    def check(self, request: Request, *, marginalising: bool) -> None:
        level = request["limits"]
        require(level is None or level is False or 0.5 < level < 1, "the level of `limits` must lie between 0.5 and 1")

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        limits = limits_of(analysed, request["limits"])
        text = "the statistic is so low that even no signal is rejected, so the upper limit is empty"
        return Findings({"limits": limits}, notes=([Note("warning", "", text, "result")] if limits.upper == 0 else []))

    def summary(self, result: Any) -> Rows:
        limits: LimitsPart = result.limits
        upper, low, high = (
            "unbounded" if value is None else f"{value:.3g}" for value in (limits.upper, *limits.interval)
        )
        label = f"{limits.confidence:.1%} limits".replace(".0%", "%")
        return [Row(label, f"upper {upper}; central interval {low} to {high}", has_amplitude=True)]
