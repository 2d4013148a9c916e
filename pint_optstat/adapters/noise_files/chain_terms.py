"""A chain's columns, matched by name to the terms of a noise model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...conventions import Array, PathLike
from ...engine.varying import Draws, Varying, VaryingWaveform
from ...errors import InputError, Note, require
from ...inference.chain import Chain
from ...inference.diagnostics import UsedColumns
from ...noise.description import from_description, signature
from ...noise.model import NoiseModel, PulsarNoise, common_power_law
from ...noise.parameters import key_of, unnumbered
from ...noise.process import Process
from ...noise.spectra.base import SPECTRA, parameter_names, spectrum_with
from ...noise.spectra.power_law import POWER_LAW
from ...noise.waveforms import Waveform
from ...pulsar import Pulsar
from .bayesephem import chain_ephemeris
from .dictionary import common_process, merged_commons
from .keys import BOOKKEEPING, PULSAR_NAME, KeySplitter, Value, common_key, is_noise_entry, says_correlated
from .schemes import BASIS_KEYS, DEFAULT, Meaning, Scheme, recognise, shipped
from .terms import BasisDefaults, TermReader

Columns = Mapping[str, str]  # a parameter's name to its column's
_SAME_NOISE = 1e-6


@dataclass(frozen=True)
class MatchedChain:
    """`fixed` is the noise that the chain does not vary. `correlated` is what its common process's name says."""

    draws: Draws
    fixed: NoiseModel
    notes: list[Note]
    correlated: bool
    files: Mapping[str, str]
    columns: UsedColumns


@dataclass(frozen=True)
class ChainReading:
    """`common` stands in for what the chain does not say of the common process, and `template_gamma` is the
    template's whatever it says; `gamma` is that beside a common process that is no power law.
    `rebased` means that the user chose `defaults` over the chain's own bases.
    """

    defaults: BasisDefaults
    rebased: bool
    common: Process
    template_gamma: float | None
    gamma: float
    scheme: Scheme | None
    bayesephem: PathLike | None = None


def match_chain(chain: Chain, pulsars: Sequence[Pulsar], noise: NoiseModel, reading: ChainReading) -> MatchedChain:
    require(len(chain), f"{chain.source} holds no draws; give a longer chain or a smaller `burn`")
    split, strangers, bare, notes = KeySplitter(pulsars), [], {}, list[Note]()
    owned: dict[str, dict[str, str]] = defaultdict(dict)
    commons: dict[str, dict[str, str]] = defaultdict(dict)
    ephemeris = chain_ephemeris(chain.columns, reading.bayesephem)
    notes += ephemeris.notes
    shared_waveforms = []
    if correction := ephemeris.correction:
        values = _values(chain, correction, {name: name for name in ephemeris.columns}, "")
        shared_waveforms.append(VaryingWaveform(correction, values))
    for column in chain.columns:
        if column in ephemeris.columns:
            continue
        name, rest = split(column)
        if name is not None:
            require(
                owned[name].setdefault(rest, column) == column, f"{chain.source}: {column} is there twice; keep one"
            )
        elif common := common_key(column):
            commons[common[0]][common[1]] = column
        elif other := PULSAR_NAME.match(column):
            strangers.append(other[0])
        elif not BOOKKEEPING.fullmatch(column):
            bare[column] = column
    unused = {*bare, *(column for own in owned.values() for column in own.values())}
    processes, waveforms, fixed, amplitudes, shapes = [], [], {}, [], []
    for pulsar in pulsars:
        varied = _varied_terms(chain, pulsar, noise, reading, owned[pulsar.name], bare)
        unused -= {column for _, columns in varied for column in columns.values()}
        for term, columns in varied:
            free = [columns[each.name] for each in term.parameters if each.free and each.name in columns]
            amplitudes += free[:1]
            shapes += free[1:]
        valued = [(term, _values(chain, term, columns, pulsar.name)) for term, columns in varied]
        processes.append([Varying(term.at(values[0]), values) for term, values in valued if isinstance(term, Process)])
        waveforms.append(
            [VaryingWaveform(term.at(values[0]), values) for term, values in valued if isinstance(term, Waveform)]
            + shared_waveforms
        )
        fixed[pulsar.name] = noise[pulsar.name].without(*(term.name for term, _ in varied))
        notes += _pulsar_notes(chain, pulsar, fixed[pulsar.name], varies=bool(varied), others_vary=any(owned.values()))
    require(
        commons or any(processes) or any(waveforms),
        f"{chain.source} has no column of these pulsars' noise or of a common process; give the "
        "chain for this data set",
    )
    merged = merged_commons(commons)
    name, common_draws = _common(chain, merged, reading.common, notes)
    used = UsedColumns(
        sorted(merged.get(name, {}).values(), key=lambda column: "log10" not in column), amplitudes, shapes
    )
    gammas = common_draws.values[:, 1] if common_draws.process.is_power_law else reading.gamma
    slopes = np.broadcast_to(gammas if reading.template_gamma is None else reading.template_gamma, len(chain))
    template = Varying(common_power_law(None, 1.0, slopes[0]), np.column_stack([np.zeros(len(chain)), slopes]))
    notes += _unused_notes([column for column in chain.columns if column in unused], strangers)
    return MatchedChain(
        Draws(processes, waveforms, common_draws, template),
        noise.with_pulsars(fixed),
        notes,
        says_correlated(name),
        ephemeris.files,
        used,
    )


