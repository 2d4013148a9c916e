"""A par file and a tim file to a `Pulsar`, with PINT as the timing engine."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data.pulsar import DMMeasurements, Origin, Pulsar, SunGeometry
from ...data.units import DAY, DISPERSION_CONSTANT, TCB_PER_TDB
from ...support.errors import InputError, Note, require
from ...support.types import Array
from ..noise_files.par_noise import centred
from ..options import LoadOptions
from ..text_files.lines import is_zero
from ..timing_files.idle_lines import note_idle_lines
from ..timing_files.pair import stated_origin
from ..timing_files.par import Handle, ParFile
from ..timing_files.par_dialect import Dialect
from ..timing_files.phase import connection_fault, nearest_turns
from ..timing_files.tim import TimData
from ..timing_files.tim_notes import tim_notes
from .evaluate import (
    Evaluated,
    counted_turns,
    dm_derivatives,
    evaluate,
    position_of,
    residuals_of,
    stack_columns,
    wind_power_of,
)
from .linear_terms import LinearTerm, linear_terms
from .model import build_model, check_essentials, unusable_model
from .own_terms import OwnTerms, add_delay
from .readings import Reading, choose_reading
from .sites import with_site_name
from .toas import SiteData, build_toas, choose_ephemeris
from .troposphere import add_troposphere


class Timer:
    """Times one set of TOAs against a par file, or against several versions of it. Use it in a `pint_session`.

    One that is `for_a_fit` interpolates the pulsar's direction, which saves a third of each timing. Any other must keep
    PINT's rounding, for an injection's record to repeat to the same bytes.
    """

    def __init__(self, par: ParFile, tim: TimData, options: LoadOptions, *, for_a_fit: bool = False) -> None:
        self.tim, self.options, self.for_a_fit = tim, options, for_a_fit
        dialect = Dialect(par, options.waive)
        self.site_data = build_toas(tim, dialect, choose_ephemeris(dialect, options), options)
        self.handles: dict[str, Handle] = {}
        self.pulse_numbers = self.added_turns = np.zeros(0)  # of the last timing; the turns that the tim file adds
        self.numbered = self.commanded = self.cm_as_in_pint = False
        self._latest: tuple[tuple[ParFile, Reading | None, bool], Pulsar] | None = None

    def connected_pulsar(self, par: ParFile) -> Pulsar:
        pulsar = self.pulsar(par)
        if fault := connection_fault(pulsar):
            if older := self._connected_with_pints_cm(par, pulsar):
                return older
            if self.commanded:
                text = f"PHASE commands leave the residuals out of phase ({fault[1]}); check them"
                return pulsar.with_notes(Note("warning", pulsar.name, text))
            raise InputError(
                f"{self.tim.where(fault[0])}: the residuals of {pulsar.name} are not phase-connected ({fault[1]}); "
                f"check that {par.file.path.name} belongs to these TOAs, with the right UNITS; or add -pn pulse "
                "numbers, or use `timing='tempo2'`"
            )
        return pulsar

    def _connected_with_pints_cm(self, par: ParFile, pulsar: Pulsar) -> Pulsar | None:
        """A file marked as tempo2's may state CM in PINT's units, which differ so much that only one reading fits."""
        if not (pulsar.origin.tempo2_dialect and any(re.fullmatch(r"CM\d?", each.key) for each in par.statements)):
            return None
        self.cm_as_in_pint = True
        other = self.pulsar(par)
        if connection_fault(other):
            self.cm_as_in_pint = False
            return None
        text = "CM terms are read in PINT's units, since in those of tempo2 2025.02 the TOAs are not phase-connected"
        return other.with_notes(Note("warning", other.name, text, "timing"))

    def pulsar(self, par: ParFile, reading: Reading | None = None) -> Pulsar:
        """Without a `reading`, that which the TOAs prefer."""
        asked = par, reading, self.cm_as_in_pint
        if self._latest and self._latest[0][0] is par and self._latest[0][1:] == asked[1:]:
            return self._latest[1]
        self._latest = None
        pulsar, changes = self._timed(par, reading or Reading())
        if changes and not reading:
            reading, notes = choose_reading(pulsar, changes)
            pulsar = (pulsar if reading == Reading() else self._timed(par, reading)[0]).with_notes(*notes)
        self._latest = asked, pulsar
        return pulsar

    def _timed(self, par: ParFile, reading: Reading) -> tuple[Pulsar, dict[str, Array]]:
        """The pulsar, and what each other choice of a `Reading` would add to its residuals."""
        tim, site_data = self.tim, self.site_data
        dialect = Dialect(par, self.options.waive, cm_as_in_pint=self.cm_as_in_pint)
        choose_ephemeris(dialect, self.options)
        terms = linear_terms(dialect, tim, site_data.seen)
        check_essentials(dialect)
        model = build_model(dialect, tim, site_data)
        try:
            position = position_of(model)
            add_troposphere(model, site_data, position, dialect)
            at_gmrt, site_lead = site_data.seen.sites == "gmrt", site_data.shifts_in_tempo2 @ position
            if (leads := np.where(at_gmrt & reading.true_gmrt_position, 0.0, site_lead)).any():
                add_delay(model, "troposphere", lambda before: -leads)
            at_site = dialect.tempo * _total(terms, "time", len(tim.entries)) * _barycentric_rate(site_data, position)
            if at_site.any():
                add_delay(model, "troposphere", lambda before: -at_site)
            extra_dm = self._extra_dm(dialect, model, terms)
            if extra_dm.any():
                add_delay(model, "dispersion_dmx", lambda before: _dispersion(model, site_data, extra_dm))
            own = OwnTerms(dialect, model, site_data, position, higher_powers=reading.ell1_higher_powers)
            evaluated = evaluate(model, site_data.toas, dialect.place_of, interpolates=self.for_a_fit)
            evaluated = evaluated._replace(columns=evaluated.columns | own.columns())
        except InputError:
            raise
        except Exception as error:  # PINT raises many types for values that it cannot compute with
            raise unusable_model(dialect, error) from error
        require(
            np.isfinite(evaluated.fractions).all(),
            f"{dialect.place_of('BINARY')}: the model gives phases that are not finite; check the orbit's values, or "
            "use `timing='tempo2'`",
        )
        dialect.notes += own.notes()
        note_idle_lines(dialect, site_data.seen.times / DAY)
        fitted = [term for term in terms if term.fitted]
        effects = {"time": -1.0, "dm": evaluated.dm_column, "measured dm": 0.0}
        columns = evaluated.columns | {term.name: term.shape * effects[term.kind] for term in fitted}
        self.handles = {name: dialect.handles[name] for name in evaluated.columns if name in dialect.handles}
        self.handles |= {term.name: term.handle for term in fitted if term.handle}
        errors, spin = tim.column("error") * 1e-6, float(model.F0.value)
        residuals = residuals_of(evaluated, self._turns(dialect, model, evaluated, terms, own.phase_seconds()))
        pulsar = Pulsar(
            name=dialect.name,
            position=position,
            times=evaluated.times - at_site,
            residuals=residuals,
            errors=errors,
            frequencies=evaluated.frequencies,
            design_matrix=np.column_stack(list(columns.values())),
            flags=tim.flags,
            parameters=tuple(columns),
            observations=site_data.seen,
            corrections=site_data.corrections,
            sun=SunGeometry(site_data.sun, site_data.earth, np.tile(position, (len(errors), 1))),
            dm=self._wideband(model, extra_dm, terms, list(columns)),
            origin=self._origin(
                dialect, spin, wind_power_of(model), tuple(name for name in columns if name not in self.handles)
            ),
        )
        changes = {"ell1_higher_powers": own.without_higher_powers(), "true_gmrt_position": site_lead * at_gmrt}
        return centred(pulsar), {
            name: change for name, change in changes.items() if change is not None and change.any()
        }

    def _extra_dm(self, dialect: Dialect, model: Any, terms: list[LinearTerm]) -> Array:
        """DM beyond what PINT's share of the model holds."""
        extra = _total(terms, "dm", len(self.tim.entries))
        given = self.tim.flag_last("dm")
        if np.isfinite(given).any():
            if dialect.tempo2:
                extra = np.where(np.isnan(given), extra, given - float(model.DM.value))
                dialect.mend("flag -dm replaces the par file's DM, as in tempo2")
            else:
                dialect.notes.append(Note("ignored", dialect.name, "flag -dm, since the par file is not tempo2's"))
        dedispersed = self._dedispersed(dialect)
        if dedispersed.any():
            modelled = np.asarray(model.total_dm(self.site_data.toas).value, dtype=float)
            if (modelled + extra)[dedispersed].any():
                dialect.mend("barycentric TOAs taken as already dedispersed, as in tempo2")
            extra = np.where(dedispersed, -modelled, extra)
            if self.tim.flag_sum("dmo")[dedispersed].any():
                dialect.mend("flag -dmo applied to barycentric TOAs too, where tempo2 passes over it")
        offsets = self.tim.flag_sum("dmo")
        if dialect.tempo and offsets.any() and ("NDDM" not in dialect.last or is_zero(dialect.last["NDDM"].word)):
            dialect.warn("tempo makes no use of the TOAs' DM corrections without NDDM 1, and so neither do we")
            return extra
        return extra + offsets

    def _dedispersed(self, dialect: Dialect) -> Array:
        return (self.site_data.seen.sites == "barycenter") & dialect.tempo2

    def _turns(self, dialect: Dialect, model: Any, evaluated: Evaluated, terms: list[LinearTerm], own: Array) -> Array:
        tim, spin = self.tim, float(model.F0.value)
        # tempo adds a JUMP to the TOA at the site, which makes it a delay. The others add it to the phase.
        jumps = 0.0 if dialect.tempo else _total(terms, "time", len(tim.entries))
        rate = spin / (TCB_PER_TDB if dialect.tcb else 1)
        flagged = rate * tim.flag_sum("radd") + tim.flag_sum("padd", *["phase"] * (not dialect.tempo2))
        added = rate * jumps + spin * own + flagged
        turns = self._tracked(dialect, evaluated, added)
        self.added_turns = flagged + tim.column("turns") % 1
        whole = evaluated.fractions + added + tim.column("turns") % 1 - turns
        self.pulse_numbers = evaluated.whole_turns - evaluated.whole_turns[0] + np.rint(whole - whole[0])
        return turns

    def _tracked(self, dialect: Dialect, evaluated: Evaluated, added: Array) -> Array:
        tim, commanded = self.tim, self.tim.column("turns")
        numbers = tim.flag_last("pn") + np.cumsum(tim.flag_sum("pnadd"))
        wanted = dialect.track == -2 or (dialect.track is None and not dialect.tempo2)
        self.numbered = bool(wanted and np.isfinite(numbers).all())
        if self.numbered:
            return counted_turns(evaluated, numbers, added + commanded)
        if dialect.track:
            dialect.mend(f"TRACK {dialect.track:g} without a pulse number on every TOA: nearest pulses used")
        fractions = evaluated.fractions + added + commanded % 1
        if commanded.any():
            # PHASE undoes the wraps of tempo2's own choice, which is the pulse nearest to the first TOA's.
            tracked = (fractions - fractions[0] + 0.5) % 1 + commanded // 1
            if dialect.tempo2 or np.ptp(nearest_turns(fractions)) > 0.5:
                self.numbered = self.commanded = True
                return tracked
            dialect.mend("whole turns of PHASE left out, as the nearest pulses are connected")
        return nearest_turns(fractions)

    def _wideband(
        self, model: Any, extra_dm: Array, terms: list[LinearTerm], names: list[str]
    ) -> DMMeasurements | None:
        measured, errors = self.tim.flag_last("pp_dm"), self.tim.flag_last("pp_dme")
        rows = np.flatnonzero(np.isfinite(measured))
        if not len(rows):
            return None
        usable = errors[rows] > 0
        require(
            usable.all(),
            f"{self.tim.where(rows[np.argmin(usable)])}: -pp_dm needs a positive error in -pp_dme; add it or "
            "remove both",
        )
        toas = self.site_data.toas
        predicted = model.total_dm(toas).value + extra_dm - _total(terms, "measured dm", len(measured))
        signs = {"dm": 1.0, "measured dm": -1.0}
        columns = dm_derivatives(model, toas, names)
        columns |= {term.name: signs[term.kind] * term.shape for term in terms if term.kind in signs}
        residuals = np.asarray(measured - predicted, dtype=float)
        return DMMeasurements(rows, residuals[rows], errors[rows], stack_columns(columns, names, rows))

    def _origin(self, dialect: Dialect, spin: float, wind_power: float, added_columns: tuple[str, ...]) -> Origin:
        site_data, tim = self.site_data, self.tim
        stated = stated_origin(dialect, tim, site_data.seen.times / DAY)
        notes = [*dialect.notes, *stated.notes, *site_data.clocks.notes, *tim_notes(tim, dialect.name)]
        return replace(
            stated,
            timing="pint",
            ephemeris=Path(site_data.ephemeris).name,
            clock=site_data.clocks.name,
            resources=site_data.clocks.files | {Path(site_data.ephemeris).name: site_data.kernel_hash},
            toas_beyond_clocks=site_data.beyond_clocks,
            tempo2_dialect=dialect.tempo2,
            spin_frequency=spin,
            pulse_numbers=self.numbered,
            added_columns=added_columns,
            noise_lines=tuple(map(with_site_name, stated.noise_lines)),
            notes=tuple(dict.fromkeys(notes)),
            wind_power=wind_power,
        )


def _barycentric_rate(site_data: SiteData, position: Array) -> Array:
    """Seconds at the barycentre for one at the site."""
    return 1 + site_data.toas.table["ssb_obs_vel"].quantity.to_value("lsec/s") @ position


def _dispersion(model: Any, site_data: SiteData, dm: Array) -> Array:
    return DISPERSION_CONSTANT * dm / np.asarray(model.barycentric_radio_freq(site_data.toas).to_value("MHz")) ** 2


def _total(terms: list[LinearTerm], kind: str, count: int) -> Array:
    return sum((term.value * term.shape for term in terms if term.kind == kind), np.zeros(count))
