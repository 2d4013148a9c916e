"""A noise model from whatever the user names as its source."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError, Note, require
from ...noise.model import RED_NOISE, NoiseModel, PulsarNoise
from ...noise.spectra import check_gamma
from ...pulsar import Pulsar, time_range
from ...storage import json_text, write_text
from .dictionary import VERSION_KEY, Value, dictionary_from_model, model_from_dictionary
from .par_noise import par_noise
from .readers import read_noise_entries

NoiseSource = str | os.PathLike[str] | Mapping[str, Any] | NoiseModel


def load_noise(
    source: NoiseSource,
    pulsars: Sequence[Pulsar],
    *,
    red_modes: int | None = None,
    span: float | None = None,
    exact_red: bool = False,
    waive: Collection[str] = (),
) -> NoiseModel:
    """Noise from "par" (a feather file's own dictionary), "none", a file, a folder or an enterprise dictionary.

    `red_modes` and `span` (seconds) set the basis of a dictionary's red noise. `exact_red` puts achromatic red
    noise on the exact kernel instead.
    """
    if isinstance(source, NoiseModel):
        model = source
    elif source == "none":
        model = NoiseModel()
    elif source == "par":
        model = _stored_noise(pulsars, red_modes, span, waive)
    else:
        if isinstance(source, Mapping):
            label, files, notes = "dictionary", dict[str, str](), list[Note]()
            entries = _entries(source, "the noise dictionary")
        else:
            label = os.fspath(source)
            entries, files, notes = read_noise_entries(Path(source).expanduser(), pulsars)
        model = model_from_dictionary(entries, pulsars, red_modes=red_modes, span=span)
        require(
            model.pulsars or model.common_amplitude is not None,
            f"{label}: no noise key names any of the loaded pulsars ({pulsars[0].name}, ...); give the file for "
            "this data set",
        )
        model = replace(model, source=label, files=files, notes=(*notes, *model.notes))
    if exact_red:
        model = replace(model, pulsars={name: _on_exact_kernel(name, noise) for name, noise in model.pulsars.items()})
    coverage = [note for pulsar in pulsars for note in model[pulsar.name].coverage_notes(pulsar)]
    return replace(model, notes=tuple(dict.fromkeys([*model.notes, *coverage])))


def save_noise(model: NoiseModel, pulsars: Sequence[Pulsar], path: str | os.PathLike[str]) -> None:
    """Write enterprise-style JSON, with the basis of the red noise among its keys."""
    write_text(Path(path), json_text(dictionary_from_model(model, pulsars)))


def check_ours_or_new(path: Path) -> None:
    """A fit may replace an earlier fit, but never a noise file that came with the data."""
    require(
        not path.exists() or (path.is_file() and VERSION_KEY.encode() in path.read_bytes()),
        f"{path} exists and was not written by pint_optstat; choose another --out",
    )


def _entries(dictionary: Mapping[str, Any], source: str) -> dict[str, Value]:
    return {
        key: Value(value.item() if hasattr(value, "item") else value, key, source) for key, value in dictionary.items()
    }


def _stored_noise(
    pulsars: Sequence[Pulsar], red_modes: int | None, span: float | None, waive: Collection[str]
) -> NoiseModel:
    noise: dict[str, PulsarNoise] = {}
    notes: list[Note] = []
    commons = set()
    for pulsar in pulsars:
        if stored := pulsar.origin.noise_dictionary:
            entries = _entries(stored, next(iter(pulsar.origin.files), pulsar.name))
            own = model_from_dictionary(entries, [pulsar], red_modes=red_modes, span=span or time_range(pulsars)[1])
            noise[pulsar.name] = own[pulsar.name]
            notes += own.notes
            commons |= {(own.common_amplitude, own.common_gamma)} - {(None, None)}
        else:
            noise[pulsar.name], own_notes = par_noise(pulsar, waive)
            notes += own_notes
    bare = [name for name, terms in noise.items() if terms == PulsarNoise()]
    if len(bare) < len(noise):
        notes += [Note("warning", name, "its file has no noise model; its TOA errors alone are used") for name in bare]
    require(len(commons) < 2, "the files' noise dictionaries disagree on the common process; give one with --noise")
    amplitude, gamma = commons.pop() if commons else (None, None)
    return NoiseModel(noise, amplitude, gamma, source="par", notes=tuple(notes))


def _on_exact_kernel(name: str, noise: PulsarNoise) -> PulsarNoise:
    term = noise.find(RED_NOISE)
    if term is None:
        return noise
    try:
        check_gamma(term.gamma, exact=True)
    except InputError:
        raise InputError(
            f"{name}: red noise with gamma {term.gamma:g} has no exact kernel, which needs 1 < gamma < 7; "
            "leave out --exact-red"
        ) from None
    return noise.with_red(replace(term, basis=None))
