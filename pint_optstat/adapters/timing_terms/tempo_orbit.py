"""Which of a par file's keys the original tempo's binary model reads, and in which units and angles."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from ...data.units import DAY, YEAR
from ...support.errors import InputError, require
from ...support.types import Array
from ..timing_files.par import Handle
from ..timing_files.par_dialect import Dialect
from .orbit_delay import blandford_teukolsky, damour_deruelle, nearly_circular
from .term import Arrivals, Term, Values

Formula = Callable[[Values, Arrivals], Array]

_KEPLERIAN = "A1 T0 ECC OM PB PBDOT XPBDOT FB0 FB1 A1DOT EDOT OMDOT"
_DD = f"{_KEPLERIAN} TASC GAMMA DR DTHETA A0 B0"
_ELL1 = rf"{_KEPLERIAN} FB\d+ TASC EPS1 EPS2 EPS1DOT EPS2DOT A0 B0"
_READ_BY_MODEL = {
    "BT": f"{_KEPLERIAN} GAMMA",
    "BTX": r"A1 T0 ECC OM PB PBDOT FB\d+ A1DOT EDOT OMDOT GAMMA",
    "DD": f"{_DD} M2 SINI",
    "DDS": f"{_DD} M2 SHAPMAX",
    "DDK": f"{_DD} M2 KIN KOM K96",
    "DDFWHE": f"{_DD} H3 STIGMA",
    "DDGR": "A1 T0 TASC ECC OM PB FB0 XPBDOT A1DOT EDOT XOMDOT MTOT M2",
    "ELL1": f"{_ELL1} M2 SINI",
    "ELL1H": f"{_ELL1} H3 H4",
}
_NEEDED_BY_MODEL = {"DDK": ("KIN",), "DDFWHE": ("H3", "STIGMA"), "DDGR": ("MTOT", "M2")}
_RATE_UNIT, _SMALL_UNIT = 1e-12, 1e-6
_UNITS = dict.fromkeys(("PBDOT", "XPBDOT", "A1DOT", "EDOT", "EPS1DOT", "EPS2DOT"), _RATE_UNIT)
_UNITS |= dict.fromkeys(("DR", "DTHETA", "A0", "B0"), _SMALL_UNIT)
_PLAIN_RATE = 1e-7  # PINT and tempo2 take a smaller value as it stands
_ON_THE_SKY = {"PMRA": "PM_EAST", "PMELONG": "PM_EAST", "PMDEC": "PM_NORTH", "PMELAT": "PM_NORTH"}


def tempo_orbit(dialect: Dialect, stated: set[str], *, higher_powers: bool) -> tuple[Term, set[str]]:
    """The orbit, and those of the `stated` keys that it uses."""
    binary = dialect.model["BINARY"]
    model, where = binary.word, dialect.par.where(binary)
    if model not in _READ_BY_MODEL:
        raise InputError(
            f"{where}: BINARY {binary.fields[0]} is not a model of tempo's that we compute; if the file is for PINT, "
            "give `dialect='pint'`"
        )
    used = {key for key in stated if re.fullmatch(_READ_BY_MODEL[model].replace(" ", "|"), key)}
    used -= _overruled(dialect, model, used)
    for keys in (("A1",), ("PB", "FB0"), ("T0", "TASC"), *((key,) for key in _NEEDED_BY_MODEL.get(model, ()))):
        require(used & set(keys), f"{where}: BINARY {model} needs {' or '.join(keys)}; add it")
    require(
        not (used & {"PB", "PBDOT"} and any(key.startswith("FB") for key in used)),
        f"{where}: tempo takes PB and PBDOT, or the FB terms, and not both; keep one kind, or give `dialect='pint'`",
    )
    term = Term(_formula(model, higher_powers=higher_powers))
    for key in (key for key in dialect.model if key in used - {"K96"}):
        _read_in_tempos_unit(dialect, term, key)
    if model == "DDK":
        term.values |= _motion_on_the_sky(dialect, used)
    return term, used


def _overruled(dialect: Dialect, model: str, used: set[str]) -> set[str]:
    """Keys that the model knows, but passes over beside others."""
    circular, has_laplace = model.startswith("ELL1"), bool(used & {"EPS1", "EPS2"})
    from_periastron = circular and (not has_laplace or {"T0", "TASC"} <= used)
    rules = [
        (from_periastron, "EPS1 EPS2"),
        (circular and not from_periastron, "ECC OM"),
        (circular and "T0" in used, "TASC"),
        (not circular and "TASC" in used, "T0"),
        (bool(used & {"EPS1DOT", "EPS2DOT"}), "OMDOT EDOT"),
        ((circular or model == "BTX") and "FB0" in used, "XPBDOT"),
        ("STIGMA" in used and dialect.model["STIGMA"].written_key.upper() != "VARSIGMA", "STIGMA"),
        (not used & {"M2", "MTOT"}, "SINI SHAPMAX"),
        (circular and "SINI" not in used, "M2"),
    ]
    return {key for applies, keys in rules if applies for key in keys.split()}


def _read_in_tempos_unit(dialect: Dialect, term: Term, key: str) -> None:
    statement, unit = dialect.model[key], _UNITS.get(key, 1.0)
    term.read(dialect, key)
    written = term.number(dialect, statement)
    term.values[key], dialect.handles[key] = written * unit, Handle(statement.line, slope=1 / unit)
    if unit == _RATE_UNIT and 0 < abs(written) <= _PLAIN_RATE:
        dialect.warn(
            f"tempo counts {statement.written_key} in units of 1e-12, so {statement.fields[0]} is as good as zero; "
            "if it was written for PINT or tempo2, multiply it by 1e12"
        )


def _motion_on_the_sky(dialect: Dialect, used: set[str]) -> dict[str, float]:
    """What turns DDK's line of sight: the parallax, or a stated distance; and with K96 the proper motion."""
    number = dialect.par.number
    values = {"PX": number(dialect.model["PX"])} if "PX" in dialect.model else {}
    if "DIST" in dialect.last and number(dialect.last["DIST"]) > 0:
        values["PX"] = 1 / number(dialect.last["DIST"])
    if "K96" not in used:
        return values
    if (switch := dialect.model["K96"]).word.startswith(("0", "N", "F")):
        dialect.warn(f"tempo takes any K96 line for on, even K96 {switch.word}, and so do we; remove it for off")
    return values | {ours: number(dialect.model[key]) for key, ours in _ON_THE_SKY.items() if key in dialect.model}


