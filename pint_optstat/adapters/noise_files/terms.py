"""A pulsar's terms, from its dictionary entries and the rules of a noise model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import DAY, DEFAULT_RED_MODES, TEMPONEST_DM_UNIT, YEAR
from ...noise.bases import MOST_CHROMATIC_INDEX, MOST_FOURIER_MODES, Basis, FourierBasis
from ...noise.model import PulsarNoise, Term
from ...noise.parameters import Parameter, Priors, key_of, unnumbered
from ...noise.priors.base import read_prior
from ...noise.process import Process
from ...noise.selection import ALL_TOAS, Selection
from ...noise.spectra.base import SPECTRA, parameter_names, spectrum_with
from ...noise.time_bases.base import TIME_BASES
from ...noise.waveforms import ANY_DATE, Waveform
from ...noise.weights import Weight
from ...noise.white import WhiteTerm
from ...support.errors import InputError, Note, require
from ...support.types import Array
from .key_conventions import BASIS_KEYS, DEFAULT, KeyConvention, Meaning, placeholders
from .keys import BOOKKEEPING, Value, left_out_note

AnyTerm = TypeVar("AnyTerm", bound=Term)
_KNOT_DAYS = 15  # as in enterprise_extensions
SPAN_RANGE = (10 * DAY, 1e11)


@dataclass(frozen=True)
class BasisDefaults:
    """`span` is one that the user or the file gave, which every process that goes by these defaults then has."""

    array_span: float
    span: float | None = None
    modes: int = DEFAULT_RED_MODES


def with_values(term: AnyTerm, given: Mapping[str, Value], owner: str) -> AnyTerm:
    values = []
    for parameter in term.parameters:
        if parameter.name in given:
            values.append(given[parameter.name].number(*parameter.limits))
        elif parameter.default is not None or not parameter.free:
            values.append(parameter.default if parameter.free and parameter.default else parameter.prior[0])
        else:
            other = next(iter(given.values()), Value(None, "the model", owner))
            missing = key_of(owner, term.name, parameter.name)
            raise InputError(f"{other.source}: {other.key} has no {missing} to go with it; add that")
    for name in given.keys() - {parameter.name for parameter in term.parameters}:
        raise InputError(
            f"{given[name].source}: {given[name].key} does not go with the other keys of its term; remove it"
        )
    return cast(AnyTerm, term.at(values))


def _priors(meaning: Meaning) -> Priors:
    return tuple(
        (name, read_prior(each if isinstance(each, dict) else list(map(meaning.number, each)), meaning.rule.where))
        for name, each in meaning.get("priors", {}).items()
    )


@dataclass
class TermReader:
    pulsar: Pulsar
    convention: KeyConvention
    defaults: BasisDefaults
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        before_cuts = (self.pulsar, *self.pulsar.origin.cut_toas)
        self.backends = {name for each in before_cuts for name in each.backends.values.tolist()}

    def _warn(self, text: str, topic: Any) -> None:
        self.notes.append(Note("warning", self.pulsar.name, text, topic))

    def read(self, entries: Mapping[str, Value]) -> PulsarNoise:
        """`entries` are keyed without the pulsar's name."""
        white: dict[object, WhiteTerm] = {}
        groups: dict[str, dict[str, Value]] = defaultdict(dict)
        meanings: dict[str, Meaning] = {}
        idle: dict[str, WhiteTerm] = {}
        counts = {rule.settings.get("modes_key") for rule in self.convention.rules}
        for key, entry in entries.items():
            if key in counts or BOOKKEEPING.fullmatch(key) or self.convention.lists("ignore", key):
                continue
            found = self.convention.meaning(key, self.backends)
            if found is None and entry.value is None:
                self.notes.append(Note("ignored", self.pulsar.name, f"the key {entry.key}, which has no value"))
            elif found is None:
                self.notes.append(left_out_note(entry.key, pulsar=self.pulsar.name))
            elif found[0].rule.group != "white":
                meanings.setdefault(found[0].name, found[0])
                earlier = groups[found[0].name].setdefault(found[1], entry)
                require(
                    earlier is entry or earlier.value == entry.value,
                    f"{entry.source}: {entry.key} contradicts {earlier.key}; keep one",
                )
            elif term := self._white(found[0], entries):
                term = with_values(term, {term.parameters[0].name: entry}, self.pulsar.name)
                family = found[0].name if "toas" in found[0].rule.settings else term.kind.replace("t2", "tn")
                twin = white.setdefault((family, term.selection), term)
                require(
                    (twin.kind, twin.value) == (term.kind, term.value),
                    f"{entry.source}: {entry.key} contradicts another key for the same term; keep one",
                )
            else:
                idle[entry.key] = WhiteTerm(found[0].get("kind"), 1.0, self._selection(found[0]))
        others = [self._valued(meanings[name], given, entries) for name, given in groups.items()]
        noise = self._noise([*white.values(), *filter(None, others)])
        self.notes += noise.idle_white_notes(self.pulsar, idle)
        return noise

    def _noise(self, terms: list[Term]) -> PulsarNoise:
        return PulsarNoise(tuple(terms), complete=not self.convention.settings.get("spin_noise_everywhere"))

    def usual_terms(self) -> PulsarNoise:
        """Every term that is not optional, at values for a fit to start from."""
        terms: list[Term] = []
        for rule in self.convention.rules:
            key = rule.keys[0]
            if rule.settings.get("optional"):
                continue
            require(
                set(placeholders(key)) <= {"backend"},
                f"{rule.where}: only a dictionary can say which such terms a pulsar has; give one in `noise` beside "
                "fit, or mark the table optional = true",
            )
            for backend in sorted(self.backends) if placeholders(key) else [""]:
                name = key.format(backend=backend).strip("_")
                meaning = Meaning(
                    rule,
                    rule.settings.get("name", name).format(backend=backend),
                    {"backend": backend} if placeholders(key) else {},
                )
                if rule.group == "white":
                    term = self._white(meaning, {})
                    if (
                        term
                        and len(term.rows(self.pulsar))
                        and (term.kind != "ecorr" or term.unit_epochs(self.pulsar).nnz)
                    ):
                        terms.append(
                            term
                            if term.is_factor
                            else replace(
                                term,
                                value=0.3
                                * float(np.median(self.pulsar.errors))
                                * (1e3 if term.kind == "dmequad" else 1),
                            )
                        )
                elif shape := self.shape(meaning, {}, {}):
                    terms.append(shape.at(map(self._start, shape.parameters)))
        return self._noise(terms)

    def _start(self, parameter: Parameter) -> float:
        if parameter.prior == ANY_DATE:
            return float(np.median(self.pulsar.times) / DAY)
        return parameter.prior[0] if parameter.name in ("log10_A", "log10_Amp") else sum(parameter.prior) / 2

    def _selection(self, meaning: Meaning) -> Selection:
        toas, selection = meaning.get("toas", {}), ALL_TOAS
        if "backend" in meaning.captured:
            selection = Selection("backend", (meaning.captured["backend"],))
        flag = toas.get("flag", "").removeprefix("-")
        for test, value in toas.items():
            if test in ("equals", "contains"):
                selection &= Selection("flag" if test == "equals" else "contains", (flag, value))
            elif test == "lacks":
                selection &= Selection("not", (Selection("contains", (flag, value)),))
            elif test != "flag":
                selection &= Selection(test, tuple(map(meaning.number, value)))
        return selection

    def was_cut(self, meaning: Meaning) -> bool:
        """Whether a cut took TOAs of this term."""
        return self._selection(meaning).was_cut(self.pulsar)

    def _white(self, meaning: Meaning, entries: Mapping[str, Value]) -> WhiteTerm | None:
        selection = self._selection(meaning)
        if (
            selection == ALL_TOAS
            and "" in self.backends
            and any(f"{each}_{meaning.name}" in entries for each in self.backends)
        ):
            selection = Selection("backend", ("",))  # beside keys for named backends, a bare key is for the rest
        if not selection.mask(self.pulsar).any():
            return None
        term = WhiteTerm(meaning.get("kind"), 1.0, selection, meaning.get("epochs", "shared"), priors=_priors(meaning))
        named = "toas" in meaning.rule.settings
        return replace(term, name=meaning.name.removesuffix(term.parameters[0].name).rstrip("_")) if named else term

    def _valued(self, meaning: Meaning, given: dict[str, Value], entries: Mapping[str, Value]) -> Term | None:
        own = {
            name: entry for name, entry in given.items() if meaning.rule.group == "waveform" or name not in BASIS_KEYS
        }
        if meaning.get("weight") == "solar_wind" and self.pulsar.sun is None and self.convention.name == DEFAULT:
            reason = "the data do not say where the Sun was"
            self.notes += [left_out_note(entry.key, reason, self.pulsar.name) for entry in own.values()]
            return None
        term = self.shape(meaning, given, entries) if own else None
        if term is None:
            count = self._stated_count(meaning, given, entries)
            for entry in own.values():
                if count and not count.value:  # a count that is null or zero says that there is no such process
                    self._warn(f"noise key {entry.key} is not used, as the dictionary gives its term no modes", "noise")
                elif not self.was_cut(meaning):
                    reason = "its term selects no TOA, or too short a span for one mode"
                    self.notes.append(left_out_note(entry.key, reason, self.pulsar.name))
            return None
        if meaning.get("tempo_sign") and "gamma" in own and own["gamma"].number(-20, 20) < 0:
            own["gamma"] = own["gamma"]._replace(value=-own["gamma"].value)
            self.notes.append(
                Note("mend", self.pulsar.name, f"negative {term.name}_gamma read in tempo's sign, as red noise")
            )
        return with_values(term, own, self.pulsar.name)

    @staticmethod
    def _stated_count(meaning: Meaning, given: Mapping[str, Value], entries: Mapping[str, Value]) -> Value | None:
        return given.get("components") or entries.get(meaning.get("modes_key"))

    def shape(
        self, meaning: Meaning, given: Mapping[str, Value], entries: Mapping[str, Value]
    ) -> Process | Waveform | None:
        """The term without its values. `given` are its own entries by parameter, and `entries` all of the pulsar's."""
        priors = _priors(meaning)
        if meaning.rule.group == "waveform":
            return Waveform(meaning.name, meaning.get("shape"), (), priors, self._selection(meaning))
        names = [name for name in given if name not in BASIS_KEYS]
        spectrum = spectrum_with(names) if names else SPECTRA[meaning.get("spectrum", "power_law")]
        if names and (stated := SPECTRA.get(meaning.get("spectrum"))) and set(names) <= parameter_names(stated):
            spectrum = stated  # as a Matérn kernel without its optional nu
        priors = tuple(each for each in priors if unnumbered(each[0]) in parameter_names(spectrum))
        count = self._stated_count(meaning, given, entries)
        if count and count.value in (None, 0):
            return None
        modes = int(count.number(1, MOST_FOURIER_MODES)) if count else None
        if names and spectrum.is_free:
            modes = len(names)
        weight = self._weight(meaning, given)
        times = self.pulsar.times[weight.selection.mask(self.pulsar)]
        if not len(times):
            return None
        basis: Basis | None
        if spectrum.in_time:
            days = given["dt"].number(0.5, 5000) if "dt" in given else meaning.get("knot_days", _KNOT_DAYS)
            basis = TIME_BASES[meaning.get("basis", "knots")].covering(times, days * DAY)
        else:
            basis = self._fourier_basis(meaning, given, modes, times)
        unit = TEMPONEST_DM_UNIT if meaning.get("units") == "temponest" and not spectrum.in_time else 1.0
        return (
            Process(meaning.name, basis, spectrum, (), priors, unit, meaning.get("intrinsic", False), weight)
            if basis
            else None
        )

    def _weight(self, meaning: Meaning, given: Mapping[str, Value]) -> Weight:
        wind = meaning.get("weight") == "solar_wind"
        index = meaning.number(meaning.get("chromatic_index", 2 if wind else 0))
        if "idx" in given:
            index = given["idx"].number(-MOST_CHROMATIC_INDEX, MOST_CHROMATIC_INDEX)
        require(
            abs(index) <= MOST_CHROMATIC_INDEX,
            f"{meaning.rule.where}: the chromatic index of {meaning.name} is {index:g}; give one from "
            f"-{MOST_CHROMATIC_INDEX} to {MOST_CHROMATIC_INDEX}",
        )
        return Weight(index, self._selection(meaning), wind)

    def _fourier_basis(
        self, meaning: Meaning, given: Mapping[str, Value], modes: int | None, times: Array
    ) -> FourierBasis | None:
        rule, cadence = meaning.get("span", "pulsar"), meaning.get("cadence_days", 0) * DAY
        spans = {"array": self.defaults.array_span, "pulsar": self.pulsar.span, "toas": float(np.ptp(times))}
        span = spans[rule] if rule in spans else rule * YEAR
        if self.defaults.span and (
            rule == "array" or (rule == "pulsar" and self.convention.settings.get("spin_noise_everywhere"))
        ):
            span = self.defaults.span
        span = given["span"].number(*SPAN_RANGE) if "span" in given else span
        if modes is None:
            counted = self.pulsar.span if meaning.get("count_over") == "pulsar" else span
            modes = int(counted // cadence) if cadence else meaning.get("modes", self.defaults.modes)
        if not modes or not span:
            return None
        require(modes <= MOST_FOURIER_MODES, f"{meaning.rule.where}: that is {modes} modes; raise cadence_days")
        cycles = {
            "linear": np.linspace(1, span / (cadence or span), modes),
            "logarithmic": np.geomspace(1, modes, modes),
        }
        return FourierBasis(span, modes, cycles=tuple(map(float, cycles.get(meaning.get("spacing"), ()))))
