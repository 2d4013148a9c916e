"""Terms as plain JSON values and back, for the files that must hold any model. A term's values are kept apart."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.pulsar import Pulsar
from ..support.errors import require
from ..support.types import Array
from .bases import Basis, FourierBasis, fourier_basis
from .model import PulsarNoise, Term
from .parameters import key_of
from .priors.base import describe_prior, read_prior
from .process import Process
from .selection import Selection
from .spectra.base import SPECTRA
from .time_bases.base import TIME_BASES, TimeBasis
from .waveforms import SHAPES, Waveform
from .weights import Weight
from .white import WhiteNoise, WhiteTerm


def _describe_selection(selection: Selection) -> list[Any]:
    values = [_describe_selection(each) if isinstance(each, Selection) else each for each in selection.values]
    return [
        selection.kind,
        [min(each, 1e300) if isinstance(each, float) else each for each in values],
        selection.open_end,
    ]


def _selection(described: list[Any]) -> Selection:
    kind, values, open_end = described
    return Selection(kind, tuple(_selection(each) if isinstance(each, list) else each for each in values), open_end)


def _describe_priors(term: Term) -> dict[str, Any]:
    return {name: describe_prior(prior) for name, prior in term.priors}


def describe(term: Term) -> dict[str, Any]:
    """All that defines a term, in JSON's types."""
    if isinstance(term, WhiteTerm):
        return {
            "name": term.name,
            "white": term.kind,
            "toas": _describe_selection(term.selection),
            "epochs": term.epochs,
            **({"priors": _describe_priors(term)} if term.priors else {}),
        }
    shared: dict[str, Any] = {"name": term.name, "priors": _describe_priors(term)}
    if isinstance(term, Waveform):
        require(
            term.shape in SHAPES,
            f"a noise file cannot hold the {term.shape} term that this model took from a chain; keep the chain itself",
        )
        return shared | {"waveform": term.shape, "toas": _describe_selection(term.selection)}
    shared |= {"process": term.spectrum.name, "unit": term.unit, "intrinsic": term.intrinsic}
    if term.basis is None:
        return shared
    weight = term.weight
    shared |= {"chromatic_index": weight.chromatic_index, "solar_wind": weight.solar_wind}
    shared |= {"toas": _describe_selection(weight.selection)} | (
        {"wind_power": weight.wind_power} if weight.wind_power != 2 else {}
    )
    if isinstance(term.basis, FourierBasis):
        return shared | {key: getattr(term.basis, key) for key in ("span", "modes", "cycles")}
    if isinstance(term.basis, TimeBasis):
        return shared | {"basis": term.basis.name, "dates": term.basis.dates, "spacing": term.basis.spacing}
    return shared | {"basis": type(term.basis).__name__}  # for the record; only the Python that made it can read it


def format_version_for(descriptions: Iterable[Mapping[str, Any]]) -> int:
    """The earliest version of noise files and chains whose readers understand these terms."""

    def version(term: Mapping[str, Any]) -> int:
        shaped = any(isinstance(prior, dict) for prior in term.get("priors", {}).values())
        return (
            4 if "basis" in term or shaped or {"white", "priors"} <= term.keys() else 3 if "wind_power" in term else 2
        )

    return max(map(version, descriptions), default=2)


def from_description(described: Mapping[str, Any]) -> Term:
    """The term without its values, which `at` gives it."""
    name = described["name"]
    priors = tuple((key, read_prior(each, key_of(name, key))) for key, each in described.get("priors", {}).items())
    if "white" in described:
        return WhiteTerm(described["white"], 1.0, _selection(described["toas"]), described["epochs"], name, priors)
    shape = described.get("waveform") or described["process"]
    require(shape in SHAPES or shape in SPECTRA, f"{name} is of the unknown shape {shape!r}; upgrade pint_optstat")
    if "waveform" in described:
        return Waveform(name, shape, (), priors, _selection(described["toas"]))
    basis: Basis | None = None
    if "modes" in described:
        basis = replace(fourier_basis(described["modes"], described["span"]), cycles=tuple(described["cycles"]))
    elif kind := described.get("basis"):
        require(kind in TIME_BASES, f"{name} is on the unknown basis {kind!r}; upgrade pint_optstat")
        basis = TIME_BASES[kind](tuple(described["dates"]), described["spacing"])
    weight = basis and Weight(
        described["chromatic_index"],
        _selection(described["toas"]),
        described["solar_wind"],
        described.get("wind_power", 2.0),
    )
    return Process(name, basis, SPECTRA[shape], (), priors, described["unit"], described["intrinsic"], weight or None)


def signature(pulsar: Pulsar, noise: PulsarNoise) -> Array:
    """Numbers that any change of noise would move, however the terms are named or ordered."""
    white = WhiteNoise(pulsar, noise.white)
    power = sum(map(_power, noise.processes))
    delays = np.sum((pulsar.data - noise.corrected(pulsar)) ** 2)
    return np.array([np.sum(1 / white.variances), np.sum(white.epochs.data**2), power, delays])


def _power(process: Process) -> float:
    if process.basis is None:
        return process.amplitude**2
    return float(process.variances().sum() if process.is_diagonal else np.sum(process.root(process.values) ** 2))
