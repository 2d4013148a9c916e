"""A noise model as a dictionary: in enterprise's keys where those can state it, else with its terms' definitions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ... import __version__
from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...inference.fit.array_fit import NoiseFit, model_of
from ...noise.bases import FourierBasis
from ...noise.description import describe, format_version_for
from ...noise.model import NoiseModel, PulsarNoise, Term
from ...noise.parameters import key_of
from ...noise.process import Process
from ...noise.white import WhiteTerm
from ...support.errors import require
from ...support.storage import json_text, write_text
from ...support.types import PathLike
from .dictionary import COMMON_MODES_KEY, MADE_BY_KEYS, RED_MODES_KEY, SPAN_KEY, TERMS_KEY, VERSION_KEY, WRITER_KEY
from .key_conventions import DEFAULT, shipped

_VERSION_WITH_OUTLIERS = 5


def save_noise(model: NoiseModel | NoiseFit, pulsars: Sequence[Pulsar], path: PathLike) -> None:
    """Write enterprise-style JSON, with the bases among its keys. A file that we did not write is never replaced.

    Args:
        model: from `load_noise`, or a fit.
        pulsars: those that it describes.
        path: the file to write.
    """
    require(
        not Path(path).exists() or not Path(path).stat().st_size or is_our_noise_file(Path(path)),
        f"{path} exists and was not written by pint_optstat; choose another name",
    )
    write_text(path, json_text(dictionary_from_model(model_of(model), pulsars)))


def is_our_noise_file(path: Path) -> bool:
    return path.is_file() and VERSION_KEY.encode() in path.read_bytes()


def dictionary_from_model(
    model: NoiseModel, pulsars: Sequence[Pulsar], scope: Literal["array", "pulsar"] = "array"
) -> dict[str, Any]:
    """For one `pulsar`, as in a feather file, every process states its own basis."""
    entries: dict[str, Any] = {VERSION_KEY: 1}
    common, shared = model.common_shape, None
    span = common.fourier.span if common else model.span
    bases = [term.fourier for pulsar in pulsars for term in model[pulsar.name].processes if term.is_diagonal]
    if scope == "array" and bases:
        entries[RED_MODES_KEY] = bases[0].modes
        if not any(model[pulsar.name].complete or pulsar.origin.parts for pulsar in pulsars):
            span = span or bases[0].span
        shared = FourierBasis(span, bases[0].modes) if span else None
    stated = {
        SPAN_KEY: span,
        COMMON_MODES_KEY: common.fourier.modes if common else model.common_modes,
        "gw_log10_A": None if model.common_amplitude is None else math.log10(max(model.common_amplitude, 1e-30)),
        "gw_gamma": model.common_gamma,
    }
    entries |= {key: value for key, value in stated.items() if value is not None}
    entries |= _values("", common) if common else {}
    for pulsar in pulsars:
        own = model[pulsar.name].in_enterprise_units()
        beside = _beside_the_terms(model, pulsar.name)
        entries |= (not beside and _in_plain_keys(pulsar, own, shared)) or _with_definitions(pulsar, own, beside)
    definitions = [term for key, value in entries.items() if key.endswith(TERMS_KEY) for term in value["terms"]]
    if any(_beside_the_terms(model, pulsar.name) for pulsar in pulsars):
        entries[VERSION_KEY] = _VERSION_WITH_OUTLIERS
    elif definitions or common:
        entries[VERSION_KEY] = format_version_for(definitions)
    elif scope == "pulsar":
        del entries[VERSION_KEY]
    if model.made_by and scope == "array":
        entries[MADE_BY_KEYS[model.made_by]] = 1
    return entries | ({WRITER_KEY + __version__: 1} if scope == "array" else {})


def for_enterprise(model: NoiseModel, pulsars: Sequence[Pulsar]) -> tuple[dict[str, float], dict[str, list[str]]]:
    """Only what enterprise's own keys state, with each process's modes and span; and by pulsar the other terms."""
    entries = {
        key: value for key, value in dictionary_from_model(model, []).items() if key.startswith(("gw_", WRITER_KEY))
    }
    left_out: dict[str, list[str]] = {}
    for pulsar in pulsars:
        for term in model[pulsar.name].in_enterprise_units().terms:
            own = _in_plain_keys(pulsar, PulsarNoise((term,)), None)
            if own is None or own.keys() & entries.keys():
                left_out.setdefault(pulsar.name, []).append(term.name or str(term))
            else:
                entries |= own
        if pulsar.name in model.outliers:
            left_out.setdefault(pulsar.name, []).append("outliers")
    return entries, left_out


def _values(owner: str, term: Term) -> dict[str, float]:
    pairs = zip(term.parameters, term.values, strict=True)
    return {
        key_of(owner, term.name, parameter.name): max(value, parameter.allowed[0]) if value == -np.inf else value
        for parameter, value in pairs
    }


def _with_definitions(pulsar: Pulsar, noise: PulsarNoise, beside: dict[str, Any]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    terms: list[dict[str, Any]] = []
    for term in noise.terms:
        if isinstance(term, WhiteTerm):
            stem = term.name or (
                term.selection.values[0] if term.selection.kind == "backend" else f"term{len(terms) + 1}"
            )
            taken = _values(pulsar.name, replace(term, name=stem)).keys() & entries.keys()
            term = replace(term, name=f"{stem}_{len(terms) + 1}" if taken else stem)
        entries |= _values(pulsar.name, term)
        terms.append(describe(term))
    stated = {"complete": noise.complete, "terms": terms, **beside}
    return entries | {key_of(pulsar.name, TERMS_KEY): stated} if terms or beside else {}


def _beside_the_terms(model: NoiseModel, name: str) -> dict[str, Any]:
    """A pulsar's outliers, by their date and frequency at the barycentre, and the parameters that it lacks."""
    stated: dict[str, Any] = {}
    if outliers := model.outliers.get(name):
        places = zip(outliers.values[::2], outliers.values[1::2], strict=True)
        stated["outliers"] = [{"mjd": time / DAY, "mhz": megahertz} for time, megahertz in places]
    return stated | ({"timing_columns": columns} if (columns := model.timing_columns.get(name)) else {})


