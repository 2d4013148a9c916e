"""A noise model from whatever the user names as its sources."""

import os
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...data.identity import canonical_name
from ...data.pulsar import Pulsar, time_range
from ...data.units import DAY, DEFAULT_RED_MODES, YEAR
from ...inference.fit.array_fit import NoiseFit
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.spectra.power_law import check_gamma
from ...noise.time_bases.base import TimeBasis
from ...support.errors import InputError, Note, require
from ...support.phrases import some_of
from ...support.types import PathLike
from .dictionary import model_from_dictionary
from .key_conventions import DEFAULT, KeyConvention, shipped
from .keys import PULSAR_NAME, Value, common_key, entries_of
from .par_noise import par_common, par_noise
from .readers import read_noise_entries
from .terms import BasisDefaults, TermReader

OneSource = PathLike | Mapping[str, Any] | NoiseModel
NoiseSource = OneSource | NoiseFit | Sequence[OneSource | NoiseFit]


@dataclass(frozen=True)
class NoiseOptions:
    red_modes: int | None = None
    span: float | None = None
    convention: KeyConvention | None = None
    waive: Collection[str] = ()


def as_sources(source: NoiseSource) -> list[OneSource]:
    given = [source] if isinstance(source, str | os.PathLike | Mapping | NoiseModel | NoiseFit) else list(source)
    sources = [each.model if isinstance(each, NoiseFit) else each for each in given]
    require(sources, "`noise` is an empty list; give par, none, fit or a path")
    return sources


def read_noise(source: NoiseSource, pulsars: Sequence[Pulsar], options: NoiseOptions) -> NoiseModel:
    """Several sources are merged in order, and the later key holds."""
    sources = as_sources(source)
    if len(sources) == 1 and isinstance(sources[0], NoiseModel):
        return sources[0]
    entries: dict[str, Value] = {}
    files, notes = dict(options.convention.files if options.convention else {}), list[Note]()
    for each in sources:
        if isinstance(each, NoiseModel):
            raise InputError("a NoiseModel cannot be merged with other noise; give it alone, or save it as a file")
        if isinstance(each, Mapping):
            entries = _merged(entries, entries_of(each, "the noise dictionary"), notes)
        elif each not in ("par", "none"):
            own, hashes, own_notes = read_noise_entries(Path(each).expanduser(), pulsars)
            entries, files = _merged(entries, own, notes), files | hashes
            notes += own_notes
    label = " + ".join("dictionary" if isinstance(each, Mapping) else str(each) for each in sources)
    if "par" in sources:
        model = _stored_noise(pulsars, options, entries, later=sources[-1] == "par")
    elif entries or any(each != "none" for each in sources):
        model = _from_entries(entries, pulsars, time_range(pulsars)[1], options)
        require(
            model.pulsars or model.common_amplitude is not None or model.common_shape,
            f"{label}: no noise key names any of the loaded pulsars ({pulsars[0].name}, ...); give the file for "
            "this data set",
        )
    else:
        model = NoiseModel()
    if options.convention and not model.schemes and not any(note.topic == "option" for note in model.notes):
        notes.append(Note("warning", "", "`noise_model` has no effect, as the noise is from no dictionary", "option"))
    return replace(model, source=label, files=files, notes=(*notes, *model.notes), assumptions=_assumptions(model))


def _merged(earlier: Mapping[str, Value], later: Mapping[str, Value], notes: list[Note]) -> dict[str, Value]:
    def identity(key: str) -> str:
        common = common_key(key)
        if common:
            return f"gw_{common[1]}"
        return re.sub("_red_?noise_", "_", canonical_name(key)).replace("_dmgp_", "_dm_gp_")

    known = {identity(key): key for key in earlier}
    twins = {known[identity(key)]: entry for key, entry in later.items() if identity(key) in known}
    if changed := [entry for key, entry in twins.items() if earlier[key].value != entry.value]:
        shown = some_of([entry.key for entry in changed])
        notes.append(Note("info", "", f"{changed[0].source} replaces the earlier values of {shown}"))
    return {key: entry for key, entry in earlier.items() if key not in twins} | dict(later)


def _from_entries(
    entries: Mapping[str, Value], pulsars: Sequence[Pulsar], array_span: float, options: NoiseOptions, **more: bool
) -> NoiseModel:
    return model_from_dictionary(
        entries,
        pulsars,
        array_span=array_span,
        red_modes=options.red_modes,
        span=options.span,
        convention=options.convention,
        **more,
    )


