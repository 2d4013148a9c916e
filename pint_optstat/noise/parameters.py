"""What every noise term tells the layers above it: the names of its parameters, their priors and their values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol, Self

from ..support.errors import require

Range = tuple[float, float]
Priors = tuple[tuple[str, Range], ...]


class Parameter(NamedTuple):
    """`prior` is a `Prior`, or the bounds of a uniform one, and a fit keeps within it; with equal ends the
    parameter stays fixed. A file may hold any value in `allowed`.
    `step` is roughly its error in a fit, and `default` stands in where a file has no value.
    """

    name: str
    prior: Range
    allowed: Range = (-1e12, 1e12)
    step: float = 1.0
    default: float | None = None

    @property
    def free(self) -> bool:
        return self.prior[0] < self.prior[1]

    @property
    def limits(self) -> Range:
        """The values that a file may hold: those `allowed`, and all of the prior."""
        return min(self.allowed[0], self.prior[0]), max(self.allowed[1], self.prior[1])


class Parametrised(Protocol):
    """Whatever has named parameters and a value for each: a term of the noise, a pattern or a population."""

    @property
    def name(self) -> str: ...

    @property
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    def values(self) -> tuple[float, ...]: ...

    def at(self, values: Iterable[float]) -> Self: ...


def with_priors(parameters: Iterable[Parameter], priors: Priors | Mapping[str, Range]) -> tuple[Parameter, ...]:
    """A prior for `log10_rho` is that of each `log10_rho_K`."""
    given = dict(priors)
    return tuple(
        each._replace(prior=given.get(each.name) or given.get(unnumbered(each.name), each.prior)) for each in parameters
    )


def values_by_name(parameters: Iterable[Parameter], stated: Mapping[str, float], whose: str) -> tuple[float, ...]:
    """Each parameter's stated value. Only one that is usually fixed may be left out."""
    values = []
    for each in parameters:
        require(each.name in stated or not each.free, f"{whose} needs a value for {each.name}; add it")
        values.append(float(stated.get(each.name, each.prior[0])))
        low, high = each.limits
        require(low <= values[-1] <= high, f"{whose} has {each.name} {values[-1]:g}; give {low:g} to {high:g}")
    return tuple(values)


def unnumbered(name: str) -> str:
    """Without the number of a frequency: "log10_rho" for "log10_rho_3"."""
    stem, _, number = name.rpartition("_")
    return stem if number.isdigit() else name


def key_of(*words: str) -> str:
    """A pulsar's name, a term's and a parameter's, joined as dictionaries and chains have them."""
    return "_".join(filter(None, words))
