"""Noise-model files: what the keys of a dictionary mean. Those of the arrays ship in `models`."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

from ...noise.bases import MOST_CHROMATIC_INDEX
from ...noise.parameters import unnumbered
from ...noise.priors.base import read_prior
from ...noise.spectra.base import SPECTRA
from ...noise.time_bases.base import TIME_BASES
from ...noise.waveforms import SHAPES
from ...noise.white import EpochRule, WhiteKind, WhiteTerm
from ...support.errors import InputError, require
from ...support.storage import check_version
from ...support.types import PathLike
from ..text_files.toml_files import TABLES, TEXT, TEXTS, Check, as_list, check_table, is_number, one_of, read_toml
from .keys import spectral_parameters

DEFAULT = "enterprise"
BASIS_KEYS = ("components", "span", "idx", "dt")
_PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)\}")


def _number(value: Any) -> bool:
    return is_number(value) or (isinstance(value, str) and bool(_PLACEHOLDER.fullmatch(value)))


def _range(value: Any) -> bool:
    pair = isinstance(value, list) and len(value) == 2 and all(map(_number, value))
    return pair and (not all(map(is_number, value)) or value[0] <= value[1])


_SWITCH: Check = (lambda value: isinstance(value, bool), "true or false")
_RANGE: Check = (_range, "two numbers, the lower first")
_TABLE: Check = (lambda value: isinstance(value, dict), "a table")
_PRIOR: Check = (lambda value: isinstance(value, dict) or _range(value), "two numbers, the lower first, or a table")
_TOAS = {"flag": TEXT, "equals": TEXT, "contains": TEXT, "lacks": TEXT, "band": _RANGE, "mjd": _RANGE}
_EVERY_RULE = {"key": TEXTS, "toas": _TABLE, "optional": _SWITCH}
_FILE = {"name": TEXT, "format_version": (is_number, "1"), "assumes": TEXT, "recognised_by": TEXTS, "ignore": TEXTS}
_FILE |= {"spin_noise_everywhere": _SWITCH, "white": TABLES, "process": TABLES, "waveform": TABLES}


def _settings(group: str) -> dict[str, Check]:
    if group == "white":
        return _EVERY_RULE | {
            "kind": one_of(*get_args(WhiteKind)),
            "epochs": one_of(*get_args(EpochRule)),
            "priors": _TABLE,
        }
    if group == "waveform":
        return _EVERY_RULE | {"name": TEXT, "shape": one_of(*SHAPES), "priors": _TABLE}
    return _EVERY_RULE | {
        "name": TEXT,
        "spectrum": one_of(*SPECTRA),
        "chromatic_index": (
            lambda value: abs(value) <= MOST_CHROMATIC_INDEX if is_number(value) else _number(value),
            f"a number from -{MOST_CHROMATIC_INDEX} to {MOST_CHROMATIC_INDEX}",
        ),
        "weight": one_of("solar_wind"),
        "units": one_of("enterprise", "temponest"),
        "span": (
            lambda value: value in ("array", "pulsar", "toas") or (is_number(value) and 0.02 < value <= 300),
            "array, pulsar, toas or a number of years",
        ),
        "modes": (lambda value: type(value) is int and 1 <= value <= 2000, "a whole number from 1 to 2000"),
        "modes_key": TEXT,
        "basis": one_of(*TIME_BASES),
        "knot_days": (lambda value: is_number(value) and 0.5 <= value <= 5000, "a number of days"),
        "cadence_days": (lambda value: is_number(value) and 0.5 <= value <= 5000, "a number of days"),
        "count_over": one_of("pulsar", "span"),
        "spacing": one_of("harmonic", "linear", "logarithmic"),
        "priors": _TABLE,
        "intrinsic": _SWITCH,
        "tempo_sign": _SWITCH,
    }


@cache
def _pattern(key: str) -> re.Pattern[str]:
    """{n} stands for digits, and any other {name} for any text."""
    parts = _PLACEHOLDER.split(key)
    parts[::2] = map(re.escape, parts[::2])
    parts[1::2] = [rf"(?P<{name}>\d+)" if name == "n" else f"(?P<{name}>.+?)" for name in parts[1::2]]
    return re.compile("".join(parts))


def placeholders(text: str) -> list[str]:
    return _PLACEHOLDER.findall(text)


@dataclass(frozen=True, eq=False)
class Rule:
    """One table of the file: `group` is white, process or waveform."""

    group: str
    keys: tuple[str, ...]
    settings: Mapping[str, Any]
    where: str

    def parameter_names(self) -> set[str]:
        if self.group == "white":
            return {each.name for each in WhiteTerm(self.settings["kind"], 1.0).parameters}
        if self.group == "waveform":
            return {each.name for each in SHAPES[self.settings["shape"]].parameters}
        return spectral_parameters() | set(BASIS_KEYS)


@dataclass(frozen=True)
class Meaning:
    """The term that a key belongs to, and what stood for the rule's placeholders."""

    rule: Rule
    name: str
    captured: Mapping[str, str] = field(compare=False)

    def get(self, setting: str, default: Any = None) -> Any:
        return self.filled(self.rule.settings.get(setting, default))

    def filled(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self.filled(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(self.filled, value))
        return _PLACEHOLDER.sub(lambda match: self.captured[match[1]], value) if isinstance(value, str) else value

    def number(self, value: Any) -> float:
        try:
            return float(value)
        except ValueError:
            raise InputError(f"{self.rule.where}: the key {self.name} has {value!r} where a number belongs") from None


@dataclass(frozen=True, eq=False)
class KeyConvention:
    name: str
    rules: tuple[Rule, ...]
    settings: Mapping[str, Any]
    files: Mapping[str, str] = field(default_factory=dict)

    def lists(self, setting: str, key: str) -> bool:
        return any(_pattern(each).fullmatch(key) for each in as_list(self.settings.get(setting, [])))

    def meaning(self, key: str, backends: Collection[str] = ()) -> tuple[Meaning, str] | None:
        """A key less its pulsar's name, as a term and one of its parameters. The first rule that fits holds, but
        one that finds no such backend only if no other does.
        """
        fallback = None
        for rule in self.rules:
            for stem, parameter in [(key, "")] if rule.group == "white" else _splits(key, rule.parameter_names()):
                for match in filter(None, (_pattern(each).fullmatch(stem) for each in rule.keys)):
                    meaning = Meaning(rule, stem, match.groupdict())
                    found = Meaning(rule, meaning.get("name", stem), meaning.captured), parameter
                    if "backend" not in meaning.captured or meaning.captured["backend"] in backends:
                        return found
                    fallback = fallback or found
        return fallback


def _splits(key: str, names: Collection[str]) -> list[tuple[str, str]]:
    words = key.split("_")
    splits = (("_".join(words[:cut]), "_".join(words[cut:])) for cut in range(len(words)))
    return [(stem, parameter) for stem, parameter in splits if unnumbered(parameter) in names]


def _rule(group: str, table: dict[str, Any], where: str) -> Rule:
    check_table(table, _settings(group), ("key", *{"white": ["kind"], "waveform": ["shape"]}.get(group, [])), where)
    require(table["key"] != [], f"{where}: key is an empty list; give a key")
    rule = Rule(group, tuple(as_list(table["key"])), table, f"{where} ({as_list(table['key'])[0]})")
    toas = table.get("toas", {})
    check_table(toas, _TOAS, (), f"{rule.where}, toas")
    require(
        ("flag" in toas) == bool(toas.keys() & {"equals", "contains", "lacks"}),
        f"{rule.where}, toas: flag goes with equals, contains or lacks; give both",
    )
    check_table(table.get("priors", {}), dict.fromkeys(rule.parameter_names(), _PRIOR), (), f"{rule.where}, priors")
    for name, prior in table.get("priors", {}).items():
        if isinstance(prior, dict):
            read_prior(prior, f"{rule.where}, the prior of {name}")
    require(not {"modes", "cadence_days"} <= table.keys(), f"{rule.where}: give modes or cadence_days, not both")
    require(
        table.get("spacing") != "linear" or "cadence_days" in table, f"{rule.where}: linear spacing needs cadence_days"
    )
    used = set(placeholders(repr([value for setting, value in table.items() if setting != "key"])))
    for key in rule.keys:
        found = placeholders(key)
        require(
            len(set(found)) == len(found) == key.count("{"), f"{rule.where}: {key!r} has a broken or repeated {{name}}"
        )
        require(
            used <= set(found),
            f"{rule.where}: {{{min(used - set(found), default='')}}} is not in the key {key!r}; add it",
        )
    return rule


def _scheme(document: dict[str, Any], label: str, hashes: Mapping[str, str]) -> KeyConvention:
    check_table(document, _FILE, (), label)
    check_version(document.get("format_version", 1), "noise_model", label)
    rules = tuple(
        _rule(group, table, f"{label}: [[{group}]] number {number}")
        for group in ("white", "process", "waveform")
        for number, table in enumerate(document.get(group, []), 1)
    )
    require(rules, f"{label} has no [[white]], [[process]] or [[waveform]]; copy a shipped noise model")
    return KeyConvention(label, rules, document, hashes)


@cache
def shipped() -> dict[str, KeyConvention]:
    texts_by_name = {
        each.name[:-5]: each.read_text("utf-8") for each in files(__package__).joinpath("models").iterdir()
    }
    return {name: _scheme(tomllib.loads(text), name, {}) for name, text in sorted(texts_by_name.items())}


def load_key_convention(name: PathLike) -> KeyConvention:
    if isinstance(name, str) and (convention := shipped().get(name.lower().replace("_", "-"))):
        return convention
    path = Path(name).expanduser()
    require(
        path.exists(), f"{path}: no such noise model; give `noise_model` one of {', '.join(shipped())} or a TOML file"
    )
    document, digest = read_toml(path)
    return _scheme(document, str(path), {str(path): digest})


def recognise(keys: Collection[str]) -> KeyConvention | None:
    """The array's model that one pulsar's keys bear the marks of."""
    return next((each for each in shipped().values() if any(each.lists("recognised_by", key) for key in keys)), None)