def _varied_terms(
    chain: Chain, pulsar: Pulsar, noise: NoiseModel, reading: ChainReading, own: Columns, bare: Columns
) -> list[tuple[Process | Waveform, Columns]]:
    """A term is as our own chain describes it, else as the noise model has it, else as its rules make it."""
    known: dict[str, Process | Waveform] = {
        each.name: each for each in noise[pulsar.name].terms if isinstance(each, Process | Waveform)
    }
    for described in map(from_description, chain.details.get("terms", {}).get(pulsar.name, ())):
        assert isinstance(described, Process)
        if not (reading.rebased and described.intrinsic):
            known[described.name] = described
    scheme = reading.scheme or noise.schemes.get(pulsar.name) or recognise(own) or shipped()[DEFAULT]
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    meanings: dict[str, Meaning] = {}
    of_spectra = set().union(*map(parameter_names, SPECTRA.values()))
    for key, column in {**bare, **own}.items():
        place = _known_place(key, known, of_spectra)
        if found := scheme.meaning(key):
            meanings.setdefault(found[0].name, found[0])
            if (
                not place
                and found[0].rule.group != "white"
                and (found[0].rule.group == "waveform" or found[1] not in BASIS_KEYS)
            ):
                place = found[0].name, found[1]
        if place and (key in own or not place[0]):
            earlier = groups[place[0]].setdefault(place[1], column)
            require(earlier == column, f"{chain.source}: {column} and {earlier} are one parameter; keep one")
    reader = TermReader(pulsar, scheme, reading.defaults)
    varied: list[tuple[Process | Waveform, Mapping[str, str]]] = []
    # Chains of the first format state one basis, which was that of every pulsar's red noise.
    on_defaults = reading.rebased or (bool(chain.details) and "terms" not in chain.details)
    for name, columns in groups.items():
        term = known.get(name)
        moved = on_defaults and not noise[pulsar.name].complete
        if isinstance(term, Process) and name in meanings and (term.basis is None or (term.intrinsic and moved)):
            term = None
        if isinstance(term, Process) and set(columns) - {each.name for each in term.parameters}:
            spectrum = spectrum_with(columns)
            by_mode = len(spectrum.parameters(2)) > len(spectrum.parameters(1))
            term = replace(
                term,
                spectrum=spectrum,
                values=(),
                basis=replace(term.fourier, modes=len(columns)) if by_mode else term.basis,
            )
        term = term or reader.shape(
            meanings[name], {key: Value(0, each, chain.source) for key, each in columns.items()}, {}
        )
        if term and (twin := noise[pulsar.name].intrinsic) and isinstance(term, Process) and term.intrinsic:
            term = replace(term, name=twin.name)  # one spin noise, whatever each side calls it
        varied += [(term, columns)] if term else []
    return varied


def _known_place(key: str, known: Mapping[str, Process | Waveform], of_spectra: set[str]) -> tuple[str, str] | None:
    for name, term in known.items():
        parameter = key.removeprefix(f"{name}_")
        names = of_spectra if isinstance(term, Process) else {each.name for each in term.parameters}
        if key == key_of(name, parameter) and unnumbered(parameter) in names:
            return name, parameter
    return None