def _formula(model: str, *, higher_powers: bool) -> Formula:
    if model.startswith("BT"):
        return blandford_teukolsky
    if model.startswith("ELL1"):
        return partial(_nearly_circular, higher_powers=higher_powers)
    return partial(_eccentric, model=model)


def _eccentric(values: Values, arrivals: Arrivals, *, model: str) -> Array:
    """KIN and KOM are in the IAU's convention, and the formulas in that of Damour and Taylor (1992)."""
    own = {**values, "DTH": values.get("DTHETA", 0.0), "KEPLERIAN_AXIS": 1}
    if model == "DDK":
        own |= {"KIN": 180 - values["KIN"], "KOM": 90 - values.get("KOM", 90.0), "SINI_FOLLOWS_MOTION": 1}
    return damour_deruelle(own, arrivals, model=model)


def _nearly_circular(values: Values, arrivals: Arrivals, *, higher_powers: bool) -> Array:
    """ELL1 may be stated by E, OM and T0, and its eccentricity may change by OMDOT and EDOT."""
    own = dict(values)
    epoch = own.pop("T0") if "T0" in own else own["TASC"]
    advance = own.get("OMDOT", 0.0) / 360 / YEAR  # turns a second
    if not own.keys() & {"EPS1", "EPS2"}:
        turns, ecc = own.get("OM", 0.0) / 360, own.get("ECC", 0.0)
        epoch = epoch - turns * (own["PB"] if "PB" in own else 1 / (own["FB0"] * DAY))
        own |= {"EPS1": ecc * np.sin(2 * np.pi * turns), "EPS2": ecc * np.cos(2 * np.pi * turns)}
        own |= {"PB": 1 / (1 / own["PB"] + advance * DAY)} if "PB" in own else {}
    own["TASC"] = epoch
    if own.keys() & {"OMDOT", "EDOT"}:
        first, second, elapsed = own.get("EPS1", 0.0), own.get("EPS2", 0.0), arrivals.times - epoch * DAY
        ecc = np.sqrt(first**2 + second**2)
        sin_omega, cos_omega = (first / ecc, second / ecc) if np.real(ecc) else (0.0, 1.0)
        ecc, angle = ecc + own.get("EDOT", 0.0) * elapsed, 2 * np.pi * advance * elapsed
        own["EPS1"] = ecc * (sin_omega * np.cos(angle) + cos_omega * np.sin(angle))
        own["EPS2"] = ecc * (cos_omega * np.cos(angle) - sin_omega * np.sin(angle))
    if "H4" in own:
        own.setdefault("H3", 0.0)
    return nearly_circular(own, arrivals, model="ELL1", higher_powers=higher_powers)
