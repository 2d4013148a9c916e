"""`prior`: the user's priors by a chain's column, put on the terms that have those parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, TypeVar, cast

import numpy as np

from ..support.errors import InputError, require
from ..support.phrases import some_of
from .model import PulsarNoise, Term
from .parameters import Range, key_of
from .patterns.base import FreePattern
from .population import Population
from .priors.base import describe_prior, read_prior

PriorSource = str | Iterable[str] | Mapping[str, Any]
"""NAME=LOW,HIGH, a list of those, or a dictionary from names to bounds or to tables as in a noise-model file."""
AnyTerm = TypeVar("AnyTerm", bound=Term | FreePattern | Population)


@dataclass(frozen=True)
class StatedPriors:
    """A later pattern holds over an earlier one. `in_force` gathers the prior of every free column that was met."""

    patterns: Mapping[str, Range] = field(default_factory=dict)
    in_force: dict[str, Range] = field(default_factory=dict)
    more_to_come: bool = False  # whether a later step has columns that a pattern may still match

    @classmethod
    def of(cls, source: PriorSource | StatedPriors | None) -> StatedPriors:
        if isinstance(source, StatedPriors):
            return source
        if not isinstance(source, Mapping):
            source = dict(map(_parsed, [source] if isinstance(source, str) else source or ()))
        return cls({name: read_prior(each, f"`prior` for {name}") for name, each in source.items()})

    def on(self, owner: str, term: AnyTerm) -> AnyTerm:
        """The term under these priors, with its values inside them. A parameter that is fixed stays so."""
        priors, values = dict(term.priors), list(term.values)
        for index, parameter in enumerate(term.parameters):
            if not parameter.free:
                continue
            column, (low, high) = key_of(owner, term.name, parameter.name), parameter.limits
            self.in_force[column] = parameter.prior
            for pattern, prior in self.patterns.items():
                if _fits(column, pattern):
                    require(
                        low <= prior[0] and prior[1] <= high,
                        f"`prior` for {pattern} reaches outside {low:g} to {high:g}, where {column} can lie; narrow it",
                    )
                    self.in_force[column] = priors[parameter.name] = prior
                    values[index] = float(np.clip(values[index], *prior))
        if priors == dict(term.priors):
            return term
        return cast(AnyTerm, replace(term, priors=tuple(priors.items())).at(values))

    def on_noise(self, name: str, noise: PulsarNoise, *kinds: type) -> PulsarNoise:
        """Only the terms of these kinds vary."""
        return replace(
            noise, terms=tuple(self.on(name, each) if isinstance(each, kinds) else each for each in noise.terms)
        )

    def check_used(self) -> None:
        for pattern in () if self.more_to_come else self.patterns:
            if not any(_fits(column, pattern) for column in self.in_force):
                columns = sorted(self.in_force, key=lambda column: not column.startswith("gw_"))
                raise InputError(
                    f"`prior` for {pattern} matches no parameter that varies; those are {some_of(columns, 8)}"
                )

    def described(self) -> dict[str, Any]:
        return {column: describe_prior(prior) for column, prior in self.in_force.items()}


def _fits(column: str, pattern: str) -> bool:
    return fnmatchcase(column, pattern.replace("[", "[[]").replace("?", "[?]"))


def _parsed(text: str) -> tuple[str, list[float]]:
    name, _, bounds = text.rpartition("=")
    try:
        low, high = map(float, bounds.split(","))
    except ValueError:
        name = ""
    require(name.strip(), f"`prior` is {text!r}; give NAME=LOW,HIGH, such as gw_log10_A=-16,-13")
    return name.strip(), [low, high]