def _values(chain: Chain, term: Process | Waveform, columns: Columns, owner: str) -> Array:
    table = np.empty((len(chain), len(term.parameters)))
    for index, parameter in enumerate(term.parameters):
        label = key_of(owner, term.name, parameter.name)
        if parameter.name in columns:
            table[:, index] = column = np.asarray(chain[columns[parameter.name]], dtype=float)
            low, high = min(parameter.allowed[0], parameter.prior[0]), max(parameter.allowed[1], parameter.prior[1])
            if not (good := (column >= low) & (column <= high)).all():
                row = np.argmin(good)
                raise InputError(
                    f"{chain.source}: {label} is {column[row]:g} in draw {row + 1}; give {low:g} to {high:g}"
                )
        elif term.values and (isinstance(term, Waveform) or not parameter.free or not owner):
            table[:, index] = term.values[index]
        else:
            require(
                not parameter.free or parameter.default,
                f"{chain.source} has no column {label}; add it, or leave that pulsar out",
            )
            table[:, index] = parameter.default if parameter.free else parameter.prior[0]
    return table


def _common(chain: Chain, commons: Mapping[str, Columns], stated: Process, notes: list[Note]) -> tuple[str, Varying]:
    def spread(name: str) -> float:
        return float(np.std(chain[min(commons[name].values(), key=lambda column: "log10" not in column)]))

    # In a model-selection chain, the process that a model lacks wanders over its whole prior.
    selecting = "nmodel" in chain.columns
    name, *others = sorted(commons, key=spread if selecting else says_correlated) or [stated.name]
    for other in others:
        require(
            selecting or says_correlated(other) > says_correlated(name),
            f"{chain.source}: {other} and {name} are two common processes; keep one",
        )
        text = f"of the chain's common processes {name} is used, and {other} is left out"
        notes.append(Note("warning", "", text, "chain" if selecting else "left out"))
    columns, process = commons.get(name, {}), stated
    if columns and (spectrum_with(columns) != POWER_LAW or not stated.is_power_law):
        process = common_process(list(columns), stated.fourier)
    if process.values and process.parameters[0].name not in columns:
        require(
            np.isfinite(process.values[0]),
            f"{chain.source} has no column gw_log10_A; add it, or give the common process's `amplitude`",
        )
        notes.append(Note("info", "", "the chain has no common amplitude, so that is the same in every draw"))
    values = _values(chain, process, columns, "")
    return name, Varying(process.at(values[0]), values)


def _pulsar_notes(chain: Chain, pulsar: Pulsar, fixed: PulsarNoise, *, varies: bool, others_vary: bool) -> list[Note]:
    notes = []
    if not varies and others_vary and (fixed.processes or not fixed.complete):
        notes.append(
            Note("warning", pulsar.name, "the chain has no column for this pulsar, whose noise stays fixed", "chain")
        )
    sampled_under = chain.details.get("fixed_noise", {}).get(pulsar.name)
    if sampled_under and not np.allclose(signature(pulsar, fixed), sampled_under, rtol=_SAME_NOISE, atol=0):
        text = (
            "the chain was sampled under other noise, or on other TOAs, than it is used with; give the noise "
            "file that goes with it"
        )
        notes.append(Note("warning", pulsar.name, text, "chain"))
    return notes


def _unused_notes(columns: list[str], strangers: list[str]) -> list[Note]:
    """White noise has values of its own to fall back on. Any other term is simply missing."""
    missing = [each for each in columns if is_noise_entry(each) and not each.endswith(("efac", "equad", "ecorr"))]
    held = [each for each in columns if each not in missing]
    notes = (
        (
            strangers,
            Note("ignored", "", f"chain columns of pulsars that are not loaded: {', '.join(dict.fromkeys(strangers))}"),
        ),
        (
            missing,
            Note(
                "warning", "", f"chain columns that are not modelled and are left out: {', '.join(missing)}", "left out"
            ),
        ),
        (held, Note("warning", "", f"chain columns that are not varied here: {', '.join(held)}", "chain")),
    )
    return [note for members, note in notes if members]
