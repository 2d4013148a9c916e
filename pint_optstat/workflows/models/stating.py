"""A model of the shared signal from its name, a table of its processes, or a TOML file of those."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...adapters.text_files.tables import read_spectra_table
from ...adapters.text_files.toml_files import TABLES, TEXT, Check, check_table, read_toml
from ...data.patterns import pattern_name
from ...inference.evidence.comparison import Shared
from ...noise.model import COMMON, NoiseModel
from ...noise.parameters import Range
from ...noise.patterns.base import FreePattern, pattern_named
from ...noise.priors.base import read_prior
from ...noise.process import Process
from ...noise.spectra.base import SPECTRA, spectrum_named
from ...noise.spectra.stated import stated_spectrum, tabulated
from ...noise.stated_priors import StatedPriors
from ...support.errors import require
from ...support.types import PathLike
from ..noise_choice.sampling import with_spectrum

ModelSource = PathLike | Mapping[str, Any]
_TEXT_OR_FUNCTION: Check = (lambda value: isinstance(value, str) or callable(value), "a name, or in Python a function")
_MODEL = {"name": TEXT, "process": TABLES}
_PROCESS = {
    "pattern": _TEXT_OR_FUNCTION,
    "spectrum": _TEXT_OR_FUNCTION,
    "table": TEXT,
    "unit": TEXT,
    "priors": (lambda value: isinstance(value, Mapping), "a table of [low, high] by parameter"),
}


class StatedModel(NamedTuple):
    name: str
    processes: list[Mapping[str, Any]]
    folder: Path = Path()
    files: Mapping[str, str] = {}


def read_model(source: ModelSource) -> StatedModel:
    """Checked as far as can be without the pulsars."""
    if isinstance(source, Mapping):
        check_table(source, _MODEL, ("name", "process"), "a model")
        model = StatedModel(source["name"], source["process"])
    elif (text := os.fspath(source)).lower().endswith(".toml"):
        document, digest = read_toml(path := Path(text))
        check_table(document, _MODEL, ("process",), text)
        model = StatedModel(document.get("name", path.stem), document["process"], path.parent, {text: digest})
    else:
        parts = [] if text == "none" else [each.strip().split(":", 1) for each in text.split("+")]
        model = StatedModel(text, [dict(zip(("pattern", "spectrum"), each, strict=False)) for each in parts])
    for process in model.processes:
        check_table(process, _PROCESS, ("pattern",), f"model {model.name}")
        pattern_named(process["pattern"])
        spectrum, known = (
            process.get("spectrum", "power_law"),
            sorted(key for key, each in SPECTRA.items() if not each.in_time),
        )
        require(
            callable(spectrum) or spectrum in known,
            f"model {model.name}: unknown spectrum {spectrum!r}; choose from {', '.join(known)}",
        )
    return model


def shared_of(model: StatedModel, power_law: Process, priors: StatedPriors) -> Shared:
    """The first process's columns start with gw, and each other's with its pattern's name."""
    shared: list[Process] = []
    for stated in model.processes:
        name = pattern_name(pattern_named(stated["pattern"])) if shared else COMMON
        name += f"_{len(shared) + 1}" * any(each.name == name for each in shared)
        own = {
            key: read_prior(each, f"model {model.name}: the prior of {key}")
            for key, each in stated.get("priors", {}).items()
        }
        local = StatedPriors({f"{name}_{key}": prior for key, prior in own.items()})
        process = replace(_with_stated_spectrum(power_law, stated, own, model), name=name)
        pattern = pattern_named(stated["pattern"], name)
        pattern = priors.on("", local.on("", pattern)) if isinstance(pattern, FreePattern) else pattern
        shared.append(replace(priors.on("", local.on("", process)), pattern=pattern))
        replace(local, patterns={f"{name}_{key}": each for key, each in own.items() if each[0] < each[1]}).check_used()
    return tuple(shared)


def _with_stated_spectrum(
    power_law: Process, stated: Mapping[str, Any], priors: dict[str, Range], model: StatedModel
) -> Process:
    spectrum, frequencies = stated.get("spectrum", "power_law"), power_law.fourier.frequencies
    if "table" in stated:
        spectrum, priors = _read_table(model.folder / stated["table"], frequencies, priors)
    if callable(spectrum):
        shape = stated_spectrum(spectrum, priors, stated.get("unit", "strain"), frequencies)
        return Process(
            power_law.name, power_law.basis, shape, tuple((each[0] + each[1]) / 2 for each in priors.values())
        )
    require("unit" not in stated, f"model {model.name}: unit is for a function or a table; leave it out")
    if spectrum == "power_law":
        return power_law
    return with_spectrum(power_law, spectrum_named(spectrum), NoiseModel())


def _read_table(path: Path, wanted: np.ndarray, priors: dict[str, Range]) -> tuple[Any, dict[str, Range]]:
    name, stated, rows = read_spectra_table(path)
    values, body = np.array(stated), np.array(rows)
    rises = np.all(np.diff(values) > 0) and np.all(np.diff(body[:, 0]) > 0)
    covers = body[0, 0] <= wanted[0] and wanted[-1] <= body[-1, 0]
    require(
        rises and np.all(body >= 0),
        f"{path}: the frequencies and the parameter's values must rise, and no entry be negative",
    )
    require(covers, f"{path} must reach from {wanted[0]:.3g} to {wanted[-1]:.3g} Hz; extend it, or give fewer `modes`")
    low, high = prior = priors.get(name, (values[0], values[-1]))
    require(
        values[0] <= low and high <= values[-1], f"{path}: the prior of {name} reaches outside the table; narrow it"
    )
    return tabulated(name, values, body[:, 0], body[:, 1:]), {name: prior}
