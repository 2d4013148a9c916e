"""A par file and a tim file to a `Pulsar`, with PINT as the timing engine."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data.pulsar import DMMeasurements, NoiseLine, Origin, Pulsar, SunGeometry
from ...data.units import DAY
from ...support.errors import InputError, Note, one_line, require
from ...support.types import Array
from ..noise_files.par_noise import centred
from ..options import LoadOptions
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
from .model import add_tabulated_dm, add_troposphere, build_model
from .sites import site_name
from .toas import SiteData, build_toas, choose_ephemeris

_TCB_PER_TDB = 1 + 1.550519768e-8
_NOTABLE_SECONDS = 1e-8


class Timer:
    """Times one set of TOAs against a par file, or against several versions of it. Use it in a `pint_session`."""

    def __init__(self, par: ParFile, tim: TimData, options: LoadOptions) -> None:
        self.tim, self.options = tim, options
        dialect = Dialect(par, options.waive)
        self.site_data = build_toas(tim, dialect, choose_ephemeris(dialect, options), options)
        self.handles: dict[str, Handle] = {}
        self.numbered = self.commanded = False

    def connected_pulsar(self, par: ParFile) -> Pulsar:
        pulsar = self.pulsar(par)
        if fault := connection_fault(pulsar):
            if self.commanded:
                text = f"PHASE commands leave the residuals out of phase ({fault[1]}); check them"
                return pulsar.with_notes(Note("warning", pulsar.name, text))
            raise InputError(
                f"{self.tim.where(fault[0])}: the residuals of {pulsar.name} are not phase-connected ({fault[1]}); "
                f"check that {par.file.path.name} belongs to these TOAs, with the right UNITS, or add -pn pulse numbers"
            )
        return pulsar

    def pulsar(self, par: ParFile) -> Pulsar:
        tim, site_data = self.tim, self.site_data
        dialect = Dialect(par, self.options.waive)
        choose_ephemeris(dialect, self.options)
        terms = linear_terms(dialect, tim, site_data.seen)
        model = build_model(dialect, tim, site_data)
        try:
            position = position_of(model)
            add_troposphere(model, site_data, position, tempo2=dialect.tempo2)
            extra_dm = self._extra_dm(dialect, model, terms)
            if extra_dm.any():
                add_tabulated_dm(model, extra_dm)
            evaluated = evaluate(model, site_data.toas, str(par.file.path))
        except InputError:
            raise
        except Exception as error:  # PINT raises many types for values that it cannot compute with
            cause = one_line(error)[:200]
            raise InputError(
                f"{par.file.path}: PINT cannot evaluate this model ({cause}); correct its values"
            ) from None
        require(
            np.isfinite(evaluated.fractions).all(),
            f"{par.file.path}: the model gives phases that are not finite; check the binary parameters",
        )
        dialect.notes += _fd_order_notes(dialect, model, site_data)
        fitted = [term for term in terms if term.fitted]
        effects = {"time": -1.0, "dm": evaluated.dm_column, "measured dm": 0.0}
        columns = evaluated.columns | {term.name: term.shape * effects[term.kind] for term in fitted}
        self.handles = {name: dialect.handles[name] for name in evaluated.columns if name in dialect.handles}
        self.handles |= {term.name: term.handle for term in fitted if term.handle}
        errors, spin = tim.column("error") * 1e-6, float(model.F0.value)
        residuals = residuals_of(evaluated, self._turns(dialect, model, evaluated, terms))
        pulsar = Pulsar(
            name=dialect.name,
            position=position,
            times=evaluated.times,
            residuals=residuals,
            errors=errors,
            frequencies=evaluated.frequencies,
            design_matrix=np.column_stack(list(columns.values())),
            flags=tim.flags,
            parameters=tuple(columns),
            observations=site_data.seen,
            sun=SunGeometry(site_data.sun, site_data.earth, np.tile(position, (len(errors), 1))),
            dm=self._wideband(model, extra_dm, terms, list(columns)),
            origin=self._origin(
                dialect, spin, wind_power_of(model), tuple(name for name in columns if name not in self.handles)
            ),
        )
        return centred(pulsar)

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
        return extra + self.tim.flag_sum("dmo")

    def _dedispersed(self, dialect: Dialect) -> Array:
        return (self.site_data.seen.sites == "barycenter") & dialect.tempo2

    def _turns(self, dialect: Dialect, model: Any, evaluated: Evaluated, terms: list[LinearTerm]) -> Array:
        tim, spin = self.tim, float(model.F0.value)
        seconds = (_total(terms, "time", len(tim.entries)) + tim.flag_sum("radd")) / (
            _TCB_PER_TDB if dialect.tcb else 1
        )
        if "FD" in model.components and self._dedispersed(dialect).any():
            seconds += self._dedispersed(dialect) * model.FD_delay(self.site_data.toas).to_value("s").astype(float)
        added, commanded = spin * seconds + tim.flag_sum("padd"), tim.column("turns")
        if not dialect.tempo2:
            added += tim.flag_sum("phase")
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
        if dialect.tempo2 and (count := int(np.sum(site_data.seen.sites == "gmrt"))):
            text = (
                f"{count} TOAs are from the GMRT, which PINT and tempo2 place 750 m apart; they may differ from "
                "tempo2's by up to 2.5 us"
            )
            notes.append(Note("warning", dialect.name, text, "timing"))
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


def _fd_order_notes(dialect: Dialect, model: Any, site_data: SiteData) -> list[Note]:
    """Taken off before the orbit, an FD delay moves the orbital phase too."""
    if not (dialect.tempo2 and "FD" in model.components and model.is_binary):
        return []
    speed = 2 * np.pi * abs(float(model.A1.value)) / float(model.pb()[0].to_value("s"))
    effect = speed * np.sqrt(np.mean(model.FD_delay(site_data.toas).to_value("s").astype(float) ** 2) / 2)
    text = (
        f"the order of FD and the orbit matters by about {effect * 1e9:.0f} ns: FD comes after it here, as in PINT and "
        "the newest tempo2, but before it in tempo2 2023.05; check which one made the file"
    )
    return [Note("warning", dialect.name, text, "timing")] if effect > _NOTABLE_SECONDS else []


def _total(terms: list[LinearTerm], kind: str, count: int) -> Array:
    return sum((term.value * term.shape for term in terms if term.kind == kind), np.zeros(count))


def with_site_name(line: NoiseLine) -> NoiseLine:
    """A TEL selection with the name that the TOAs carry, so that reading the noise needs no PINT."""
    if len(line.fields) > 1 and line.fields[0].upper() == "TEL":
        return line._replace(fields=("TEL", site_name(line.fields[1], line.where), *line.fields[2:]))
    return line
