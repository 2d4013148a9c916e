"""Noise models as plain values, whatever file they came from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..data.pulsar import Pulsar, keeping
from ..data.units import DAY, DEFAULT_GAMMA
from ..support.errors import Note, left_out
from ..support.phrases import counted, some_of
from ..support.types import Array
from .bases import Basis, FourierBasis
from .process import Process
from .selection import Selection
from .timing_columns import with_spare_columns
from .waveforms import Waveform
from .white import WhiteTerm

Term = WhiteTerm | Process | Waveform
_KINDS_DESCRIBED = 6
COMMON = "gw"
COMMON_PRIORS = (("log10_A", (-18.0, -11.0)), ("gamma", (1.0, 7.0)))  # the exact kernel exists for such γ


def spin_noise(basis: FourierBasis) -> Process:
    """What a fit or a sampler gives a pulsar when no noise model says which terms it has."""
    return Process.power_law("red_noise", basis, 1e-20, 3.5, intrinsic=True)


def dm_noise(basis: FourierBasis) -> Process:
    """The same for DM noise."""
    return Process.power_law("dm_gp", replace(basis, chromatic_index=2.0), 1e-20, 3.5)


def common_power_law(basis: Basis | None, amplitude: float, gamma: float) -> Process:
    """The uncorrelated common process under its usual priors. A `basis` of None asks for the exact kernel."""
    return Process.power_law(COMMON, basis, amplitude, gamma, priors=COMMON_PRIORS)


@dataclass(frozen=True)
class PulsarNoise:
    """One pulsar's terms. A `complete` list comes from a model that says which pulsars have spin noise."""

    terms: tuple[Term, ...] = ()
    complete: bool = False

    @cached_property
    def white(self) -> tuple[WhiteTerm, ...]:
        return tuple(term for term in self.terms if isinstance(term, WhiteTerm))

    @cached_property
    def processes(self) -> tuple[Process, ...]:
        return tuple(term for term in self.terms if isinstance(term, Process))

    @property
    def varying(self) -> tuple[Process, ...]:
        """The processes that have a free parameter."""
        return tuple(term for term in self.processes if any(each.free for each in term.parameters))

    @cached_property
    def waveforms(self) -> tuple[Waveform, ...]:
        return tuple(term for term in self.terms if isinstance(term, Waveform))

    @property
    def by_kind(self) -> list[Term]:
        """The white terms, then the processes, then the waveforms: the order of a fit's parameters."""
        return [*self.white, *self.processes, *self.waveforms]

    @property
    def intrinsic(self) -> Process | None:
        """Its spin noise, if it has any."""
        return next((term for term in self.processes if term.intrinsic), None)

    def find(self, name: str) -> Process | Waveform | None:
        """The process or waveform of this name."""
        return next((term for term in self.terms if not isinstance(term, WhiteTerm) and term.name == name), None)

    def without(self, *names: str) -> PulsarNoise:
        """Less the processes and waveforms of these names."""
        kept = (term for term in self.terms if isinstance(term, WhiteTerm) or term.name not in names)
        return replace(self, terms=tuple(kept))

    def with_terms(self, *terms: Term) -> PulsarNoise:
        """These terms too, each in the place of any process or waveform of its name."""
        names = [term.name for term in terms if not isinstance(term, WhiteTerm)]
        return replace(self, terms=(*self.without(*names).terms, *terms))

    def overlaid_with(self, later: PulsarNoise, pulsar: Pulsar) -> PulsarNoise:
        """These terms under `later` ones. A later white term takes the place of those of its kind on the same TOAs."""
        kept = []
        for term in self.white:
            selection = term.selection
            for other in later.white:
                if other.kind.replace("t2", "tn") == term.kind.replace("t2", "tn"):
                    selection &= Selection("not", (other.selection,))
            if len((narrowed := replace(term, selection=selection)).rows(pulsar)):
                kept.append(narrowed)
        return PulsarNoise((*kept, *self.processes, *self.waveforms), later.complete).with_terms(*later.terms)

    def with_named_white(self) -> PulsarNoise:
        """With a name for each white term, as a chain's column has it: its backend, flag value or place."""
        terms, taken = list(self.terms), set()
        for index, term in enumerate(terms):
            if isinstance(term, WhiteTerm):
                kind, values = term.selection.kind, term.selection.values
                by_place = "" if kind == "all" else f"term{index + 1}"
                name = term.name or (values[-1] if kind in ("backend", "flag") else by_place)
                name += f"_{index + 1}" if (name, term.kind) in taken else ""
                taken.add((name, term.kind))
                terms[index] = replace(term, name=name)
        return replace(self, terms=tuple(terms))

    def in_enterprise_units(self) -> PulsarNoise:
        """For whatever is written under enterprise's keys."""
        terms = (term.in_enterprise_units() if isinstance(term, Process) else term for term in self.terms)
        return replace(self, terms=tuple(terms))

    def with_white(self, white: Iterable[WhiteTerm]) -> PulsarNoise:
        """These in place of all its white terms."""
        return replace(self, terms=(*white, *(term for term in self.terms if not isinstance(term, WhiteTerm))))

    # The first release's names.
    red = property(lambda self: self.processes)
    with_red = with_terms

    def corrected(self, pulsar: Pulsar) -> Array:
        """The pulsar's data less its waveforms."""
        return pulsar.data - sum(term.delay(pulsar) for term in self.waveforms) if self.waveforms else pulsar.data

    def _covered_toas(self, pulsar: Pulsar) -> Array:
        """A mask of the TOAs that some EFAC or EQUAD applies to."""
        covered = np.zeros(len(pulsar.data), dtype=bool)
        for term in self.white:
            if term.kind != "ecorr" and term.selection.kind != "toas":
                covered[term.rows(pulsar)] = True
        return covered[: len(pulsar.times)]

    def idle_white_notes(self, pulsar: Pulsar, idle: Mapping[str, WhiteTerm]) -> list[Note]:
        """A warning for each of these white-noise terms, by its label, that matches no TOA.

        Releases keep the values of backends whose TOAs they have dropped. That is harmless, and it shows in an EFAC
        that is idle too while every TOA is covered. Anything else may be a misspelling, and withholds the verdict.
        """
        dropped = set()
        if idle and self._covered_toas(pulsar).all():
            dropped = {term.selection for term in idle.values() if term.is_factor}
        return [
            _idle_note(pulsar, label, harmless=term.selection in dropped)
            for label, term in idle.items()
            if not term.selection.was_cut(pulsar)
        ]

    def coverage_notes(self, pulsar: Pulsar) -> list[Note]:
        """Name each term that has no effect, and the TOAs that no white-noise term covers."""
        idle_white = [term for term in self.white if not len(term.rows(pulsar))]
        notes = self.idle_white_notes(pulsar, {str(term): term for term in idle_white})
        selections = {term.name: term.selection for term in self.processes}
        selections |= {term.name or term.shape: term.selection for term in self.waveforms}
        idle = [name for name, each in selections.items() if not (each.mask(pulsar).any() or each.was_cut(pulsar))]
        notes += [_idle_note(pulsar, term, harmless=False) for term in idle]
        # An event may simply lie after the last TOA, and then it has no effect in any package.
        late = [
            term.name or term.shape
            for term in self.waveforms
            if term.name not in idle and not any(term.delay(each).any() for each in (pulsar, *pulsar.origin.cut_toas))
        ]
        notes += [_idle_note(pulsar, term, harmless=True) for term in late]
        if self.white and not (covered := self._covered_toas(pulsar)).all():
            backends = pulsar.backends.values[np.unique(pulsar.backends.codes[~covered])]
            names = ", ".join(name or "no backend" for name in backends)
            text = f"no EFAC or EQUAD covers {np.sum(~covered)} TOAs ({names}); they keep their tim-file errors"
            notes.append(Note("warning", pulsar.name, text, "noise", "uncovered TOAs", {"toas": int(np.sum(~covered))}))
        ecorrs = [term for term in self.white if term.kind == "ecorr" and term.value > 2e-10 and term not in idle_white]
        if lone := [str(term.selection) for term in ecorrs if not term.has_epochs(pulsar)]:
            text = f"an ECORR does nothing where each epoch has one TOA, as in PINT and enterprise: {', '.join(lone)}"
            notes.append(Note("ignored", pulsar.name, text, "noise"))
        return notes


