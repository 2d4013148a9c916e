"""What every noise term tells the layers above it: the names of its parameters, their priors and their values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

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


def with_priors(parameters: Iterable[Parameter], priors: Priors | Mapping[str, Range]) -> tuple[Parameter, ...]:
    """A prior for `log10_rho` is that of each `log10_rho_K`."""
    given = dict(priors)
    return tuple(
        each._replace(prior=given.get(each.name) or given.get(unnumbered(each.name), each.prior)) for each in parameters
    )


def unnumbered(name: str) -> str:
    stem, _, number = name.rpartition("_")
    return stem if number.isdigit() else name


def key_of(*words: str) -> str:
    """A pulsar's name, a term's and a parameter's, joined as dictionaries and chains have them."""
    return "_".join(filter(None, words))
