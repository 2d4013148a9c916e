"""What a correlation pattern with parameters is. Those without any are plain functions, in `data/patterns.py`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, TypeVar

import numpy as np

from ...data.patterns import Pattern, pattern_values, usual_spelling
from ...support.errors import require
from ...support.types import Array
from ..parameters import Parameter, Priors, values_by_name, with_priors


@dataclass(frozen=True)
class Curve:
    """A family of correlation curves. Each parameter's `default` is where a sampler starts."""

    name: ClassVar[str]
    has_order: ClassVar[bool] = False  # whether its name ends in a number, as series4 does
    order: int = 0

    def parameters(self) -> tuple[Parameter, ...]:
        raise NotImplementedError

    def correlations(self, values: Array, angles: Array) -> Array:
        """Between distinct pulsars that are these angles apart, in radians."""
        raise NotImplementedError


@dataclass(frozen=True)
class FreePattern:
    """A curve at some values. It is a function of angle, and so serves wherever a pattern is taken.

    `name` is that of the process whose pattern it is, with which its columns in a chain start.
    """

    name: str
    curve: Curve
    values: tuple[float, ...]
    priors: Priors = ()

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return with_priors(self.curve.parameters(), self.priors)

    @property
    def __name__(self) -> str:
        return self.curve.name + (str(self.curve.order) if self.curve.has_order else "")

    def at(self, values: Iterable[float]) -> Self:
        return replace(self, values=tuple(map(float, values)))

    def __call__(self, angles: Array) -> Array:
        return self.curve.correlations(np.array(self.values), angles)


CURVES: dict[str, type[Curve]] = {}
Kind = TypeVar("Kind", bound=type[Curve])
_MOST_ORDER = 20


def register(kind: Kind) -> Kind:
    CURVES[str(usual_spelling(kind.name))] = kind
    return kind


def pattern_named(pattern: Pattern, owner: str = "", values: Mapping[str, float] | None = None) -> Pattern:
    """Any pattern. One with parameters takes these `values` by name, or else those at which a sampler starts."""
    match = re.fullmatch(r"(\D+)(\d*)", str(usual_spelling(pattern))) if isinstance(pattern, str) else None
    kind = CURVES.get(match[1]) if match else None
    if not (match and kind):
        pattern_values(pattern, np.array([1.0]))
        return usual_spelling(pattern)
    require(
        bool(match[2]) == kind.has_order and int(match[2] or 0) <= _MOST_ORDER,
        f"unknown pattern {pattern!r}; give {kind.name}" + f"N, with an order N up to {_MOST_ORDER}" * kind.has_order,
    )
    curve = kind(int(match[2] or 0))
    if values is None:
        return FreePattern(owner, curve, tuple(each.default or 0.0 for each in curve.parameters()))
    return FreePattern(owner, curve, values_by_name(curve.parameters(), values, f"the pattern {pattern}"))