def _in_plain_keys(pulsar: Pulsar, noise: PulsarNoise, shared: FourierBasis | None) -> dict[str, Any] | None:
    """None if the first format, which is enterprise's, cannot state these terms."""
    if noise.complete or noise.waveforms or len(pulsar.origin.parts) > 1:
        return None
    entries: dict[str, Any] = {}
    for white in noise.white:
        mask = white.selection.mask(pulsar)
        codes = np.unique(pulsar.backends.codes[mask])
        whole = np.isin(pulsar.backends.codes, codes).sum() == mask.sum() and (white.kind != "ecorr" or len(codes) < 2)
        for backend in pulsar.backends.values[codes]:
            own = _values(pulsar.name, replace(white, name=str(backend)))
            if not whole or white.epochs != "shared" or white.priors or own.keys() & entries.keys():
                return None
            entries |= own
    if any(key.replace("t2equad", "tnequad") in entries for key in entries if key.endswith("t2equad")):
        return None
    for term in noise.processes:
        found = shipped()[DEFAULT].meaning(key_of(term.name, "log10_A"))
        if not (found and term.basis and term.is_power_law and term.values[1] >= 0):
            return None
        basis = term.fourier
        if term != Process(
            term.name,
            FourierBasis(basis.span, basis.modes, basis.chromatic_index),
            term.spectrum,
            term.values,
            intrinsic=found[0].get("intrinsic", False),
        ):
            return None
        entries |= _values(pulsar.name, term)
        if shared is None or (basis.modes, basis.span) != (shared.modes, shared.span):
            entries |= {
                key_of(pulsar.name, term.name, "components"): basis.modes,
                key_of(pulsar.name, term.name, "span"): basis.span,
            }
        if basis.chromatic_index not in (0, 2) or basis.chromatic_index != found[0].get("chromatic_index", 0):
            entries[key_of(pulsar.name, term.name, "idx")] = basis.chromatic_index
    return entries