def _stored_noise(
    pulsars: Sequence[Pulsar], options: NoiseOptions, more: Mapping[str, Value], *, later: bool
) -> NoiseModel:
    """What each pulsar's own file states, with `more` entries over it or, if it comes `later`, under it."""
    model, notes, commons = NoiseModel(), list[Note](), set()
    schemes, array_span, bases, assumed = dict[str, KeyConvention](), time_range(pulsars)[1], set(), False
    for pulsar in pulsars:
        prefix = f"{canonical_name(pulsar.name)}_"
        others = {
            key: entry
            for key, entry in more.items()
            if canonical_name(key).startswith(prefix) or not PULSAR_NAME.match(key)
        }
        stored = entries_of(pulsar.origin.noise_dictionary or {}, next(iter(pulsar.origin.files), pulsar.name))
        own = NoiseModel()
        if stored or others:
            entries = _merged(others, stored, notes) if later else _merged(stored, others, notes)
            own = _from_entries(
                entries, [pulsar], array_span, options, expect_every_pulsar=any(map(PULSAR_NAME.match, stored))
            )
            notes += own.notes
            commons |= {(own.common_amplitude, own.common_gamma, own.common_shape)} - {(None, None, None)}
            bases |= {(own.common_modes, own.span)} - {(None, None)}
            assumed = assumed or (own.conventions_assumed and bool(own.pulsars))
            schemes |= own.schemes if own.pulsars else {}
        terms = own[pulsar.name]
        if not stored:
            stated, par_notes = par_noise(pulsar, options.waive)
            terms = _overlaid(pulsar, *((terms, stated) if later else (stated, terms)), notes)
            notes += par_notes
            assumed = assumed or any(term.name == "dm_gp" for term in stated.processes)
            if own.common_amplitude is None and (stated_common := par_common(pulsar)):
                commons.add((*stated_common, None))
        model = replace(
            model,
            outliers={**model.outliers, **own.outliers},
            timing_columns={**model.timing_columns, **own.timing_columns},
        ).with_pulsars({pulsar.name: terms})
    bare = [name for name, own in model.pulsars.items() if not own.terms]
    if len(bare) < len(pulsars):
        notes += [
            Note("warning", name, "its file has no noise model; its TOA errors alone are used", "noise")
            for name in bare
        ]
    require(len(commons) < 2, "the pulsars' files disagree on the common process; give one with `noise`")
    amplitude, gamma, shape = commons.pop() if commons else (None, None, None)
    common_modes, span = bases.pop() if len(bases) == 1 else (None, None)
    return replace(
        model,
        common_amplitude=amplitude,
        common_gamma=gamma,
        common_shape=shape,
        common_modes=common_modes,
        span=span,
        schemes=schemes,
        conventions_assumed=assumed,
    ).with_notes(notes)


def _overlaid(pulsar: Pulsar, earlier: PulsarNoise, later: PulsarNoise, notes: list[Note]) -> PulsarNoise:
    if not later.terms:
        return earlier
    merged = earlier.overlaid_with(later, pulsar)
    if len(merged.terms) < len(earlier.terms) + len(later.terms):
        notes.append(Note("info", pulsar.name, "where two sources state one noise term, the later holds"))
    return merged


def _assumptions(model: NoiseModel) -> tuple[str, ...]:
    lines = []
    for convention, count in Counter(model.schemes.values()).items():
        bases = [
            each.fourier
            for name, own in model.pulsars.items()
            if model.schemes.get(name) is convention
            for each in own.processes
            if each.is_diagonal
        ]
        line = f"{convention.name} for {count} pulsar{'s' if count > 1 else ''}"
        if len(spans := {(basis.modes, basis.span) for basis in bases}) == 1:
            modes, span = spans.pop()
            line += f": processes on {modes} modes of T = {span / YEAR:.2f} yr"
        elif bases:
            counts = sorted(basis.modes for basis in bases)
            line += f": {convention.settings.get('assumes', 'bases as it states')}; {counts[0]} to {counts[-1]} modes"
        spacings = {
            each.basis.spacing / DAY
            for name, own in model.pulsars.items()
            for each in own.processes
            if model.schemes.get(name) is convention and isinstance(each.basis, TimeBasis)
        }
        days = " or ".join(f"{each:g}" for each in sorted(spacings))
        lines.append(line + (f"; kernels in time on dates {days} days apart" if spacings else ""))
    return tuple(lines)


def usual_terms(pulsars: Sequence[Pulsar], options: NoiseOptions) -> NoiseModel:
    """The terms that a noise model gives a pulsar when there is no dictionary to say more."""
    convention = options.convention or shipped()[DEFAULT]
    defaults = BasisDefaults(time_range(pulsars)[1], options.span, options.red_modes or DEFAULT_RED_MODES)
    terms = {pulsar.name: TermReader(pulsar, convention, defaults).usual_terms() for pulsar in pulsars}
    model = NoiseModel(terms, files=convention.files, schemes=dict.fromkeys(terms, convention))
    return replace(model, assumptions=_assumptions(model))


def on_exact_kernel(name: str, noise: PulsarNoise) -> PulsarNoise:
    term = noise.intrinsic
    if term is None:
        return noise
    try:
        check_gamma(term.gamma, exact=True)
    except InputError:
        raise InputError(
            f"{name}: its red noise has no exact kernel, which needs a power law of 1 < gamma < 7; "
            "leave out `exact_red=True`"
        ) from None
    return noise.with_terms(replace(term, basis=None))
