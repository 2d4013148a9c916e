"""`only` and `drop`: leave out pulsars, sites, backends, bands or dates, and keep a record of what went."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..data.identity import canonical_name, same_pulsar
from ..data.pulsar import Pulsar, Removal, keeping
from ..data.units import DAY
from ..engine.design import unit_columns
from ..support.errors import InputError, Note, require
from ..support.phrases import counted, some_of
from ..support.types import Array
from .telescopes import names_of_site
from .text_files.lines import is_number

CutSource = str | Iterable[str] | Mapping[str, Any]
"""KEY=VALUE, a list of those, or a dictionary from keys to values."""

_RANGE_KEYS = ("mjd", "mhz")
_VALUES_SHOWN = 80


class Cut(NamedTuple):
    """The TOAs that have any of these values are those that `only` keeps, or that `drop` removes."""

    option: Literal["only", "drop"]
    key: str
    values: tuple[str, ...]

    def __str__(self) -> str:
        return " ".join(f"`{self.option}='{self.key}={value}'`" for value in self.values)

    def removes_pulsar(self, name: str) -> bool:
        named = any(_is_named([name], pattern) for value in self.values for pattern in value.split(","))
        return self.key == "pulsar" and named == (self.option == "drop")


class Kept(NamedTuple):
    """What the cuts leave of a pulsar, and which of its rows those are."""

    pulsar: Pulsar
    rows: Array


def parse_cuts(only: CutSource | None, drop: CutSource | None) -> tuple[Cut, ...]:
    """Several `only` of one key are alternatives, and so make one cut."""
    alternatives: dict[str, list[str]] = {}
    for key, value in _pairs("only", only):
        alternatives.setdefault(key, []).append(value)
    return (
        *(Cut("only", key, tuple(dict.fromkeys(values))) for key, values in alternatives.items()),
        *(Cut("drop", key, (value,)) for key, value in dict.fromkeys(_pairs("drop", drop))),
    )


def cut_keywords(cuts: Iterable[Cut]) -> dict[str, list[str]]:
    """The `only` and `drop` that give these cuts."""
    keywords: dict[str, list[str]] = {}
    for cut in cuts:
        keywords.setdefault(cut.option, []).extend(f"{cut.key}={value}" for value in cut.values)
    return keywords


def _pairs(option: str, source: CutSource | None) -> Iterable[tuple[str, str]]:
    if isinstance(source, Mapping):
        source = [f"{key}={','.join(map(str, np.ravel(value)))}" for key, value in source.items()]
    for text in [source] if isinstance(source, str) else source or ():
        key, _, value = (part.strip() for part in str(text).partition("="))
        require(key and value, f"`{option}` is {text!r}; give KEY=VALUE, such as pulsar=J1713+0747 or mjd=53000,55000")
        if not key.startswith("-") and key.lower() in (*_RANGE_KEYS, "pulsar", "site"):
            key = key.lower()
        if key in _RANGE_KEYS:
            _limits(value, f"`{option}='{text}'`")
        yield key, value


def _limits(value: str, where: str) -> tuple[float, float]:
    ends = [end.strip() for end in value.split(",")]
    require(
        len(ends) == 2 and all(end in ("", "*") or is_number(end) or end == "inf" for end in ends),
        f"{where} is no range; give LOW,HIGH, with * for an open end",
    )
    low, high = (
        default if end in ("", "*") else float(end.lower().replace("d", "e"))
        for end, default in zip(ends, (-np.inf, np.inf), strict=True)
    )
    require(low <= high, f"{where} ends before it starts; give LOW,HIGH")
    return low, high


def _fits(text: str, pattern: str) -> bool:
    """Only * is special, and the pieces between are found from left to right."""
    first, *pieces = pattern.strip().split("*")
    if not pieces:
        return text == first
    middle = "".join(f"(?>.*?{re.escape(piece)})" for piece in pieces[:-1])
    return bool(re.fullmatch(f"{re.escape(first)}{middle}.*{re.escape(pieces[-1])}", text, re.DOTALL))


def _is_named(names: Iterable[str], pattern: str) -> bool:
    """With or without its B or J."""
    return any(
        _fits(name, pattern) or _fits(canonical_name(name), pattern)
        or ("*" not in pattern and canonical_name(name) == canonical_name(pattern.strip()))
        for name in names
    )  # fmt: skip


def _coordinate(pulsar: Pulsar, key: str) -> Array:
    """As in the tim file, where that is known."""
    seen = pulsar.observations or pulsar
    return seen.times / DAY if key == "mjd" else seen.frequencies


class _Matcher:
    """Finds the TOAs that a key's value stands for, and refuses one that stands for none."""

    def __init__(self, pulsars: Sequence[Pulsar], unloaded: Sequence[str]) -> None:
        self.pulsars, self.unloaded = pulsars, unloaded

    def masks(self, cut: Cut) -> list[Array]:
        """For each pulsar, a mask of the TOAs that match any of the cut's values."""
        found = []
        for value in cut.values:
            whole = self._matching(cut.key, value)
            is_list = cut.key not in _RANGE_KEYS and not any(mask.any() for mask in whole)
            for pattern in value.split(",") if is_list else [value]:
                found.append(whole if pattern == value else self._matching(cut.key, pattern))
                if not (any(mask.any() for mask in found[-1]) or self._is_unloaded(cut.key, pattern)):
                    raise InputError(f"{cut._replace(values=(pattern,))} matches nothing; {self._existing(cut.key)}")
        return [np.any(masks, axis=0) for masks in zip(*found, strict=True)]

    def _is_unloaded(self, key: str, pattern: str) -> bool:
        return key == "pulsar" and _is_named(self.unloaded, pattern)

    def _matching(self, key: str, pattern: str) -> list[Array]:
        if key in _RANGE_KEYS:
            low, high = _limits(pattern, key)
            return [(_coordinate(each, key) >= low) & (_coordinate(each, key) <= high) for each in self.pulsars]
        if key == "pulsar":
            named = [
                each
                for each in self.pulsars
                if _is_named([each.name, *(part.name for part in each.origin.parts)], pattern)
            ]
            return [np.full(len(each.times), any(same_pulsar(each, one) for one in named)) for each in self.pulsars]

        def fits(text: str) -> bool:
            if key == "site":
                return any(_fits(name, pattern.lower()) for name in names_of_site(text))
            return _fits(text, pattern)

        return [self._where(each, key, fits) for each in self.pulsars]

    def _where(self, pulsar: Pulsar, key: str, fits: Callable[[str], bool]) -> Array:
        mask = np.zeros(len(pulsar.times), dtype=bool)
        for values, codes in self._columns(pulsar, key):
            mask |= np.array([bool(text) and fits(text) for text in values.tolist()])[codes]
        return mask

    def _columns(self, pulsar: Pulsar, key: str) -> list[tuple[Array, Array]]:
        """The distinct texts under a key, and each TOA's place among them."""
        if key == "site":
            return [np.unique(pulsar.observations.sites, return_inverse=True)] if pulsar.observations else []
        if key == "backend" and not any(key in each.flags for each in self.pulsars):
            return [pulsar.backends[1:]]
        return [column[1:] for column in pulsar.flags.columns if column.name == key.removeprefix("-")]

    def _existing(self, key: str) -> str:
        if key in _RANGE_KEYS:
            values = np.concatenate([_coordinate(each, key) for each in self.pulsars])
            return f"the TOAs run from {values.min():.6g} to {values.max():.6g}"
        if key == "pulsar":
            texts = {*self.unloaded, *(each.name for each in self.pulsars)}
        else:
            columns = (column for each in self.pulsars for column in self._columns(each, key))
            texts = {text for values, codes in columns for text in values[np.unique(codes)].tolist()} - {""}
        if texts:
            return f"the values of {key} are {some_of(sorted(texts), _VALUES_SHOWN)}"
        flags = sorted({name for each in self.pulsars for name in each.flags} - {"backend_flags", "backend"})
        keys = [name for name in ("pulsar", "site", "backend", *_RANGE_KEYS, *flags) if name != key]
        return f"the files give no TOA a {key}, so choose from {', '.join(keys)}"


