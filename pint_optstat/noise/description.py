"""Terms as plain JSON values and back, for the files that must hold any model. A term's values are kept apart."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..data.pulsar import Pulsar
from ..support.errors import require
from ..support.types import Array
from .bases import FourierBasis, fourier_basis
from .model import PulsarNoise, Term
from .process import Process
from .selection import Selection
from .spectra.base import SPECTRA
from .waveforms import SHAPES, Waveform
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


def describe(term: Term) -> dict[str, Any]:
    if isinstance(term, WhiteTerm):
        return {
            "name": term.name,
            "white": term.kind,
            "toas": _describe_selection(term.selection),
            "epochs": term.epochs,
        }
    shared: dict[str, Any] = {"name": term.name, "priors": dict(term.priors)}
    if isinstance(term, Waveform):
        require(
            term.shape in SHAPES,
            f"a noise file cannot hold the {term.shape} term that this model took from a chain; keep the chain itself",
        )
        return shared | {"waveform": term.shape, "toas": _describe_selection(term.selection)}
    shared |= {"process": term.spectrum.name, "unit": term.unit, "intrinsic": term.intrinsic}
    if term.basis is None:
        return shared
    keys = ("span", "modes", "chromatic_index", "solar_wind", "cycles")
    if term.fourier.wind_power != 2:
        shared["wind_power"] = term.fourier.wind_power
    return (
        shared | {key: getattr(term.basis, key) for key in keys} | {"toas": _describe_selection(term.fourier.selection)}
    )


def format_version_for(descriptions: Iterable[Mapping[str, Any]]) -> int:
    """The earliest version of noise files and chains whose readers understand these terms."""
    return 3 if any("wind_power" in each for each in descriptions) else 2


def from_description(described: Mapping[str, Any]) -> Term:
    """The term without its values, which `at` gives it."""
    name = described["name"]
    if "white" in described:
        return WhiteTerm(described["white"], 1.0, _selection(described["toas"]), described["epochs"], name)
    priors = tuple((key, (low, high)) for key, (low, high) in described["priors"].items())
    shape = described.get("waveform") or described["process"]
    require(shape in SHAPES or shape in SPECTRA, f"{name} is of the unknown shape {shape!r}; upgrade pint_optstat")
    if "waveform" in described:
        return Waveform(name, shape, (), priors, _selection(described["toas"]))
    basis = None
    if "modes" in described:
        plain = fourier_basis(described["modes"], described["span"])
        weights = described["chromatic_index"], _selection(described["toas"]), described["solar_wind"]
        basis = FourierBasis(
            plain.span, plain.modes, *weights, tuple(described["cycles"]), described.get("wind_power", 2.0)
        )
    return Process(name, basis, SPECTRA[shape], (), priors, described["unit"], described["intrinsic"])


def signature(pulsar: Pulsar, noise: PulsarNoise) -> Array:
    """Numbers that any change of noise would move, however the terms are named or ordered."""
    white = WhiteNoise(pulsar, noise.white)
    power = sum(term.variances().sum() if term.basis else term.amplitude**2 for term in noise.processes)
    delays = np.sum((pulsar.data - noise.corrected(pulsar)) ** 2)
    return np.array([np.sum(1 / white.variances), np.sum(white.epochs.data**2), power, delays])
