"""A chain's columns, matched by name to the terms of a noise model.

Every column is either used, or named in a note that withholds the verdict.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar
from ...engine.batched.varying import Draws, Varying, VaryingWaveform
from ...inference.chain import Chain
from ...inference.sampling.diagnostics import UsedColumns
from ...noise.description import signature
from ...noise.model import NoiseModel, PulsarNoise, common_power_law
from ...noise.parameters import key_of
from ...noise.process import Process
from ...noise.spectra.base import spectrum_with
from ...noise.spectra.power_law import POWER_LAW
from ...noise.waveforms import Waveform
from ...support.errors import InputError, Note, require
from ...support.types import Array, PathLike
from ..noise_files.dictionary import common_process
from ..noise_files.key_conventions import KeyConvention
from ..noise_files.keys import left_out_note, says_correlated, sort_keys, uncorrelated_common
from ..noise_files.terms import BasisDefaults
from .bayesephem import chain_ephemeris
from .pulsar_columns import Columns, PulsarColumns, sampled_white

_SAME_NOISE = 1e-6


@dataclass(frozen=True)
class ChainReading:
    """What the user's options and the noise model add to a chain's own columns."""

    defaults: BasisDefaults  # for a process that nothing else gives a basis
    rebased: bool  # whether the user chose `defaults` over the chain's own bases
    common: Process  # stands in for what the chain does not say of the common process
    template_gamma: float | None  # the template's index, if the user fixed it
    gamma: float  # the template's index beside a common process that is no power law
    convention: KeyConvention | None  # the noise model that the user named
    bayesephem: PathLike | None = None


class MatchedChain(NamedTuple):
    """A chain as noise terms with a row of values for each draw."""

    draws: Draws
    fixed: NoiseModel  # the noise that the chain does not vary
    notes: list[Note]
    correlated: bool  # whether the name of its common process says that it was sampled with correlations
    files: Mapping[str, str]  # the hashes of any tables that its columns refer to
    columns: UsedColumns


def match_chain(chain: Chain, pulsars: Sequence[Pulsar], noise: NoiseModel, reading: ChainReading) -> MatchedChain:
    require(len(chain), f"{chain.source} holds no draws; give a longer chain or a smaller `burn`")
    ephemeris = chain_ephemeris(chain.columns, reading.bayesephem)
    keys = sort_keys((name for name in chain.columns if name not in ephemeris.columns), pulsars)
    for first, second in keys.twins:
        raise InputError(f"{chain.source}: {second} and {first} are one parameter; keep one")
    in_every_pulsar = []
    if ephemeris.correction:
        values = _values(chain, ephemeris.correction, {name: name for name in ephemeris.columns}, "")
        in_every_pulsar.append(VaryingWaveform(ephemeris.correction, values))

    notes, used, amplitudes, shapes = list(ephemeris.notes), set[str](), list[str](), list[str]()
    processes, waveforms, white, fixed = [], [], [], {}
    for pulsar in pulsars:
        convention = reading.convention or noise.schemes.get(pulsar.name)
        own = PulsarColumns(chain, pulsar, noise[pulsar.name], convention, reading.defaults, rebased=reading.rebased)
        varied = own.varied_terms(keys.by_pulsar.get(pulsar.name, {}), keys.bare)
        processes.append(list[Varying]())
        waveforms.append(list(in_every_pulsar))
        for term, columns in varied:
            values = _values(chain, term, columns, pulsar.name)
            if isinstance(term, Process):
                processes[-1].append(Varying(term.at(values[0]), values))
            else:
                waveforms[-1].append(VaryingWaveform(term.at(values[0]), values))
            free = [columns[each.name] for each in term.parameters if each.free and each.name in columns]
            amplitudes += free[:1]
            shapes += free[1:]
        fixed[pulsar.name] = own.noise.without(*(term.name for term, _ in varied))
        used |= own.used
        white.append(own.white)
        notes += own.notes
        notes += _pulsar_notes(chain, pulsar, fixed[pulsar.name], varies=bool(varied), others_vary=bool(keys.by_pulsar))
    require(
        keys.commons or any(processes) or any(waveforms),
        f"{chain.source} has no column of these pulsars' noise or of a common process; give the chain for "
        "this data set",
    )

    name, common_notes = _choose_common(chain, keys.commons)
    common_columns = keys.commons.get(name, {})
    common = _common_draws(chain, common_columns, reading.common, common_notes)
    candidates = [*keys.bare, *(column for own in keys.by_pulsar.values() for column in own.values())]
    notes += [*common_notes, *(left_out_note(column) for column in candidates if column not in used)]
    if keys.other_pulsars:
        notes.append(
            Note("ignored", "", f"chain columns of pulsars that are not loaded: {', '.join(keys.other_pulsars)}")
        )
    return MatchedChain(
        draws=Draws(processes, waveforms, common, _template_draws(common, reading), white),
        fixed=noise.with_pulsars(fixed),
        notes=notes,
        correlated=says_correlated(name),
        files=ephemeris.files,
        columns=UsedColumns(_amplitude_first(common_columns), amplitudes, shapes),
    )


def own_draws(chain: Chain, pulsars: Sequence[Pulsar], reading: ChainReading) -> MatchedChain:
    """The draws that our sampler has just made come with their terms, so no column's name need be interpreted."""
    assert chain.terms is not None
    noise, common = chain.terms

    def varying(owner: str, term: Process) -> Varying:
        values = np.column_stack([chain[key_of(owner, term.name, each.name)] for each in term.parameters])
        return Varying(term.at(values[0]), values)

    def free(owner: str, term: Process) -> list[str]:
        return [key_of(owner, term.name, each.name) for each in term.parameters if each.free]

    names, shared = [pulsar.name for pulsar in pulsars], varying("", common)
    own, white = (
        [[varying(name, each) for each in noise[name].varying] for name in names],
        [sampled_white(chain, name) for name in names],
    )
    fixed = {}
    for name, terms in zip(names, white, strict=True):
        rest = noise[name].without(*(each.name for each in noise[name].varying))
        fixed[name] = rest.with_white(each.typical() for each in terms) if terms else rest
    columns = [free(name, each) for name in names for each in noise[name].varying]
    used = UsedColumns(
        free("", common),
        [name for each in columns for name in each[:1]],
        [name for each in columns for name in each[1:]],
    )
    draws = Draws(own, [[]] * len(names), shared, _template_draws(shared, reading), white)
    return MatchedChain(draws, noise.with_pulsars(fixed), [], False, {}, used)


