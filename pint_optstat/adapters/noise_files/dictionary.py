"""enterprise's noise dictionaries to a noise model, and back."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ...conventions import DEFAULT_RED_MODES
from ...engine.array import fourier_basis
from ...errors import InputError, Note, require
from ...noise.bases import FourierBasis
from ...noise.model import (
    CHROMATIC_INDEX,
    COMMON_KEY,
    RED_NOISE,
    NoiseModel,
    PulsarNoise,
    RedTerm,
    WhiteKind,
    WhiteTerm,
)
from ...noise.selection import ALL_TOAS, Selection
from ...pulsar import Pulsar, canonical_name, time_range
from ...storage import FORMAT_VERSION, check_version

# Our own keys are numbers like the rest, so that enterprise can take the file as it is.
VERSION_KEY = "pint_optstat_format_version"
RED_MODES_KEY = "pint_optstat_red_modes"
COMMON_MODES_KEY = "pint_optstat_common_modes"
SPAN_KEY = "pint_optstat_span_seconds"

_WHITE_SUFFIXES: dict[str, WhiteKind] = {
    "efac": "efac",
    "log10_t2equad": "t2equad",
    "log10_tnequad": "tnequad",
    "log10_equad": "tnequad",
    "log10_ecorr": "ecorr",
    "dmefac": "dmefac",
    "log10_dmequad": "dmequad",
}
_WHITE_KEY = re.compile(rf"(?:(.*)_)?({'|'.join(_WHITE_SUFFIXES)})")
_RED_KEY = re.compile(r"(?:(red_noise|dm_gp|chrom_gp)_)?(log10_A|gamma|components|span|idx)")
_ECORR_SIGNAL = re.compile(r"^(basis_ecorr|ecorr_sherman-morrison)(_|$)")


class Value(NamedTuple):
    """A dictionary entry, and the file that it came from."""

    value: Any
    key: str
    source: str

    def number(self, low: float, high: float) -> float:
        require(
            isinstance(self.value, int | float) and not isinstance(self.value, bool) and low <= self.value <= high,
            f"{self.source}: {self.key} is {str(self.value)[:30]}; give a number from {low:g} to {high:g}",
        )
        return float(self.value)


class KeySplitter:
    """Splits a key into the pulsar that it names and the rest. A name may lack its J or B on either side."""

    def __init__(self, pulsars: Sequence[Pulsar]) -> None:
        self.names = {canonical_name(pulsar.name): pulsar.name for pulsar in pulsars}

    def __call__(self, key: str) -> tuple[str | None, str]:
        key = canonical_name(key)
        for cut in reversed([index for index, character in enumerate(key) if character == "_"]):
            if key[:cut] in self.names:
                return self.names[key[:cut]], key[cut + 1 :]
        return None, key


def is_noise_entry(key: str) -> bool:
    return bool(_WHITE_KEY.fullmatch(key) or key.endswith(("_log10_A", "_gamma")))


def model_from_dictionary(
    entries: Mapping[str, Value], pulsars: Sequence[Pulsar], *, red_modes: int | None, span: float | None
) -> NoiseModel:
    """`red_modes` and `span` override what the dictionary states of its basis; None takes that, or the default."""
    notes: list[Note] = []
    entries = dict(entries)
    if version := entries.pop(VERSION_KEY, None):
        check_version(version.value, version.source)
    stated = {
        key: entries.pop(key).number(1, 1e11) for key in (RED_MODES_KEY, COMMON_MODES_KEY, SPAN_KEY) if key in entries
    }
    for key, chosen in ((RED_MODES_KEY, red_modes), (SPAN_KEY, span)):
        if chosen and key in stated and not math.isclose(chosen, stated[key], rel_tol=1e-3):
            notes.append(
                Note("warning", "", f"the noise was fitted with {key} {stated[key]:g}, but is used with {chosen:g}")
            )
    split, strangers = KeySplitter(pulsars), []
    by_pulsar: dict[str, dict[str, Value]] = defaultdict(dict)
    common: dict[str, Value] = {}
    for key, entry in entries.items():
        name, rest = split(key)
        if name is not None:
            by_pulsar[name][rest] = entry
        elif match := COMMON_KEY.fullmatch(key):
            require(match[1] not in common, f"{entry.source}: {key} is a second common process; keep one")
            common[match[1]] = entry
        else:
            strangers.append(key.split("_")[0] if re.match(r"[BJ]?\d{4}[+-]", key) else key)
    if strangers:
        notes.append(
            Note("ignored", "", f"noise keys that match no loaded pulsar: {', '.join(dict.fromkeys(strangers))}")
        )
    default = fourier_basis(
        int(stated.get(RED_MODES_KEY, DEFAULT_RED_MODES)) if red_modes is None else red_modes,
        stated.get(SPAN_KEY, time_range(pulsars)[1]) if span is None else span,
    )
    noise = {}
    for pulsar in pulsars:
        if pulsar.name in by_pulsar:
            noise[pulsar.name] = _pulsar_noise(pulsar, by_pulsar[pulsar.name], default, notes)
        else:
            notes.append(Note("warning", pulsar.name, "no noise key names this pulsar; its TOA errors alone are used"))
    return NoiseModel(
        pulsars=noise,
        common_amplitude=10 ** common["log10_A"].number(-300, -6) if "log10_A" in common else None,
        common_gamma=common["gamma"].number(0, 7) if "gamma" in common else None,
        common_modes=int(stated[COMMON_MODES_KEY]) if COMMON_MODES_KEY in stated else None,
        span=stated.get(SPAN_KEY),
        notes=tuple(notes),
    )


def _pulsar_noise(
    pulsar: Pulsar, entries: Mapping[str, Value], default: FourierBasis, notes: list[Note]
) -> PulsarNoise:
    backends = set(pulsar.backends.values.tolist())
    white: dict[tuple[str, Selection], WhiteTerm] = {}
    red: dict[str, dict[str, Value]] = defaultdict(dict)
    for rest, entry in entries.items():
        if match := _RED_KEY.fullmatch(rest):
            earlier = red[match[1] or RED_NOISE].setdefault(match[2], entry)
            require(earlier.value == entry.value, f"{entry.source}: {entry.key} contradicts {earlier.key}; keep one")
        elif match := _WHITE_KEY.fullmatch(rest):
            kind, backend = _WHITE_SUFFIXES[match[2]], _ECORR_SIGNAL.sub("", match[1] or "")
            if backend and backend not in backends:
                notes.append(Note("warning", pulsar.name, f"noise key {entry.key} matches no TOA"))
                continue
            # Beside keys for named backends, a bare key is for the TOAs that have none.
            named = "" in backends and any(f"{other}_{match[2]}" in entries for other in backends)
            selection = Selection("backend", (backend,)) if backend or named else ALL_TOAS
            value = entry.number(1e-6, 1e6) if kind.endswith("efac") else 10 ** entry.number(-300, 0)
            term = WhiteTerm(kind, value, selection)
            require(
                white.setdefault((kind.replace("t2", "tn"), selection), term) == term,
                f"{entry.source}: {entry.key} contradicts another key for the same term; keep one",
            )
        else:
            notes.append(Note("warning", pulsar.name, f"noise key {entry.key} is not modelled and is left out"))
    terms = tuple(_red_term(pulsar, name, values, default, notes) for name, values in red.items())
    return PulsarNoise(tuple(white.values()), terms)


def _red_term(pulsar: Pulsar, name: str, values: dict[str, Value], default: FourierBasis, notes: list[Note]) -> RedTerm:
    for needed in ("log10_A", "gamma"):
        if needed not in values:
            given = next(iter(values.values()))
            raise InputError(
                f"{given.source}: {given.key} has no {pulsar.name}_{name}_{needed} to go with it; add that"
            )
    gamma = values["gamma"].number(-20, 20)
    if gamma < 0:
        notes.append(Note("mend", pulsar.name, f"negative {name}_gamma read in tempo's sign, as red noise"))
    if name == "chrom_gp" and "idx" not in values:
        notes.append(Note("info", pulsar.name, "chrom_gp has no idx key; a chromatic index of 4 is used"))
    basis = replace(
        default,
        modes=int(values["components"].number(1, 2000)) if "components" in values else default.modes,
        span=values["span"].number(1, 1e11) if "span" in values else default.span,
        chromatic_index=values["idx"].number(-10, 10) if "idx" in values else CHROMATIC_INDEX[name],
    )
    return RedTerm(10 ** values["log10_A"].number(-300, -5), abs(gamma), basis, name)


def dictionary_from_model(
    model: NoiseModel, pulsars: Sequence[Pulsar], scope: Literal["array", "pulsar"] = "array"
) -> dict[str, float]:
    """For one `pulsar`, as in a feather file, every red term states its own basis."""
    entries: dict[str, float] = {}
    bases = [term.basis for pulsar in pulsars for term in model[pulsar.name].red if term.basis]
    shared = bases[0] if bases and scope == "array" else None
    if scope == "array":
        entries[VERSION_KEY] = FORMAT_VERSION
        if shared:
            entries |= {RED_MODES_KEY: shared.modes, SPAN_KEY: shared.span}
        if model.common_modes:
            entries[COMMON_MODES_KEY] = model.common_modes
        if model.common_amplitude is not None:
            entries["gw_log10_A"] = _log10(model.common_amplitude)
        if model.common_gamma is not None:
            entries["gw_gamma"] = model.common_gamma
    for pulsar in pulsars:
        entries |= _white_entries(pulsar, model[pulsar.name].white)
        for term in model[pulsar.name].red:
            prefix = f"{pulsar.name}_{term.name}"
            if term.basis is None or term.name not in CHROMATIC_INDEX:
                raise InputError(f"{pulsar.name}: a noise dictionary cannot hold {term.name}; choose other noise")
            entries |= {f"{prefix}_log10_A": _log10(term.amplitude), f"{prefix}_gamma": term.gamma}
            if shared is None or (term.basis.modes, term.basis.span) != (shared.modes, shared.span):
                entries |= {f"{prefix}_components": term.basis.modes, f"{prefix}_span": term.basis.span}
            if term.name == "chrom_gp":
                entries[f"{prefix}_idx"] = term.basis.chromatic_index
    return entries


def _log10(value: float) -> float:
    return math.log10(max(value, 1e-30))


def _white_entries(pulsar: Pulsar, terms: Sequence[WhiteTerm]) -> dict[str, float]:
    """Restate each term by backend, which is all that a dictionary can select by."""
    suffixes = {kind: suffix for suffix, kind in reversed(_WHITE_SUFFIXES.items())}
    entries = {}
    for term in terms:
        mask = term.selection.mask(pulsar)
        codes = np.unique(pulsar.backends.codes[mask])
        whole = np.isin(pulsar.backends.codes, codes).sum() == mask.sum() and (term.kind != "ecorr" or len(codes) < 2)
        for backend in pulsar.backends.values[codes]:
            key = "_".join(filter(None, (pulsar.name, backend, suffixes[term.kind])))
            require(
                whole and key not in entries,
                f"{pulsar.name}: a noise dictionary cannot hold {term}, which cuts across backends; choose other noise",
            )
            entries[key] = term.value if term.kind.endswith("efac") else _log10(term.value)
    return entries
