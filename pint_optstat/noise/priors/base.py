"""What a prior is, and the list of those that a file may use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from ...support.errors import require
from ...support.types import Array


class Prior(tuple[float, float]):
    """A density between two bounds. It is the pair of those bounds, and a plain pair stands for a uniform prior."""

    name: ClassVar[str] = "uniform"
    keys: ClassVar[tuple[str, ...]] = ()  # of its settings beside the bounds
    settings: dict[str, float]

    def __new__(cls, bounds: Sequence[float], **settings: float) -> Self:
        """`settings` are those that `keys` names."""
        prior = super().__new__(cls, (float(bounds[0]), float(bounds[1])))
        prior.settings = settings
        return prior

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, float]]:
        return (tuple(self),), self.settings

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple) and describe_prior(self) == describe_prior(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return str(describe_prior(self))

    @classmethod
    def usual_bounds(cls, **settings: float) -> tuple[float, float] | None:
        """For a file that states none, if there are such."""
        return None

    def log_density(self, values: Array) -> Array:
        """Normalised, for values between the bounds."""
        return np.full(np.shape(values), -np.log(self[1] - self[0]))


PRIORS: dict[str, type[Prior]] = {Prior.name: Prior}
Kind = TypeVar("Kind", bound=type[Prior])


def register(kind: Kind) -> Kind:
    PRIORS[kind.name] = kind
    return kind


def as_prior(prior: Sequence[float]) -> Prior:
    """A plain pair of bounds is a uniform prior."""
    return prior if isinstance(prior, Prior) else Prior(prior)


def describe_prior(prior: Sequence[float]) -> list[float] | dict[str, Any]:
    """In JSON's types: a uniform prior is its two bounds."""
    if not isinstance(prior, Prior) or type(prior) is Prior:
        return list(prior)
    return {"kind": prior.name, "low": prior[0], "high": prior[1], **prior.settings}


def read_prior(stated: Any, where: str) -> tuple[float, float]:
    """The inverse of `describe_prior`."""
    if not isinstance(stated, Mapping):
        require(
            len(stated) == 2 and -np.inf < stated[0] <= stated[1] < np.inf, f"{where}: give two bounds, the lower first"
        )
        return stated if isinstance(stated, Prior) else (stated[0], stated[1])
    kind = PRIORS.get(str(stated.get("kind")))
    require(kind, f"{where}: its kind is {stated.get('kind')!r}; choose from {', '.join(PRIORS)}")
    assert kind is not None
    numbers = {key: value for key, value in stated.items() if key != "kind"}
    remedy = f"{where}: a {kind.name} prior has the numbers {', '.join((*kind.keys, 'low', 'high'))}; correct it"
    require(
        numbers.keys() - {"low", "high"} == set(kind.keys)
        and all(type(value) in (int, float) and np.isfinite(value) for value in numbers.values()),
        remedy,
    )
    settings = {key: float(numbers[key]) for key in kind.keys}
    usual = kind.usual_bounds(**settings) or (np.nan, np.nan)
    low, high = numbers.get("low", usual[0]), numbers.get("high", usual[1])
    require(low < high, remedy)
    prior = kind((low, high), **settings)
    with np.errstate(all="ignore"):
        require(np.isfinite(prior.log_density(np.array([(low + high) / 2]))).all(), remedy)
    return (low, high) if kind is Prior else prior
