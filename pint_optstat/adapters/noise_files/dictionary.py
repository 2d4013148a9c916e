"""A noise dictionary to a noise model."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...conventions import DEFAULT_RED_MODES
from ...errors import Note, check_count, damaged_if_failing, require
from ...noise.bases import MOST_FOURIER_MODES, FourierBasis
from ...noise.description import from_description
from ...noise.model import COMMON, COMMON_PRIORS, NoiseModel, PulsarNoise
from ...noise.parameters import key_of
from ...noise.process import Process
from ...noise.spectra.base import spectrum_with
from ...noise.spectra.power_law import POWER_LAW
from ...pulsar import Pulsar
from ...storage import check_version
from .keys import BOOKKEEPING, OURS, PULSAR_NAME, KeySplitter, Value, common_key, is_noise_entry, says_correlated
from .schemes import DEFAULT, Scheme, recognise, shipped
from .terms import BasisDefaults, TermReader, with_values

# These are numbers like the rest, so that enterprise can take the file as it is.
VERSION_KEY = f"{OURS}format_version"
RED_MODES_KEY = f"{OURS}red_modes"
COMMON_MODES_KEY = f"{OURS}common_modes"
SPAN_KEY = f"{OURS}span_seconds"
# With a pulsar's name before it: the definitions of terms that enterprise's keys cannot state.
TERMS_KEY = f"{OURS}terms"


def model_from_dictionary(
    entries: Mapping[str, Value],
    pulsars: Sequence[Pulsar],
    *,
    array_span: float,
    red_modes: int | None,
    span: float | None,
    scheme: Scheme | None,
) -> NoiseModel:
    """`red_modes` and `span` override what the dictionary states of its basis. `scheme` None goes by its keys."""
    entries, notes = dict(entries), list[Note]()
    check_count("red_modes", red_modes, MOST_FOURIER_MODES)
    if version := entries.pop(VERSION_KEY, None):
        check_version(version.value, "noise", version.source)
        if scheme and scheme.name != DEFAULT:
            notes.append(
                Note("warning", "", "`noise_model` has no effect on a noise file that states its terms", "option")
            )
        scheme = shipped()[DEFAULT]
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
    recognised = {name: scheme or recognise(own) for name, own in by_pulsar.items()}
    marked = {each for each in recognised.values() if each}
    unmarked = scheme or (marked.pop() if len(marked) == 1 else shipped()[DEFAULT])
    noise, schemes, used = {}, {}, set[str]()
    for pulsar in pulsars:
        own = by_pulsar.get(pulsar.name)
        schemes[pulsar.name] = recognised.get(pulsar.name) or unmarked
        if own is None:
            text = "no noise key names this pulsar; its TOA errors alone are used"
            notes.append(Note("warning", pulsar.name, text, "noise"))
        elif TERMS_KEY in own:
            noise[pulsar.name] = _stated_terms(pulsar, own, notes)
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
    return _with_common(model, commons, defaults)


def _sorted_out(
    entries: Mapping[str, Value], pulsars: Sequence[Pulsar], notes: list[Note]
) -> tuple[dict[str, dict[str, Value]], dict[str, dict[str, Value]], dict[str, Value]]:
    """The entries of each pulsar, those of each common process, and those without a name."""
    split, strangers, bare = KeySplitter(pulsars), [], {}
    by_pulsar: dict[str, dict[str, Value]] = defaultdict(dict)
    commons: dict[str, dict[str, Value]] = defaultdict(dict)
    for key, entry in entries.items():
        name, rest = split(key)
        if name is not None:
            by_pulsar[name][rest] = entry
        elif common := common_key(key):
            commons[common[0]][common[1]] = entry
        elif other := PULSAR_NAME.match(key):
            strangers.append(other[0])
        elif not BOOKKEEPING.fullmatch(key):
            bare[key] = entry
    if strangers:
        notes.append(
            Note("ignored", "", f"noise keys that match no loaded pulsar: {', '.join(dict.fromkeys(strangers))}")
        )
    return by_pulsar, commons, bare


def _unused_notes(keys: list[str]) -> list[Note]:
    terms, others = ([key for key in keys if is_noise_entry(key) == wanted] for wanted in (True, False))
    notes = [Note("warning", "", f"noise key {key} is not modelled and is left out", "left out") for key in terms]
    return notes + [Note("ignored", "", f"noise keys that match no loaded pulsar: {', '.join(others)}")] * bool(others)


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
    notes += [
        Note("warning", pulsar.name, f"noise key {entry.key} is not modelled and is left out", "left out")
        for entry in own.values()
    ]
    return noise


def common_process(names: Sequence[str], basis: FourierBasis) -> Process:
    """The common process that has these parameters, without values. A free spectrum takes as many modes as it has."""
    spectrum = spectrum_with(names)
    by_mode = len(spectrum.parameters(2)) > len(spectrum.parameters(1))
    return Process(COMMON, replace(basis, modes=len(names)) if by_mode else basis, spectrum, (), COMMON_PRIORS)


def merged_commons(commons: Mapping[str, Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    """Names that share no parameter, such as gwb_log10_A and gw_gamma, are one process."""
    if max(Counter(name for each in commons.values() for name in each).values(), default=0) != 1:
        return dict(commons)
    return {max(commons, key=len): {name: value for each in commons.values() for name, value in each.items()}}


def _with_common(model: NoiseModel, commons: Mapping[str, Mapping[str, Value]], defaults: BasisDefaults) -> NoiseModel:
    if not (commons := merged_commons(commons)):
        return model
    name, *others = sorted(commons, key=says_correlated)
    for other in others:
        entry = next(iter(commons[other].values()))
        require(
            says_correlated(other) > says_correlated(name),
            f"{entry.source}: {entry.key} is a second common process; keep one",
        )
        model = model.with_notes(
            [Note("warning", "", f"{other} is a second common process, and is left out", "left out")]
        )
    given = commons[name]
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
