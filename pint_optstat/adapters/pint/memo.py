"""Stop PINT from working out the same delays and orbit again for each column of the design matrix."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .internals import shortcuts_hold

_DIRECTION_DATES = 4


@contextmanager
def worked_out_once(model: Any, toas: Any, *, interpolates: bool = False) -> Iterator[Any]:
    """Yield PINT's chain of delays, and answer from memory for as long as the block lasts.

    Only this model's own objects are touched. Its values must not change meanwhile. With `interpolates`, the
    pulsar's direction is worked out at a few dates alone, which changes the residuals only by rounding.
    """
    from astropy import units

    if not shortcuts_hold():
        names = (type(component).__name__ for component in model.DelayComponent_list)
        before = [model.delay(toas, cutoff_component=name, include_last=False) for name in names]
        yield SimpleNamespace(acc_delays=before, total_delay=model.delay(toas))
        return
    from pint.models.timing_model import DelayDerivChain

    with ExitStack() as stack:

        def shadow(owner: Any, name: str, function: Callable[..., Any]) -> None:
            setattr(owner, name, function)
            stack.callback(delattr, owner, name)

        for component in model.DelayComponent_list:
            if hasattr(type(component), "ssb_to_psb_xyz_ICRS"):
                directions = component.ssb_to_psb_xyz_ICRS
                quick = (
                    _interpolated_directions(directions, toas) if interpolates else _remembered_directions(directions)
                )
                shadow(component, "ssb_to_psb_xyz_ICRS", quick)
        delays = [np.zeros(len(toas)) * units.s]
        for component in model.DelayComponent_list:
            delays.append(delays[-1])
            for function in component.delay_funcs_component:
                delays[-1] = delays[-1] + function(toas, delays[-1])
        # Astrometric derivatives ask for the whole delay.
        shadow(model, "delay", lambda *arguments, **keywords: delays[-1])
        for component in model.DelayComponent_list:
            if orbit := getattr(component, "binary_instance", None):
                shadow(component, "update_binary_object", lambda *arguments, **keywords: None)
                for name in _quantity_methods(type(orbit)):
                    if name not in vars(orbit):
                        shadow(orbit, name, _remembered(getattr(orbit, name)))
        factors = [
            1 + sum(function(toas, delay).to("") for function in component.delay_deriv_wrt_prev_delay_funcs)
            for component, delay in zip(model.DelayComponent_list, delays, strict=False)
        ]
        yield DelayDerivChain(delays[:-1], factors, delays[-1])


def _quantity_methods(orbit_type: type) -> list[str]:
    """The orbit's intermediate quantities, which take no argument, and their derivatives, which take names."""
    methods = inspect.getmembers_static(orbit_type, inspect.isfunction)
    return [
        name
        for name, method in methods
        if name[0] != "_" and list(inspect.signature(method).parameters)[1:] in ([], ["par"], ["y", "x"])
    ]


def _remembered(method: Callable[..., Any]) -> Callable[..., Any]:
    @cache
    def remembered(*names: str) -> Any:
        value = method(*names)  # double precision is ample for a derivative, and far faster
        return value.astype(float) if isinstance(value, np.ndarray) and value.dtype == np.longdouble else value

    def recall(*names: str) -> Any:
        value = remembered(*names)
        return value.copy() if isinstance(value, np.ndarray) else value  # PINT adds in place

    return recall


def _remembered_directions(method: Callable[..., Any]) -> Callable[..., Any]:
    known: dict[bytes, Any] = {}

    def recall(epoch: Any = None) -> Any:
        if not isinstance(epoch, np.ndarray):
            return method(epoch=epoch)
        if (key := np.asarray(epoch, dtype=float).tobytes()) not in known:
            known[key] = method(epoch=epoch)
        return known[key].copy()

    return recall


def _interpolated_directions(method: Callable[..., Any], toas: Any) -> Callable[..., Any]:
    """A proper motion is so slow that a polynomial of low degree follows it to rounding."""
    mjds = np.asarray(toas.table["tdbld"], dtype=float)
    middle, half_span = (mjds.max() + mjds.min()) / 2, np.ptp(mjds) / 2 + 1
    points = chebyshev.chebpts1(_DIRECTION_DATES)
    directions = np.broadcast_to(method(epoch=middle + half_span * points), (len(points), 3), subok=True)
    changes = chebyshev.chebfit(points, (directions - directions[0]).value.astype(float), len(points) - 1)

    def interpolated(epoch: Any = None) -> Any:
        if not isinstance(epoch, np.ndarray):
            return method(epoch=epoch)
        shares = (np.asarray(epoch, dtype=float) - middle) / half_span
        return directions[0] + chebyshev.chebvander(shares, len(points) - 1) @ changes

    return interpolated
