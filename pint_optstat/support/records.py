"""Typed parts of a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, Self, dataclass_transform, get_args, get_origin, get_type_hints

from .errors import require
from .numbers import as_numbers
from .storage import plain

_LISTED_IN_FULL = 4

ABSENT: Any = object()
"""The default of a field that is only there when it was asked for."""


@dataclass_transform(kw_only_default=True)
class Record(dict[str, Any]):
    """A JSON object whose keys are declared, and are attributes too. What is not finite is None."""

    is_plain = True
    _columns = dict[str, str]()  # the fields that make a table, each with its unit

    def __init__(self, **fields: Any) -> None:
        super().__init__({name: _as_rows(plain(value)) for name, value in fields.items() if value is not ABSENT})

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

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={_briefly(value)}" for name, value in self.items())
        return f"{type(self).__name__}({fields})"

    def to_table(self) -> Any:
        """The lists that have a value for each draw, bin, frequency or the like, as an astropy table with units."""
        columns = {name: self[name] for name in self._columns if isinstance(self.get(name), list)}
        require(columns, f"a {type(self).__name__} is no table; read its fields, which are {', '.join(self)}")
        return _table(columns, self._columns)


class RecordList(list[Record]):
    """A list of records of one kind, such as a result's pairs."""

    def __repr__(self) -> str:
        return f"<{len(self):,} of {type(self[0]).__name__}; see to_table()>" if self else "[]"

    def to_table(self) -> Any:
        """A row for each record, with those fields that are single values, as an astropy table with units."""
        names = dict.fromkeys(name for row in self for name in row)
        single = [name for name in names if not any(isinstance(row.get(name), list | dict) for row in self)]
        return _table({name: [row.get(name) for row in self] for name in single}, self[0]._columns if self else {})


def _as_rows(value: Any) -> Any:
    return (
        RecordList(value) if isinstance(value, list) and value and isinstance(value[0], Record) else as_numbers(value)
    )


def _briefly(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, list) and (
        len(value) > _LISTED_IN_FULL or any(isinstance(each, list | dict) for each in value)
    ):
        return f"<{len(value):,} values>"
    if isinstance(value, list):
        return f"[{', '.join(map(_briefly, value))}]"
    if isinstance(value, dict):
        return f"<{', '.join(list(value)[:_LISTED_IN_FULL])}{', ...' if len(value) > _LISTED_IN_FULL else ''}>"
    return repr(value)


def _table(columns: Mapping[str, list[Any]], units: Mapping[str, str]) -> Any:
    from astropy.table import QTable

    def filled(values: list[Any]) -> list[Any]:
        numeric = all(each is None or isinstance(each, int | float) for each in values)
        return [(math.nan if numeric else "") if each is None else each for each in values]

    stated = {name: unit for name, unit in units.items() if unit and name in columns}
    return QTable({name: filled(values) for name, values in columns.items()}, units=stated)


HOW_TO_ASK: dict[str, str] = {}
"""For a field that is not always there, the keyword that gives it."""


def absence(owner: str, name: str, known: Mapping[str, Any]) -> str:
    if name in known and name in HOW_TO_ASK:
        return f"this {owner} has no {name!r}, as that was not computed; ask for it with {HOW_TO_ASK[name]}"
    return f"this {owner} has no {name!r}"


declared: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def typed_entries(stored: Mapping[str, Any], kinds: Mapping[str, Any]) -> dict[str, Any]:
    return {name: as_numbers(_typed(value, kinds.get(name))) for name, value in stored.items()}


def _typed(value: Any, kind: Any) -> Any:
    if not isinstance(value, list | dict) or kind is None or isinstance(value, Record):
        return value
    if isinstance(kind, type) and issubclass(kind, Record):
        return kind.of(value) if isinstance(value, dict) else value
    inner = next((each for each in get_args(kind) if each not in (str, float, int, type(None))), None)
    if inner is None or get_origin(kind) not in (list, dict):
        return _typed(value, inner)
    if isinstance(value, list):
        return _as_rows([_typed(each, inner) for each in value])
    return {key: _typed(each, inner) for key, each in value.items()}
