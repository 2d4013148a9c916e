"""Times and angles at the edge of the package: plain numbers in a stated unit, or astropy quantities."""

from typing import Any

from ..support.errors import InputError, require
from .units import DAY, YEAR

_SPAN_RANGE = (10 * DAY, 300 * YEAR)


def in_unit(value: Any, unit: str, name: str) -> Any:
    """A quantity's value in that unit. Anything else is taken to be in it already."""
    if not hasattr(value, "to_value"):
        return value
    try:
        converted = value.to_value(unit)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` is {value}; give a quantity that converts to {unit}") from None
    return converted if getattr(converted, "ndim", 0) else float(converted)


def span_seconds(span: Any) -> float | None:
    seconds = in_unit(span, "s", "span")
    if seconds is not None:
        require(
            _SPAN_RANGE[0] <= seconds <= _SPAN_RANGE[1],
            f"`span` comes to {seconds / YEAR:.4g} years, outside 10 days to 300 years; its unit is years on the "
            "command line, and seconds or an astropy quantity in Python",
        )
    return seconds
