"""The one optimiser: L-BFGS-B within bounds, in units of each parameter's usual error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support.types import Array

_STATIONARY = 0.3  # largest slope of ln L, per parameter error, that counts as a maximum
_NEARLY_STATIONARY = 1.5
_DIFFERENCE = 1e-4  # of a parameter's usual error


class Climb(NamedTuple):
    log_likelihood: float
    parameters: Array
    converged: bool


def climb(
    function: Callable[[Array], tuple[float, Array]], start: Array, bounds: Array, scales: Array, *, rough: bool = False
) -> Climb:
    """`function` gives ln L and its gradient. `scales` are roughly one over each parameter's error.

    A `rough` climb stops some tenths of ln L below the peak, which is enough to choose between models.
    """
    from scipy.optimize import minimize

    bounds = bounds * scales[:, None]
    point = (start * scales).clip(*bounds.T)
    for _ in range(3):  # a restart clears a curvature estimate that has gone stale
        first, (origin, first_gradient) = point, function(point / scales)
        if not np.isfinite(origin):
            return Climb(-np.inf, point / scales, False)

        def descent(scaled: Array, known: tuple = (first, origin, first_gradient)) -> tuple[float, Array]:
            value, gradient = known[1:] if np.array_equal(scaled, known[0]) else function(scaled / scales)
            return (known[1] - value if np.isfinite(value) else 1e10), -gradient / scales

        options = {"maxcor": 40, "maxiter": 500, "ftol": 1e-3 if rough else 1e-9, "gtol": 0.15 if rough else 5e-3}
        found = minimize(descent, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        point, slopes = found.x, np.nan_to_num(found.get("jac", 0))
        converged = np.abs((point - slopes).clip(*bounds.T) - point).max() < (
            _NEARLY_STATIONARY if rough else _STATIONARY
        )
        if converged:
            break
    return Climb(origin - float(found.fun), point / scales, bool(converged))


def climb_by_differences(function: Callable[[Array], float], start: Array, bounds: Array, steps: Array) -> Array:
    """The same for a few parameters whose function has no gradient. `steps` are their usual errors."""

    def with_gradient(point: Array) -> tuple[float, Array]:
        value, gradient = function(point), np.zeros(len(point))
        for index in np.flatnonzero(np.ptp(bounds, axis=1)) if np.isfinite(value) else ():
            step = _DIFFERENCE * steps[index] * (np.arange(len(point)) == index)
            gradient[index] = np.nan_to_num(function(point + step) - value, neginf=-1) / step[index]
        return value, gradient

    return climb(with_gradient, start, bounds, 1 / steps).parameters.clip(*bounds.T)
