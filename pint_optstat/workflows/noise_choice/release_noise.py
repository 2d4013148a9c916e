"""The noise of an array file: each release's own, joined on the pulsars that releases share."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ...adapters.noise_files.dictionary import TERMS_KEY
from ...adapters.noise_files.sources import OneSource
from ...adapters.releases.merging import backend_in, split
from ...data.pulsar import RELEASE_FLAG, Part, Pulsar, Release, time_range
from ...data.units import DEFAULT_GAMMA, DEFAULT_RED_MODES
from ...inference.fit.process_fits import refit_spin_noise
from ...noise.bases import FourierBasis
from ...noise.model import NoiseModel, PulsarNoise, Term, spin_noise
from ...noise.parameters import key_of
from ...noise.process import Process
from ...noise.selection import ALL_TOAS, Selection
from ...noise.white import WhiteTerm
from ...support.errors import Note

_MOST_MODES = 200


def goes_by_release(sources: Sequence[OneSource], pulsars: Sequence[Pulsar]) -> bool:
    """Unless the noise is already that of the merged pulsars."""

    def is_merged(source: OneSource) -> bool:
        if isinstance(source, Mapping | NoiseModel):
            return isinstance(source, NoiseModel) or any(key.endswith(TERMS_KEY) for key in source)
        path = Path(source, "noise.json") if os.path.isdir(source) else Path(source)
        return path.is_file() and TERMS_KEY.encode() in path.read_bytes()

    return any(pulsar.origin.parts for pulsar in pulsars) and not any(map(is_merged, sources))


def by_release(
    sources: Sequence[OneSource], pulsars: Sequence[Pulsar]
) -> list[tuple[Release, list[Pulsar], list[OneSource]]]:
    """Each release's pulsars and sources. In `sources`, "par" stands for what the array file says of each."""
    members: dict[Release, list[Pulsar]] = defaultdict(list)
    for pulsar in pulsars:
        for release, part in split(pulsar).items():
            members[release].append(part)
    return [
        (release, own, [each for source in sources for each in (release.noise if source == "par" else [source])])
        for release, own in members.items()
    ]


def join_releases(
    pulsars: Sequence[Pulsar], models: Mapping[Release, NoiseModel], span: float | None, jobs: int | None
) -> NoiseModel:
    parts = {
        each.name: {part.release: part for part in each.origin.parts if part.release in models} for each in pulsars
    }
    basis = FourierBasis(span or time_range(pulsars)[1], DEFAULT_RED_MODES)
    joined = {
        name: _joined({release.name: models[release][part.name] for release, part in own.items()}, basis)
        for name, own in parts.items()
    }
    single = {name: next(iter(own)) for name, own in parts.items() if len(own) == 1}
    model = _with_agreed_common(models, NoiseModel(joined, source=" + ".join(release.name for release in models)))
    model = replace(
        model,
        files={path: digest for each in models.values() for path, digest in each.files.items()},
        schemes={
            name: models[release].schemes[name] for name, release in single.items() if name in models[release].schemes
        },
        outliers={name: listed for name, own in parts.items() if (listed := _joined_outliers(own, models))},
        conventions_assumed=any(each.conventions_assumed for each in models.values()),
        assumptions=tuple(f"{release.name}: {line}" for release, each in models.items() for line in each.assumptions),
    ).with_notes(note for each in models.values() for note in each.notes)
    shared = [name for name, own in joined.items() if name not in single and own.intrinsic]
    text = "its red noise is fitted anew on the merged TOAs, as the releases' own values cannot be joined"
    model = refit_spin_noise(model.without_outliers(pulsars), model, shared, basis, jobs)
    return model.with_notes(Note("info", name, text) for name in shared)


def _joined_outliers(parts: Mapping[Release, Part], models: Mapping[Release, NoiseModel]) -> Selection | None:
    listed = filter(None, (models[release].outliers.get(part.name) for release, part in parts.items()))
    places = tuple(value for each in listed for value in each.values)
    return Selection("toas", places) if places else None


def _with_agreed_common(models: Mapping[Release, NoiseModel], model: NoiseModel) -> NoiseModel:
    stated = {
        release.name: (each.common_amplitude, each.common_gamma or DEFAULT_GAMMA)
        for release, each in models.items()
        if each.common_amplitude is not None or each.common_shape
    }
    if len(set(stated.values())) == 1 and (only := next(iter(stated.values())))[0] is not None:
        note = Note(
            "info",
            "",
            f"the common process is the one that {' and '.join(stated)} state{'s' if len(stated) == 1 else ''}",
        )
        return replace(model, common_amplitude=only[0], common_gamma=only[1]).with_notes([note])
    text = f"the common processes of {', '.join(stated)} cannot be joined, so the most likely power law is used"
    return model.with_notes([Note("info", "", text)] if stated else [])


def _joined(noises: Mapping[str, PulsarNoise], basis: FourierBasis) -> PulsarNoise:
    if len(noises) == 1:
        return next(iter(noises.values()))
    spins = [own.intrinsic for own in noises.values() if own.intrinsic]
    kept = [_restricted(term, release) for release, own in noises.items() for term in own.terms if term not in spins]
    if not spins:
        return PulsarNoise(tuple(kept), all(own.complete for own in noises.values()))
    highest = max(term.fourier.frequencies[-1] for term in spins)
    modes = min(math.ceil(highest * basis.span - 1e-6), _MOST_MODES)
    return PulsarNoise((*kept, spin_noise(replace(basis, modes=modes))), complete=True)


def _restricted(term: Term, release: str) -> Term:
    def renamed(selection: Selection) -> Selection:
        if selection.kind == "backend":
            return Selection("backend", (backend_in(release, selection.values[0]),))
        return replace(
            selection, values=tuple(renamed(each) if isinstance(each, Selection) else each for each in selection.values)
        )

    def within(selection: Selection) -> Selection:
        return (
            renamed(selection)
            if selection.kind == "backend"
            else Selection("flag", (RELEASE_FLAG, release)) & renamed(selection)
        )

    name = "" if isinstance(term, WhiteTerm) and not term.name else key_of(release, term.name)
    return replace(_reselected(term, within(term.selection)), name=name)


def share_of_release(noise: PulsarNoise, pulsar: Pulsar, release: str) -> PulsarNoise:
    """The terms of a merged pulsar that touch one release, as they apply to that release's TOAs alone."""
    rows, prefix = pulsar.release_rows()[release], backend_in(release, "")

    def own(selection: Selection) -> Selection:
        if selection.kind == "backend":
            return Selection("backend", (selection.values[0].removeprefix(prefix).removeprefix("_"),))
        if selection.kind == "and":
            return own(selection.values[0]) & own(selection.values[1])
        return ALL_TOAS if selection == Selection("flag", (RELEASE_FLAG, release)) else selection

    terms = (term for term in noise.terms if term.selection.mask(pulsar)[rows].any())
    return replace(noise, terms=tuple(_reselected(term, own(term.selection)) for term in terms))


def _reselected(term: Term, selection: Selection) -> Term:
    if isinstance(term, Process):
        return term.with_weight(selection=selection)
    return replace(term, selection=selection)
