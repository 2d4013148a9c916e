"""Typed parts of a result."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, Self, dataclass_transform, get_args, get_origin, get_type_hints

from .storage import plain

ABSENT: Any = object()
"""The default of a field that is only there when it was asked for."""


@dataclass_transform(kw_only_default=True)
class Record(dict[str, Any]):
    """A JSON object whose keys are declared, and are attributes too. What is not finite is None."""

    is_plain = True

    def __init__(self, **fields: Any) -> None:
        super().__init__({name: plain(value) for name, value in fields.items() if value is not ABSENT})

    def __init_subclass__(cls) -> None:
        for name in [name for name, value in vars(cls).items() if value is ABSENT]:
            delattr(cls, name)

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self:
        """From JSON's own types, with nested parts typed too."""
        record = cls.__new__(cls)
        record.update(typed_entries(stored, declared(cls)))
        return record

    if not TYPE_CHECKING:  # so that mypy knows the declared fields alone

        def __getattr__(self, name: str) -> Any:
            try:
                return self[name]
            except KeyError:
                raise AttributeError(absence(type(self).__name__, name, declared(type(self)))) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


HOW_TO_ASK: dict[str, str] = {}
"""For a field that is not always there, the keyword that gives it."""


def absence(owner: str, name: str, known: Mapping[str, Any]) -> str:
    if name in known and name in HOW_TO_ASK:
        return f"this {owner} has no {name!r}, as that was not computed; ask for it with {HOW_TO_ASK[name]}"
    return f"this {owner} has no {name!r}"


declared: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def typed_entries(stored: Mapping[str, Any], kinds: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _typed(value, kinds.get(name)) for name, value in stored.items()}


def _typed(value: Any, kind: Any) -> Any:
    if not isinstance(value, list | dict) or kind is None or isinstance(value, Record):
        return value
    if isinstance(kind, type) and issubclass(kind, Record):
        return kind.of(value) if isinstance(value, dict) else value
    inner = next((each for each in get_args(kind) if each not in (str, float, int, type(None))), None)
    if inner is None or get_origin(kind) not in (list, dict):
        return _typed(value, inner)
    if isinstance(value, list):
        return [_typed(each, inner) for each in value]
    return {key: _typed(each, inner) for key, each in value.items()}
