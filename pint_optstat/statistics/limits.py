"""Limits on the amplitude by a Neyman construction.

Each trial amplitude goes into every P, and is rejected if the statistic then falls in a tail of its exact
distribution under a background of that amplitude. So coverage does not rest on a fitted common amplitude.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..engine.filters import Modes
from ..errors import require
from ..patterns import Pattern
from .shared.cross_form import CrossForm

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


def try_amplitude(modes: Modes, amplitude: float, pattern: Pattern = "hd") -> Trial:
    form = CrossForm(modes.filtered(amplitude), pattern, negligible_share=1e-4)
    distribution = form.under_signal()
    return Trial(distribution.gaussian_sigma(form.snr), distribution.gaussian_sigma(0.0))


def neyman_limits(modes: Modes, confidence: float = 0.95, pattern: Pattern = "hd") -> Limits:
    from scipy.special import ndtri

    require(0.5 < confidence < 1, f"the confidence level is {confidence:g}; give one between 0.5 and 1")
    # Below the grid the second-best pulsar sees nothing; above it every mode of it is saturated.
    faintest = 1e-2 / np.sort(modes.strengths.max(axis=1))[-2]
    grid = np.log(faintest) + np.log(10) / _STEPS_PER_DECADE * np.arange(10 * _STEPS_PER_DECADE)
    trial = cache(lambda log_amplitude: try_amplitude(modes, float(np.exp(log_amplitude)), pattern))
    one_sided, central = float(ndtri(confidence)), float(ndtri((1 + confidence) / 2))
    shared_amplitude, scanned = modes.best_amplitude(), []
    for node in grid:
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
