"""One pulsar's columns of a chain, grouped into the noise terms that they vary."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...data.pulsar import Pulsar
from ...engine.batched.varying import VaryingWhite
from ...inference.chain import Chain
from ...noise.bases import MOST_CHROMATIC_INDEX, MOST_FOURIER_MODES
from ...noise.description import from_description
from ...noise.model import PulsarNoise
from ...noise.parameters import key_of, unnumbered
from ...noise.process import Process
from ...noise.spectra.base import spectrum_with
from ...noise.waveforms import Waveform
from ...noise.white import WhiteTerm
from ...support.errors import Note, require
from ..noise_files.key_conventions import BASIS_KEYS, DEFAULT, KeyConvention, Meaning, recognise, shipped
from ..noise_files.keys import Value, left_out_note, spectral_parameters
from ..noise_files.terms import SPAN_RANGE, BasisDefaults, TermReader

Columns = Mapping[str, str]
"""From a parameter's name to that of its column."""


class PulsarColumns:
    """Finds the terms that a chain varies in one pulsar.

    White noise and bases are the same in every draw. A column of theirs is therefore used at its median, and if it
    varies the verdict is withheld. Afterwards `noise` has the white noise that the chain states, `used` names the
    columns that were accounted for, and `notes` tells what was held fixed.
    """

    def __init__(
        self,
        chain: Chain,
        pulsar: Pulsar,
        noise: PulsarNoise,
        convention: KeyConvention | None,
        defaults: BasisDefaults,
        *,
        rebased: bool,
    ) -> None:
        self.chain, self.pulsar, self.noise, self.convention = chain, pulsar, noise, convention
        self.defaults, self.rebased = defaults, rebased
        self.used: set[str] = set()
        self.notes: list[Note] = []
        self.white = sampled_white(chain, pulsar.name)
        if self.white:
            self.noise = noise.with_white(each.typical() for each in self.white)
            self.used |= {key_of(pulsar.name, each.term.name, each.term.parameters[0].name) for each in self.white}

    def varied_terms(self, own: Columns, bare: Sequence[str]) -> list[tuple[Process | Waveform, Columns]]:
        """`own` are the pulsar's columns, by their names less its own, and `bare` those that name no pulsar."""
        reader = TermReader(self.pulsar, self.convention or recognise(own) or shipped()[DEFAULT], self.defaults)
        known = self._known_terms()
        groups: dict[str, dict[str, str]] = defaultdict(dict)
        meanings: dict[str, Meaning] = {}
        white = {}
        for key, column in {**{name: name for name in bare}, **own}.items():
            place, found = _place_in(known, key), reader.convention.meaning(key, reader.backends)
            if found and found[0].rule.group != "white":
                meanings.setdefault(found[0].name, found[0])
                place = place or (found[0].name, found[1])
            elif found and not place and key in own and column not in self.used:
                white[key] = column
            # A bare column can only be of the term that has no name, which is the mean solar wind.
            if place and (key in own or not place[0]):
                earlier = groups[place[0]].setdefault(place[1], column)
                require(earlier == column, f"{self.chain.source}: {column} and {earlier} are one parameter; keep one")
        self._take_white_noise(reader, white)
        terms = (self._term(reader, known.get(name), meanings.get(name), columns) for name, columns in groups.items())
        return [each for each in terms if each]

    def _known_terms(self) -> dict[str, Process | Waveform]:
        """The noise model's terms by name. A chain of our own describes its processes, and those come first."""
        known = {each.name: each for each in self.noise.terms if isinstance(each, Process | Waveform)}
        for described in map(from_description, (self.chain.sampler.terms or {}).get(self.pulsar.name, ())):
            assert isinstance(described, Process)
            if not (self.rebased and described.intrinsic):
                known[described.name] = described
        return known

    def _held_fixed(self, column: str) -> Value:
        values = self.chain[column]
        self.used.add(column)
        if np.ptp(values) > 0:
            reason = "white noise and bases cannot vary from draw to draw; its median is used, so fix it in the sampler"
            self.notes.append(left_out_note(column, reason, self.pulsar.name))
        return Value(float(np.median(values)), column, self.chain.source)

    def _take_white_noise(self, reader: TermReader, columns: Columns) -> None:
        if columns:
            stated = reader.read({key: self._held_fixed(column) for key, column in columns.items()})
            self.noise = self.noise.overlaid_with(replace(stated, complete=self.noise.complete), self.pulsar)
            self.notes += reader.notes

    def _term(
        self, reader: TermReader, known: Process | Waveform | None, meaning: Meaning | None, columns: Columns
    ) -> tuple[Process | Waveform, Columns] | None:
        """The term that these columns belong to, and those of them that are its parameters."""
        is_waveform = isinstance(known, Waveform) if known else bool(meaning and meaning.rule.group == "waveform")
        parameters = {name: column for name, column in columns.items() if is_waveform or name not in BASIS_KEYS}
        term: Process | Waveform | None
        other_kind = isinstance(known, Process) and spectrum_with(parameters).in_time != known.spectrum.in_time
        if known is None or (meaning and (self._needs_new_basis(known) or other_kind)):
            assert meaning is not None
            term = reader.shape(
                meaning, {name: Value(0, each, self.chain.source) for name, each in parameters.items()}, {}
            )
        elif isinstance(known, Process):
            term = _with_spectrum_for(known, parameters)
        else:
            term = known
        if term is None and meaning and reader.was_cut(meaning):
            self.used |= set(columns.values())
        if term is None or not parameters:
            return None
        if isinstance(term, Process):
            term = self._on_stated_basis(term, columns)
            if term.intrinsic and self.noise.intrinsic:
                term = replace(term, name=self.noise.intrinsic.name)  # one spin noise, whatever each side calls it
        self.used |= {parameters[each.name] for each in term.parameters if each.name in parameters}
        return term, parameters

    def _needs_new_basis(self, known: Process | Waveform) -> bool:
        """Draws need Fourier modes, and spin noise moves to the default ones where the user or an old chain says so."""
        if not isinstance(known, Process):
            return False
        # Chains of the first format state one basis, which was that of every pulsar's red noise.
        first_format = self.chain.is_ours and self.chain.sampler.terms is None
        return known.basis is None or (
            known.intrinsic and known.is_diagonal and (self.rebased or first_format) and not self.noise.complete
        )

    def _on_stated_basis(self, process: Process, columns: Columns) -> Process:
        """With the chromatic index, span and number of modes that the chain has columns for."""
        if "idx" in columns:
            index = self._held_fixed(columns["idx"]).number(-MOST_CHROMATIC_INDEX, MOST_CHROMATIC_INDEX)
            process = process.with_weight(chromatic_index=index)
        if not process.is_diagonal:
            return process
        basis = process.fourier
        if "span" in columns:
            basis = replace(basis, span=self._held_fixed(columns["span"]).number(*SPAN_RANGE))
        if "components" in columns and not (basis.cycles or process.spectrum.is_free):
            basis = replace(basis, modes=int(self._held_fixed(columns["components"]).number(1, MOST_FOURIER_MODES)))
        return replace(process, basis=basis)


