"""Chromatic and profile delays, dips, waves and tabulated offsets, as tempo2 defines them."""

import math
import re
from functools import partial
from typing import Any

import numpy as np

from ...data.units import DAY, REFERENCE_FREQUENCY, YEAR
from ...support.errors import Note, require
from ...support.types import Array
from ..timing_files.par import Handle
from ..timing_files.par_dialect import Dialect
from .term import Arrivals, Term, Values

_DEFAULT_DIP_INDEX = -2


def _keys(dialect: Dialect, pattern: str) -> list[str]:
    return [key for key, each in dialect.model.items() if re.fullmatch(pattern, key) and not dialect.is_waived(each)]


def _epoch(dialect: Dialect, key: str) -> float:
    return dialect.par.number(dialect.model.get(key) or dialect.model["PEPOCH"]) * DAY


def delays_on_the_way(dialect: Dialect) -> list[Term]:
    """Those that tempo and tempo2 take off with the dispersion: before the orbit, and not from barycentric TOAs."""
    profile = Term(_profile_delay)
    for key in _keys(dialect, r"FD[1-9]"):
        profile.read(dialect, key)
    return [term for term in (_chromatic_series(dialect), profile) if term and term.values]


def _profile_delay(values: Values, arrivals: Arrivals) -> Any:
    """FD: a polynomial in the logarithm of the frequency in GHz."""
    logarithm = np.log(np.where(np.isfinite(arrivals.frequencies), arrivals.frequencies / 1000, 1.0))
    return sum(value * logarithm ** int(key[2:]) for key, value in values.items())


def _chromatic_series(dialect: Dialect) -> Term | None:
    """Σ CMk t^k / k! seconds at 1400 MHz, with t in years from DMEPOCH. DM_SERIES POLY drops the factorials."""
    if dialect.cm_as_in_pint or dialect.tempo or not (keys := _keys(dialect, r"CM\d?")):
        return None
    index = dialect.par.number(dialect.model["TNCHROMIDX"]) if "TNCHROMIDX" in dialect.model else 0.0
    term = Term(partial(_chromatic_delay, epoch=_epoch(dialect, "DMEPOCH"), index=index, taylor=dialect.taylor_series))
    for key in keys:
        term.read(dialect, key)
    text = (
        "CM terms are read as in tempo2 2025.02: seconds at 1400 MHz, in a Taylor series about DMEPOCH. PINT and "
        "tempo2 2023.05 each have other units, so check which program made the file"
    )
    if not index:
        text = "CM has no TNChromIdx, and so gives no delay, as in tempo2; state the index"
    dialect.notes.append(Note("warning", dialect.name, text, "timing"))
    return term if index else None


def _chromatic_delay(values: Values, arrivals: Arrivals, *, epoch: float, index: float, taylor: bool) -> Array:
    years, powers = (arrivals.site_times - epoch) / YEAR, {key: int(key[2:] or 0) for key in values}
    series = sum(values[key] * years**power / (math.factorial(power) if taylor else 1) for key, power in powers.items())
    return series * (arrivals.frequencies / REFERENCE_FREQUENCY) ** -index


def phase_terms(dialect: Dialect) -> list[Term]:
    """Those that tempo2 adds to the phase, so that they do not move the orbit."""
    return [*_dips(dialect), *_waves(dialect), *_tabulated_offsets(dialect)]


def _dips(dialect: Dialect) -> list[Term]:
    terms = []
    for epoch in _keys(dialect, r"EXPEP_\d+"):
        number = epoch.removeprefix("EXPEP")
        terms.append(term := Term(partial(_dip_delay, number=number)))
        for key in _keys(dialect, rf"EXP(EP|PH|TAU|INDEX){number}"):
            term.read(dialect, key)
        require(
            term.values.get(f"EXPTAU{number}", 0) > 0,
            f"{dialect.par.where(dialect.model[epoch])}: this dip needs a positive EXPTAU{number}; add it",
        )
    for key in set(_keys(dialect, r"EXP\w+")) - {key for term in terms for key in term.values}:
        dialect.refuse(dialect.model[key], "belongs to no dip, as its EXPEP is missing")
    return terms


def _dip_delay(values: Values, arrivals: Arrivals, *, number: str) -> Array:
    days, ratio = arrivals.times / DAY - values[f"EXPEP{number}"], arrivals.frequencies / REFERENCE_FREQUENCY
    after = days.real > 0
    shape = np.exp(-days * after / values[f"EXPTAU{number}"]) * after
    scaling = np.exp(values.get(f"EXPINDEX{number}", _DEFAULT_DIP_INDEX) * np.log(ratio.clip(max=1e30)))
    return -values.get(f"EXPPH{number}", 0) * scaling * shape


def _waves(dialect: Dialect) -> list[Term]:
    """WAVE_OM's fit flag is that of every harmonic's sine and cosine."""
    if not (keys := _keys(dialect, r"WAVE\d+")):
        return []
    first, rate = dialect.model[keys[0]], dialect.model.get("WAVE_OM")
    require(
        rate and dialect.par.number(rate) > 0,
        f"{dialect.par.where(rate or first)}: the waves need a positive WAVE_OM; state it, or use `timing='tempo2'`",
    )
    assert rate is not None
    term = Term(partial(_wave_delay, rate=dialect.par.number(rate) / DAY, epoch=_epoch(dialect, "WAVEEPOCH")))
    for key in keys:
        for field, part in enumerate(("SIN", "COS")):
            _read_field(dialect, term, key, field, f"{key}_{part}", fitted=rate.fitted)
    return [term]


def _read_field(dialect: Dialect, term: Term, key: str, field: int, name: str, *, fitted: bool) -> None:
    term.values[name] = term.number(dialect, dialect.model[key], field)
    dialect.handles[name] = Handle(dialect.model[key].line, field)
    term.fitted += [name] if fitted else []


def _wave_delay(values: Values, arrivals: Arrivals, *, rate: float, epoch: float) -> Any:
    phase = rate * (arrivals.times - epoch).astype(float)
    waves = ((value, *name.removeprefix("WAVE").split("_")) for name, value in values.items())
    return -sum(value * (np.sin if part == "SIN" else np.cos)(int(k) * phase) for value, k, part in waves)


def _tabulated_offsets(dialect: Dialect) -> list[Term]:
    if not (keys := _keys(dialect, r"IFUNC\d+")):
        return []
    kind = dialect.model.get("SIFUNC")
    require(
        kind and dialect.par.number(kind) == 2,
        f"{dialect.par.where(kind or dialect.model[keys[0]])}: we interpolate IFUNC only linearly, as SIFUNC 2; use "
        "`timing='tempo2'`",
    )
    assert kind is not None
    epochs = [dialect.par.number(dialect.model[key]) * DAY for key in keys]
    require(
        epochs == sorted(set(epochs)) and keys == [f"IFUNC{number + 1}" for number in range(len(keys))],
        f"{dialect.par.where(kind)}: the IFUNC lines must count up from 1, in order of time; or use `timing='tempo2'`",
    )
    term = Term(lambda values, arrivals: -np.interp(arrivals.site_times, epochs, np.array([*values.values()], complex)))
    for key in keys:
        _read_field(dialect, term, key, 1, key, fitted=kind.fitted)
    return [term]
