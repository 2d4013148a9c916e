"""TOA flags, stored as codes into their few distinct values."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..support.types import Array

# `backend_flags` is the assignment that a feather file or an enterprise object brings with it.
BACKEND_FLAGS = ("backend_flags", "group", "g", "sys", "i", "f")


def _as_text(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else value


class LineFlags(NamedTuple):
    """One TOA's, in the order of its line. Lines of one layout can share their `names`, which have no dash."""

    names: tuple[str, ...] = ()
    values: tuple[str, ...] = ()

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(zip(self.names, self.values, strict=True))


class FlagColumn(NamedTuple):
    name: str
    values: Array
    codes: Array

    @classmethod
    def encode(cls, name: str, texts: Any) -> FlagColumn:
        if isinstance(texts, np.ndarray) and texts.dtype.kind == "S" and len(texts):
            return cls._of_bytes(name, texts)
        texts = texts.tolist() if isinstance(texts, np.ndarray) else texts
        code_of = {text: code for code, text in enumerate(dict.fromkeys(texts))}
        codes = np.fromiter(map(code_of.__getitem__, texts), np.int32, len(texts))
        return cls(name, np.array([_as_text(each) for each in code_of], dtype=str), codes)

    @classmethod
    def _of_bytes(cls, name: str, texts: Array) -> FlagColumn:
        """The same without a Python object for each TOA. Neighbours mostly agree, so only the changes are sorted."""
        starts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))
        values, first, of_run = np.unique(texts[starts], return_index=True, return_inverse=True)
        as_met = np.argsort(first)
        codes = np.argsort(as_met).astype(np.int32)[of_run].repeat(np.diff(starts, append=len(texts)))
        try:
            return cls(name, values[as_met].astype(str), codes)
        except UnicodeDecodeError:
            return cls(name, np.char.decode(values[as_met], "utf-8", errors="replace"), codes)


class Flags(Mapping[str, Array]):
    """Flag name (without its dash) to one string a TOA, empty where the TOA lacks the flag.

    A flag given twice on a line has a column for each value: lookup gives the last, `matches` sees all.
    """

    def __init__(self, columns: Iterable[FlagColumn] = ()) -> None:
        self.columns = tuple(columns)

    @classmethod
    def encode(cls, flags: Mapping[str, Any]) -> Flags:
        return cls(FlagColumn.encode(name, texts) for name, texts in flags.items())

    @classmethod
    def of_lines(cls, lines: Sequence[LineFlags]) -> Flags:
        """From each TOA's own."""
        layouts = defaultdict(list)  # most lines carry the same flags in the same order
        for row, line in enumerate(lines):
            layouts[line.names].append(row)
        texts: dict[tuple[str, int], Array] = {}
        for names, rows in layouts.items():
            table, seen = np.array([lines[row].values for row in rows], dtype=object), Counter[str]()
            places = np.array(rows)
            for position, name in enumerate(names):
                if (name, seen[name]) not in texts:
                    texts[name, seen[name]] = np.full(len(lines), "", dtype=object)
                texts[name, seen[name]][places] = table[:, position]
                seen[name] += 1
        return cls(FlagColumn.encode(name, values) for (name, _), values in texts.items())

    @classmethod
    def stacked(cls, parts: Sequence[Flags], counts: Sequence[int]) -> Flags:
        """The TOAs of each part in turn."""
        layers: dict[tuple[str, int], dict[int, FlagColumn]] = {}
        for index, part in enumerate(parts):
            seen = Counter[str]()
            for column in part.columns:
                layers.setdefault((column.name, seen[column.name]), {})[index] = column
                seen[column.name] += 1
        columns = []
        for (name, _), present in layers.items():
            own = [
                present.get(index) or FlagColumn(name, np.array([""]), np.zeros(count, np.int32))
                for index, count in enumerate(counts)
            ]
            values, codes = np.unique(np.concatenate([each.values for each in own]), return_inverse=True)
            starts = np.cumsum([0, *(len(each.values) for each in own)])
            columns.append(
                FlagColumn(
                    name,
                    values,
                    np.concatenate([codes[each.codes + start] for each, start in zip(own, starts, strict=False)]),
                )
            )
        return cls(columns)

    def __getitem__(self, name: str) -> Array:
        layers = [column.values[column.codes] for column in self.columns if column.name == name]
        if not layers:
            raise KeyError(name)
        merged = layers[0]
        for layer in layers[1:]:
            merged = np.where(layer == "", merged, layer)
        return merged

    def __contains__(self, name: object) -> bool:
        return any(column.name == name for column in self.columns)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(column.name for column in self.columns))

    def __len__(self) -> int:
        return len({column.name for column in self.columns})

    def __repr__(self) -> str:
        return f"Flags({', '.join(self)})"

    def matches(self, name: str, value: str, count: int) -> Array:
        return self._where(name, lambda values: values == value, count)

    def contains(self, name: str, part: str, count: int) -> Array:
        return self._where(name, lambda values: np.char.find(values, part) >= 0, count)

    def _where(self, name: str, test: Callable[[Array], Array], count: int) -> Array:
        mask = np.zeros(count, dtype=bool)
        for column in self.columns:
            if column.name == name:
                mask |= test(column.values)[column.codes]
        return mask

    def take(self, rows: Array) -> Flags:
        return Flags(column._replace(codes=column.codes[rows]) for column in self.columns)

    def backends(self, count: int) -> FlagColumn:
        """Each TOA's backend by enterprise's rule; empty where it has none."""
        for flag in filter(self.__contains__, BACKEND_FLAGS):
            first, *repeats = (column for column in self.columns if column.name == flag)
            used, codes = np.unique(first.codes, return_inverse=True)
            if not repeats and np.all(first.values[used] != ""):  # as is usual, and then no text need be sorted
                encoded = FlagColumn.encode("backend", first.values[used])
                return encoded._replace(codes=encoded.codes[codes])
            break
        names = np.zeros(count, dtype="U1")
        for flag in BACKEND_FLAGS:
            if flag in self:
                names = np.where(names == "", self[flag], names)
        if "fe" in self and "be" in self and (names == "").any():
            front, back = self["fe"], self["be"]
            names = np.where((names == "") & (front != "") & (back != ""), front + "_" + back, names)
        return FlagColumn.encode("backend", names)