def sampled_white(chain: Chain, pulsar: str) -> list[VaryingWhite]:
    """The white noise that our own sampler varied, which the chain then describes."""
    varying = []
    for term in map(from_description, chain.sampler.white.get(pulsar, ())):
        assert isinstance(term, WhiteTerm)
        column = key_of(pulsar, term.name, term.parameters[0].name)
        require(column in chain.columns, f"{chain.source} lacks its column {column}; restore it")
        varying.append(VaryingWhite(term, np.asarray(chain[column])[:, None]))
    return varying


def _place_in(known: Mapping[str, Process | Waveform], key: str) -> tuple[str, str] | None:
    """The name of the known term that a key belongs to, and of its parameter."""
    for name, term in known.items():
        parameter = key.removeprefix(f"{name}_")
        if key != key_of(name, parameter):
            continue
        if isinstance(term, Process):
            names = spectral_parameters() | set(BASIS_KEYS)
        else:
            names = {each.name for each in term.parameters}
        if unnumbered(parameter) in names:
            return name, parameter
    return None


def _with_spectrum_for(process: Process, columns: Columns) -> Process:
    """The process as it is if it has all these parameters, and else with the spectrum that does."""
    if set(columns) <= {each.name for each in process.parameters}:
        return process
    spectrum = spectrum_with(columns)
    basis = replace(process.fourier, modes=len(columns)) if spectrum.is_free else process.basis
    return replace(process, spectrum=spectrum, values=(), basis=basis)