def apply_cuts(pulsars: Sequence[Pulsar], cuts: Sequence[Cut], unloaded: Sequence[str] = ()) -> list[Kept | None]:
    """What is left of each pulsar, or None. `unloaded` names those that a cut removed before they were read."""
    if not cuts:
        return [Kept(pulsar, np.arange(len(pulsar.times))) for pulsar in pulsars]
    matcher = _Matcher(pulsars, unloaded)
    matches = [matcher.masks(cut) for cut in cuts]
    kept, removals = [np.ones(len(each.times), dtype=bool) for each in pulsars], list[Removal]()
    for cut, masks in zip(cuts, matches, strict=True):
        earlier = {name for removal in removals for name in removal.pulsars}
        counts, gone = Counter[str](), [name for name in unloaded if cut.removes_pulsar(name) and name not in earlier]
        for pulsar, rows, mask in zip(pulsars, kept, masks, strict=True):
            before = int(rows.sum())
            rows &= mask == (cut.option == "only")
            if rows.sum() < before:
                if _is_too_few(pulsar, rows):
                    rows[:] = False
                counts[pulsar.name] += before - int(rows.sum())
        left = {pulsar.name for pulsar, rows in zip(pulsars, kept, strict=True) if rows.any()}
        gone += [name for name in counts if name not in left]
        removals.append(Removal(cut.option, cut.key, cut.values, tuple(counts.items()), tuple(sorted(gone))))
    require(any(rows.any() for rows in kept), f"{' '.join(map(str, cuts))} leaves too few TOAs of any pulsar; cut less")
    rest = [keeping(pulsar, rows) if rows.any() else None for pulsar, rows in zip(pulsars, kept, strict=True)]
    columns = sum(a.design_matrix.shape[1] - b.design_matrix.shape[1] for a, b in zip(pulsars, rest, strict=True) if b)
    note = Note("info", "", _told(cuts, removals, columns))
    return [
        Kept(_with_record(pulsar, removals).with_notes(note), np.flatnonzero(rows)) if pulsar else None
        for pulsar, rows in zip(rest, kept, strict=True)
    ]


