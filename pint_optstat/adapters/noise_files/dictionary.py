"""A noise dictionary to a noise model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from ...data.pulsar import Pulsar
from ...data.units import DAY, DEFAULT_RED_MODES
from ...inference.timing_errors import lacking_parameters_note
from ...noise.bases import MOST_FOURIER_MODES, FourierBasis
from ...noise.description import from_description
from ...noise.model import COMMON, COMMON_PRIORS, NoiseModel, PulsarNoise
from ...noise.parameters import key_of, unnumbered
from ...noise.process import Process
from ...noise.selection import Selection
from ...noise.spectra.base import spectrum_with
from ...noise.spectra.power_law import POWER_LAW
from ...support.errors import Note, check_count, damaged_if_failing, require
from ...support.storage import check_version
from .key_conventions import DEFAULT, KeyConvention, recognise, shipped
from .keys import OURS, Value, is_noise_entry, left_out_note, sort_keys, uncorrelated_common
from .terms import BasisDefaults, TermReader, with_values

# These are numbers like the rest, so that enterprise can take the file as it is.
VERSION_KEY = f"{OURS}format_version"
WRITER_KEY = f"{OURS}written_by_"  # and then the package's version
RED_MODES_KEY = f"{OURS}red_modes"
COMMON_MODES_KEY = f"{OURS}common_modes"
SPAN_KEY = f"{OURS}span_seconds"
MADE_BY_KEYS: dict[Literal["fit", "search"], str] = {"fit": f"{OURS}fitted", "search": f"{OURS}searched"}
# With a pulsar's name before it: the definitions of terms that enterprise's keys cannot state.
TERMS_KEY = f"{OURS}terms"


def model_from_dictionary(
    entries: Mapping[str, Value],
    pulsars: Sequence[Pulsar],
    *,
    array_span: float,
    red_modes: int | None,
    span: float | None,
    convention: KeyConvention | None,
    expect_every_pulsar: bool = True,
) -> NoiseModel:
    """`red_modes` and `span` override what the dictionary states of its basis. `convention` None goes by its keys."""
    entries, notes = {key: each for key, each in entries.items() if not key.startswith(WRITER_KEY)}, list[Note]()
    check_count("red_modes", red_modes, MOST_FOURIER_MODES)
    if version := entries.pop(VERSION_KEY, None):
        check_version(version.value, "noise", version.source)
        if convention and convention.name != DEFAULT:
            notes.append(
                Note("warning", "", "`noise_model` has no effect on a noise file that states its terms", "option")
            )
        convention = shipped()[DEFAULT]
    made_by = [step for step, key in MADE_BY_KEYS.items() if entries.pop(key, None)]
    stated = {
        key: entries.pop(key).number(1, 1e11) for key in (RED_MODES_KEY, COMMON_MODES_KEY, SPAN_KEY) if key in entries
    }
    for key, chosen in ((RED_MODES_KEY, red_modes), (SPAN_KEY, span)):
        if chosen and key in stated and not math.isclose(chosen, stated[key], rel_tol=1e-3):
            text = f"the noise was fitted with {key} {stated[key]:g}, but is used with {chosen:g}"
            notes.append(Note("warning", "", text, "noise"))
    defaults = BasisDefaults(
        array_span, span or stated.get(SPAN_KEY), red_modes or int(stated.get(RED_MODES_KEY, DEFAULT_RED_MODES))
    )
    by_pulsar, commons, bare = _sorted_out(entries, pulsars, notes)
    recognised = {name: convention or recognise(own) for name, own in by_pulsar.items()}
    marked = {each for each in recognised.values() if each}
    unmarked = convention or (marked.pop() if len(marked) == 1 else shipped()[DEFAULT])
    noise, schemes, outliers, used = {}, {}, dict[str, Selection](), set[str]()
    columns: dict[str, tuple[str, ...]] = {}
    for pulsar in pulsars:
        own = by_pulsar.get(pulsar.name)
        schemes[pulsar.name] = recognised.get(pulsar.name) or unmarked
        if own is None:
            text = "no noise key names this pulsar; its TOA errors alone are used"
            if expect_every_pulsar:
                notes.append(Note("warning", pulsar.name, text, "noise"))
        elif TERMS_KEY in own:
            noise[pulsar.name] = _stated_terms(pulsar, own, notes)
            outliers |= _stated_outliers(pulsar, own[TERMS_KEY])
            if lacking := own[TERMS_KEY].value.get("timing_columns"):
                columns[pulsar.name] = tuple(map(str, lacking))
                notes.append(lacking_parameters_note(pulsar.name, columns[pulsar.name], ", and is fitted out here"))
            del schemes[pulsar.name]
        else:
            # A waveform's key without a name, such as n_earth, holds for each pulsar that has none of its own.
            meanings = {key: schemes[pulsar.name].meaning(key) for key in bare}
            shared = {key: bare[key] for key, found in meanings.items() if found and found[0].rule.group == "waveform"}
            used |= shared.keys()
            noise[pulsar.name] = TermReader(pulsar, schemes[pulsar.name], defaults, notes).read(shared | own)
    notes += _unused_notes([key for key in bare if key not in used])
    common_modes = int(stated[COMMON_MODES_KEY]) if COMMON_MODES_KEY in stated else None
    model = NoiseModel(noise, common_modes=common_modes, span=stated.get(SPAN_KEY), notes=tuple(notes), schemes=schemes)
    guessed = not version and (convention is not None or not marked)
    model = replace(
        model,
        conventions_assumed=guessed,
        outliers=outliers,
        timing_columns=columns,
        made_by=made_by[0] if made_by else None,
    )
    return _with_common(model, commons, defaults)


def _sorted_out(
    entries: Mapping[str, Value], pulsars: Sequence[Pulsar], notes: list[Note]
) -> tuple[dict[str, dict[str, Value]], dict[str, dict[str, Value]], dict[str, Value]]:
    """The entries of each pulsar, those of each common process, and those without a name."""
    keys = sort_keys(entries, pulsars)
    for first, second in keys.twins:
        require(
            entries[first].value == entries[second].value,
            f"{entries[second].source}: {second} contradicts {first}; keep one",
        )
    if keys.other_pulsars:
        notes.append(Note("ignored", "", f"noise keys that match no loaded pulsar: {', '.join(keys.other_pulsars)}"))

    def with_entries(groups: Mapping[str, Mapping[str, str]]) -> dict[str, dict[str, Value]]:
        return {owner: {name: entries[key] for name, key in group.items()} for owner, group in groups.items()}

    return with_entries(keys.by_pulsar), with_entries(keys.commons), {key: entries[key] for key in keys.bare}


def _unused_notes(keys: list[str]) -> list[Note]:
    notes = [left_out_note(key) for key in keys if is_noise_entry(key)]
    if others := [key for key in keys if not is_noise_entry(key)]:
        notes.append(Note("ignored", "", f"noise keys that match no loaded pulsar: {', '.join(others)}"))
    return notes


def _stated_terms(pulsar: Pulsar, own: dict[str, Value], notes: list[Note]) -> PulsarNoise:
    own, terms = dict(own), []
    stated = own.pop(TERMS_KEY)
    with damaged_if_failing(f"{stated.source}: {stated.key}", "write the file again"):
        for term in map(from_description, stated.value["terms"]):
            keys = {each.name: key_of(term.name, each.name) for each in term.parameters}
            terms.append(
                with_values(term, {name: own.pop(key) for name, key in keys.items() if key in own}, pulsar.name)
            )
        noise = PulsarNoise(tuple(terms), stated.value["complete"])
    notes += [left_out_note(entry.key, pulsar=pulsar.name) for entry in own.values()]
    return noise


def _stated_outliers(pulsar: Pulsar, stated: Value) -> dict[str, Selection]:
    with damaged_if_failing(f"{stated.source}: {stated.key}", "write the file again"):
        places = [(float(each["mjd"]) * DAY, float(each["mhz"])) for each in stated.value.get("outliers", ())]
    return {pulsar.name: Selection("toas", tuple(value for place in places for value in place))} if places else {}


def common_process(names: Sequence[str], basis: FourierBasis) -> Process:
    """The common process that has these parameters, without values. A free spectrum takes as many modes as it has."""
    spectrum = spectrum_with(names)
    return Process(COMMON, replace(basis, modes=len(names)) if spectrum.is_free else basis, spectrum, (), COMMON_PRIORS)


def _with_common(model: NoiseModel, commons: Mapping[str, Mapping[str, Value]], defaults: BasisDefaults) -> NoiseModel:
    if not commons:
        return model
    keys = {name: {parameter: entry.key for parameter, entry in own.items()} for name, own in commons.items()}
    source = next(entry.source for own in commons.values() for entry in own.values())
    name, notes = uncorrelated_common(keys, source)
    model = model.with_notes(notes)
    given = commons[name]
    require(
        len(given) <= MOST_FOURIER_MODES,
        f"{source}: {key_of(name, unnumbered(next(iter(given))))} has {len(given):,} values; give at most "
        f"{MOST_FOURIER_MODES:,}",
    )
    process = common_process(
        list(given), FourierBasis(defaults.span or defaults.array_span, model.common_modes or defaults.modes)
    )
    if process.spectrum != POWER_LAW:
        return replace(model, common_shape=with_values(process, given, ""))
    return replace(
        model,
        common_amplitude=10 ** given["log10_A"].number(-300, -6) if "log10_A" in given else None,
        common_gamma=given["gamma"].number(0, 7) if "gamma" in given else None,
    )