@dataclass(frozen=True, repr=False)
class NoiseModel:
    """Each pulsar's own noise, and the common process that was fitted with it, if any.

    `common_shape` is a common process that is no power law. `schemes` are the noise models that gave the keys their
    meaning, by pulsar, and `assumptions` says what they took for granted.
    """

    pulsars: Mapping[str, PulsarNoise] = field(default_factory=dict)
    common_amplitude: float | None = None
    common_gamma: float | None = None
    common_modes: int | None = None
    span: float | None = None  # of the Fourier bases, where the source states it
    source: str = "none"
    files: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    common_shape: Process | None = None
    schemes: Mapping[str, Any] = field(default_factory=dict, compare=False)
    assumptions: tuple[str, ...] = ()
    conventions_assumed: bool = field(default=False, compare=False)
    """Whether the units of DM noise and the kind of EQUAD were taken on trust, as no file shows them."""
    choice: tuple[Mapping[str, Any], ...] = field(default=(), compare=False)
    """If the noise was found from the data: each process that was weighed, and each event."""
    outliers: Mapping[str, Selection] = field(default_factory=dict)
    """By pulsar, the TOAs that are junk. Whatever uses this model leaves them out."""
    timing_columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By pulsar, the parameters that its timing model lacks. Whatever uses this model fits them out too."""
    made_by: Literal["fit", "search"] | None = field(default=None, compare=False)
    """How we found its values, if we did. The tests of what it lacks depend on that."""

    def __getitem__(self, name: str) -> PulsarNoise:
        return self.pulsars.get(name, PulsarNoise())

    def __repr__(self) -> str:
        return f"<NoiseModel {self.describe()}>"

    def with_pulsars(self, pulsars: Mapping[str, PulsarNoise]) -> NoiseModel:
        """With this noise for the pulsars that it names."""
        return replace(self, pulsars={**self.pulsars, **pulsars})

    def with_notes(self, notes: Iterable[Note]) -> NoiseModel:
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))

    def without_outliers(self, pulsars: Iterable[Pulsar]) -> list[Pulsar]:
        """The data that this model describes: without its outliers, and with its `timing_columns`."""
        cut = (_without(each, self.outliers[each.name]) if each.name in self.outliers else each for each in pulsars)
        return [with_spare_columns(each, self.timing_columns.get(each.name, ())) for each in cut]

    def with_marks_as_outliers(self) -> NoiseModel:
        """The search, and noise files before version 5, mark outliers with an EQUAD that leaves them no weight."""
        marks = {
            name: term for name, own in self.pulsars.items() for term in own.white if term.selection.kind == "toas"
        }
        unmarked = {
            name: self[name].with_white(each for each in self[name].white if each != mark)
            for name, mark in marks.items()
        }
        outliers = {name: mark.selection for name, mark in marks.items()}
        return replace(self, outliers={**self.outliers, **outliers}).with_pulsars(unmarked)

    def lost_outlier_notes(self, pulsar: Pulsar) -> list[Note]:
        """A warning if the model lists outliers that are not among the pulsar's TOAs, or those cut from it."""
        listed = self.outliers.get(pulsar.name, Selection("toas"))
        found = sum(int(listed.mask(each).sum()) for each in (pulsar, *pulsar.origin.cut_toas))
        lost = len(listed.values) // 2 - found
        text = f"the noise model lists {counted(lost, 'outlier')} that no TOA matches, and that may be cut already"
        return [Note("ignored", pulsar.name, text, "noise", "outliers that no TOA matches")] if lost > 0 else []

    def common(self, basis: FourierBasis) -> Process | None:
        """The common process that the model states, on these modes unless it has its own."""
        if self.common_shape or self.common_amplitude is None:
            return self.common_shape and replace(self.common_shape, basis=self.common_shape.basis or basis)
        return common_power_law(basis, self.common_amplitude, self.common_gamma or DEFAULT_GAMMA)

    def term_counts(self) -> dict[str, int]:
        """For each kind of term, how many pulsars have one."""
        labels = (dict.fromkeys(map(_label, own.by_kind)) for own in self.pulsars.values())
        return dict(Counter(label for own in labels for label in own))

    def describe(self) -> str:
        """In one line. Of many kinds of term it names the commonest, and `term_counts` has them all."""
        counts = self.term_counts()
        commonest = sorted(counts, key=lambda kind: -counts[kind])[:_KINDS_DESCRIBED]
        terms = ", ".join(f"{kind} in {count}" for kind, count in counts.items() if kind in commonest)
        rest = f", and {counted(len(counts) - len(commonest), 'rarer term')}" if len(counts) > len(commonest) else ""
        return f"{self.source} ({terms + ' pulsars' + rest if terms else 'TOA errors only'})"


def _without(pulsar: Pulsar, outliers: Selection) -> Pulsar:
    junk = outliers.mask(pulsar)
    if not junk.any():
        return pulsar
    dates = some_of([f"{each / DAY:.1f}" for each in np.sort((pulsar.observations or pulsar).times[junk])])
    text = f"{counted(int(junk.sum()), 'TOA')} left out as outliers of the noise model (MJD {dates})"
    note = Note(
        "ignored", pulsar.name, text, "", "TOAs left out as outliers of the noise model", {"toas": int(junk.sum())}
    )
    return keeping(pulsar, ~junk).with_notes(note)


def _label(term: Term) -> str:
    return term.kind if isinstance(term, WhiteTerm) else term.shape if isinstance(term, Waveform) else term.name


def _idle_note(pulsar: Pulsar, term: str, *, harmless: bool) -> Note:
    note = left_out(pulsar.name, f"noise term matches no TOA: {term}", "idle noise term", term)
    return replace(note, topic="noise", withholds_verdict=False) if harmless else note
