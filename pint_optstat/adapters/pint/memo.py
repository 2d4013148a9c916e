"""Stop PINT from working out the same delays and orbit again for each column of the design matrix."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np


@contextmanager
def worked_out_once(model: Any, toas: Any) -> Iterator[Any]:
    """Yield PINT's chain of delays, and answer from memory for as long as the block lasts.

    Only this model's own objects are touched. Its values must not change meanwhile.
    """
    from astropy import units
    from pint.models.timing_model import DelayDerivChain

    delays = [np.zeros(len(toas)) * units.s]
    for component in model.DelayComponent_list:
        delays.append(delays[-1])
        for function in component.delay_funcs_component:
            delays[-1] = delays[-1] + function(toas, delays[-1])
    with ExitStack() as stack:

        def shadow(owner: Any, name: str, function: Callable[..., Any]) -> None:
            setattr(owner, name, function)
            stack.callback(delattr, owner, name)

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
    """The methods that take no argument: the orbit's intermediate quantities."""
    methods = inspect.getmembers_static(orbit_type, inspect.isfunction)
    return [name for name, method in methods if name[0] != "_" and len(inspect.signature(method).parameters) == 1]


def _remembered(method: Callable[[], Any]) -> Callable[[], Any]:
    remembered = cache(method)

    def recall() -> Any:
        value = remembered()
        if not isinstance(value, np.ndarray):
            return value
        # A copy, as PINT adds in place; in double precision, which is ample for a derivative and far faster.
        return value.astype(float) if value.dtype == np.longdouble else value.copy()

    return recall