def _values(chain: Chain, term: Process | Waveform, columns: Columns, owner: str) -> Array:
    """The term's parameters in each draw: (draws, parameters). One that has no column keeps a fixed value."""
    table = np.empty((len(chain), len(term.parameters)))
    for index, parameter in enumerate(term.parameters):
        label = key_of(owner, term.name, parameter.name)
        if parameter.name in columns:
            table[:, index] = column = np.asarray(chain[columns[parameter.name]], dtype=float)
            low, high = parameter.limits
            if not (good := (column >= low) & (column <= high)).all():
                row = np.argmin(good)
                raise InputError(
                    f"{chain.source}: {label} is {column[row]:g} in draw {row + 1}; give {low:g} to {high:g}"
                )
        elif term.values and (isinstance(term, Waveform) or not owner or not parameter.free or index > 1):
            # Half of a pulsar's power law is more likely a mistake than a model, so that alone is not filled in.
            table[:, index] = term.values[index]
        elif not parameter.free:
            table[:, index] = parameter.prior[0]
        else:
            require(parameter.default, f"{chain.source} has no column {label}; add it, or leave that pulsar out")
            table[:, index] = parameter.default
    return table


def _amplitude_first(columns: Columns) -> list[str]:
    return sorted(columns.values(), key=lambda column: "log10" not in column)


def _choose_common(chain: Chain, commons: Mapping[str, Columns]) -> tuple[str, list[Note]]:
    """The name of the common process that goes into P, or "" if the chain has none."""
    if not commons:
        return "", []
    if "nmodel" not in chain.columns or chain.model_columns:
        return uncorrelated_common(commons, chain.source)
    # With no list to go by: a process that the chosen model lacks wanders over its whole prior.
    name, *others = sorted(commons, key=lambda each: float(np.std(chain[_amplitude_first(commons[each])[0]])))
    texts = (f"of the chain's common processes {name} is used, and {other} is left out" for other in others)
    return name, [Note("warning", "", text, "chain") for text in texts]


def _common_draws(chain: Chain, columns: Columns, stated: Process, notes: list[Note]) -> Varying:
    """The common process in each draw. What the chain lacks comes from the `stated` one."""
    process = stated
    spectrum = spectrum_with(columns)
    if columns and not (spectrum == POWER_LAW == stated.spectrum):
        fits_stated = not stated.spectrum.is_free and set(columns) <= {each.name for each in stated.parameters}
        process = stated if fits_stated else common_process(list(columns), stated.fourier)
    if process.values and process.parameters[0].name not in columns:
        require(
            np.isfinite(process.values[0]),
            f"{chain.source} has no column gw_log10_A; add it, or give the common process's `amplitude`",
        )
        notes.append(Note("info", "", "the chain has no common amplitude, so that is the same in every draw"))
    known = {each.name for each in process.parameters}
    notes += [left_out_note(column) for name, column in columns.items() if name not in known]
    values = _values(chain, process, columns, "")
    return Varying(process.at(values[0]), values)


def _template_draws(common: Varying, reading: ChainReading) -> Varying:
    """The unit-amplitude power law that is looked for. It follows each draw's γ unless the user fixed that."""
    gammas = np.full(len(common.values), reading.gamma)
    if reading.template_gamma is not None:
        gammas[:] = reading.template_gamma
    elif common.process.is_power_law:
        gammas = common.values[:, 1]
    return Varying(common_power_law(None, 1.0, gammas[0]), np.column_stack([np.zeros(len(gammas)), gammas]))


def _pulsar_notes(chain: Chain, pulsar: Pulsar, fixed: PulsarNoise, *, varies: bool, others_vary: bool) -> list[Note]:
    notes = []
    if not varies and others_vary and (fixed.processes or not fixed.complete):
        notes.append(
            Note("warning", pulsar.name, "the chain has no column for this pulsar, whose noise stays fixed", "chain")
        )
    sampled_under = chain.sampler.fixed_noise.get(pulsar.name)
    if sampled_under and not np.allclose(signature(pulsar, fixed), sampled_under, rtol=_SAME_NOISE, atol=0):
        text = (
            "the chain was sampled under other noise, or on other TOAs, than it is used with; give the noise "
            "file that goes with it"
        )
        notes.append(Note("warning", pulsar.name, text, "chain"))
    return notes