def cut_pulsars(pulsars: Sequence[Pulsar], cuts: Sequence[Cut]) -> list[Pulsar]:
    return [each.pulsar for each in apply_cuts(pulsars, cuts) if each]


def _is_too_few(pulsar: Pulsar, rows: Array) -> bool:
    """Whether the timing model would absorb all that is left."""
    if not 0 < rows.sum() <= pulsar.design_matrix.shape[1]:
        return False
    design = pulsar.design_matrix[rows]
    return bool(rows.sum() <= np.linalg.matrix_rank(unit_columns(design[:, design.any(axis=0)])))


def _with_record(pulsar: Pulsar, removals: Sequence[Removal]) -> Pulsar:
    return replace(pulsar, origin=replace(pulsar.origin, cuts=(*pulsar.origin.cuts, *removals)))


def _told(cuts: Sequence[Cut], removals: Sequence[Removal], columns: int) -> str:
    parts = []
    for cut, removal in zip(cuts, removals, strict=True):
        counts = [count for name, count in removal.toas if name not in removal.pulsars]
        went = [f"{counted(sum(counts), 'TOA')} of {counted(len(counts), 'pulsar')}"] if counts else []
        went += [f"all of {', '.join(removal.pulsars)}"] if removal.pulsars else []
        parts.append(f"{cut} removed {' and '.join(went) or 'nothing'}")
    emptied = f"the {columns} design columns and " if columns else ""
    return f"{'; '.join(parts)}; {emptied}any noise terms that this leaves without a TOA are left out"
