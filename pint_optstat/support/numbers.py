"""The lists of numbers in a result. They stay lists, as earlier releases gave them, and behave as arrays too."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable
from typing import Any

from .lazy import np
from .types import Array


def _as_array(operation: Callable[[Any, Any], Any], *, reflected: bool = False) -> Callable[[Numbers, Any], Any]:
    return lambda self, other: operation(other, self.array) if reflected else operation(self.array, other)


def _compared(name: str) -> Callable[[Numbers, Any], Any]:
    """With another list, as lists are; with a number or an array, one by one."""

    def compare(self: Numbers, other: Any) -> Any:
        if not isinstance(other, list):
            return getattr(self.array, name)(other)
        if len(other) == len(self):
            text = "two lists are compared as wholes, which gives one True or False; for a mask, use .array of one"
            warnings.warn(text, stacklevel=2)
        return getattr(list, name)(self, other)

    return compare


class Numbers(list[Any]):
    """`.mean()`, `.shape`, arithmetic, masks and `[:, 0]` work as in numpy, where a None is NaN.

    `==` and `+=`, and `+` or a comparison with another list, keep a list's meaning. They warn where that may surprise.
    """

    @property
    def array(self) -> Array:
        values = np.array(list(self))
        return values.astype(float) if values.dtype == object else values

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("fill", "put", "resize", "partition", "keys"):  # those would change a copy
            raise AttributeError(name)
        return getattr(self.array, name)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, bool | np.bool_):
            text = "one True or False picks one entry, and is no mask; to compare two lists, use .array of one"
            warnings.warn(text, stacklevel=2)
        if isinstance(key, slice):
            return Numbers(super().__getitem__(key))
        return super().__getitem__(key) if isinstance(key, int | np.integer) else self.array[key]

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, list):
            return self.array + other
        if isinstance(other, Numbers) and len(other) == len(self):
            warnings.warn("+ joins two lists of a result end to end; to add them, use numpy.add", stacklevel=2)
        return Numbers(super().__add__(other))

    def __iadd__(self, other: Any) -> Any:
        if isinstance(other, Numbers | np.ndarray) and len(other) == len(self):
            warnings.warn("+= joins two lists of a result end to end; to add them, use numpy.add", stacklevel=2)
        return super().__iadd__(other)

    def __radd__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, list) else other + self.array

    def __neg__(self) -> Array:
        return -self.array

    def __abs__(self) -> Array:
        return np.abs(self.array)


for _name in ("sub", "mul", "truediv", "pow"):
    setattr(Numbers, f"__{_name}__", _as_array(getattr(operator, _name)))
    setattr(Numbers, f"__r{_name}__", _as_array(getattr(operator, _name), reflected=True))
for _name in ("__lt__", "__le__", "__gt__", "__ge__"):
    setattr(Numbers, _name, _compared(_name))
setattr(Numbers, "__imul__", _as_array(operator.mul))  # noqa: B010


def as_numbers(value: Any) -> Any:
    """A list of numbers, or of lists of them, as `Numbers`; anything else as it is."""
    first = value
    while type(first) is list and first:
        first = first[0]
    if type(value) is not list or not (first is None or isinstance(first, int | float)):
        return value
    return Numbers(map(as_numbers, value) if type(value[0]) is list else value)
