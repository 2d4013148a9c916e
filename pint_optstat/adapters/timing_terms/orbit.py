"""Which of a par file's keys tempo2's binary model reads, and the orbit that they make."""

import re
from functools import partial

import numpy as np

from ...support.errors import InputError, require
from ..timing_files.par_dialect import ORBIT_KEY, Dialect
from .orbit_delay import blandford_teukolsky, damour_deruelle, nearly_circular
from .tempo_orbit import tempo_orbit
from .term import Term

_ECCENTRIC = "PB A1 T0 ECC"
_DD = "OM OMDOT GAMMA PBDOT XPBDOT A1DOT EDOT"
_T2 = "T0 TASC PBDOT XPBDOT PB2DOT A1DOT A0 B0 KIN KOM"
# For each model, the keys that it needs, and the others that it reads.
_MODELS = {
    "BT": (_ECCENTRIC, "OM OMDOT GAMMA PBDOT A1DOT"),
    "BTX": ("FB0 A1 T0 ECC", r"OM OMDOT GAMMA A1DOT FB\d+"),
    "DD": (_ECCENTRIC, f"{_DD} M2 SINI"),
    "DDH": (f"{_ECCENTRIC} H3 STIGMA", _DD),
    "DDK": (f"{_ECCENTRIC} KIN", f"{_DD} M2 KOM"),
    "DDS": (_ECCENTRIC, f"{_DD} M2 SHAPMAX"),
    "DDGR": (f"{_ECCENTRIC} MTOT M2", "OM XPBDOT A1DOT EDOT"),
    "ELL1": ("A1 TASC", r"PB FB\d+ EPS1 EPS2 PBDOT A1DOT EPS1DOT EPS2DOT M2 SINI"),
    "ELL1H": ("PB A1 TASC H3", "EPS1 EPS2 PBDOT A1DOT EPS1DOT EPS2DOT H4 STIGMA NHARMS"),
    "ELL1K": ("PB A1 TASC", "EPS1 EPS2 PBDOT A1DOT OMDOT M2 SINI"),
}
_T2_ECCENTRIC = ("PB A1 ECC", f"{_T2} {_DD} M2 SINI SHAPMAX MTOT XOMDOT DR DTH")
_T2_CIRCULAR = ("PB A1 EPS1", f"{_T2} EPS2 EPS1DOT EPS2DOT M2 SINI MTOT H3 H4 STIGMA NHARMS")
_ON_THE_SKY = {"PMRA": "PM_EAST", "PMELONG": "PM_EAST", "PMDEC": "PM_NORTH", "PMELAT": "PM_NORTH", "PX": "PX"}
_MOST_HARMONICS = 200


def read_orbit(dialect: Dialect, *, higher_powers: bool) -> Term:
    """`higher_powers` are those of a nearly circular orbit's eccentricity, which tempo2 leaves out."""
    stated = _stated_keys(dialect)
    term, used = (tempo_orbit if dialect.tempo else _tempo2_orbit)(dialect, stated, higher_powers=higher_powers)
    _check_values(dialect, term)
    dialect.note_unused_in_orbit(stated - used)
    return term


def _tempo2_orbit(dialect: Dialect, stated: set[str], *, higher_powers: bool) -> tuple[Term, set[str]]:
    """The orbit, and those of the `stated` keys that it uses."""
    binary = dialect.model["BINARY"]
    model, where = binary.word, dialect.par.where(binary)
    if model != "T2" and model not in _MODELS:
        raise InputError(f"{where}: BINARY {binary.fields[0]} is not a model that we compute; use `timing='tempo2'`")
    needs, reads = _MODELS.get(model) or (_T2_ECCENTRIC if "ECC" in stated else _T2_CIRCULAR)
    missing = [key for key in needs.split() if key not in stated]
    missing += [" or ".join(pair) for pair in (("PB", "FB0"), ("T0", "TASC")) if not missing and not stated & set(pair)]
    require(not missing, f"{where}: BINARY {model} needs {', '.join(missing)}; add it, or use `timing='tempo2'`")
    used = {key for key in stated if re.fullmatch(f"{needs} {reads}".replace(" ", "|"), key)}
    used -= _overruled(dialect, model, used)
    formula = partial(damour_deruelle, model=model)
    if model.startswith("ELL1") or (model == "T2" and "ECC" not in used):
        formula = partial(nearly_circular, model=model, higher_powers=higher_powers)
    term = Term(blandford_teukolsky if model.startswith("BT") else formula)
    if "SINI" in used and dialect.model["SINI"].word == "KIN":
        require(
            "KIN" in stated, f"{dialect.par.where(dialect.model['SINI'])}: SINI follows KIN, which is missing; add it"
        )
        used = used - {"SINI"} | {"KIN"}
        term.values["SINI_IS_KIN"] = 1
    for key in (key for key in dialect.model if key in used):
        term.read(dialect, key)
    term.values |= {
        ours: term.number(dialect, dialect.model[key]) for key, ours in _ON_THE_SKY.items() if key in dialect.model
    }
    return term, used | {"SINI"} if "SINI_IS_KIN" in term.values else used


def has_higher_powers(dialect: Dialect) -> bool:
    model = dialect.model["BINARY"].word
    return model in ("ELL1", "ELL1H") or (model == "T2" and "ECC" not in _stated_keys(dialect))


def _stated_keys(dialect: Dialect) -> set[str]:
    return {key for key, each in dialect.model.items() if ORBIT_KEY.fullmatch(key) and not dialect.is_waived(each)}


def _overruled(dialect: Dialect, model: str, used: set[str]) -> set[str]:
    """Keys that the model knows, but passes over beside others."""
    rules = [
        ("T0" in used, "TASC"),
        ("FB0" in used, "PB"),
        ("FB1" in used, "PBDOT"),
        ("MTOT" in used, "OMDOT GAMMA PBDOT SINI DR DTH A0 B0"),
        ("MTOT" not in used, "XOMDOT"),
        ("SHAPMAX" in used, "SINI"),
        (not used & {"M2", "MTOT"}, "SINI SHAPMAX"),
        ("ECC" not in used and not used & {"SINI", "MTOT"}, "M2"),
        ("H4" in used, "STIGMA"),
        ("H4" not in used, "NHARMS"),
        ("H3" not in used, "H4 STIGMA NHARMS"),
        ("H3" in used and bool(used & {"H4", "STIGMA"}), "M2 SINI"),
        (model == "T2" and not used & {"H4", "STIGMA"}, "H3"),
        (model == "T2" and not _has_kopeikin_terms(dialect, used), "KIN KOM"),
    ]
    passed_over = {key for applies, keys in rules if applies for key in keys.split()}
    return passed_over | {
        key for key in used if key.startswith("FB") and model == "ELL1" and key != "FB0" and "FB1" not in used
    }


def _has_kopeikin_terms(dialect: Dialect, used: set[str]) -> bool:
    return {"KIN", "KOM"} <= used and bool(dialect.model.keys() & {"PMRA", "PMDEC", "PMELONG", "PMELAT"})


def _check_values(dialect: Dialect, term: Term) -> None:
    values = term.values
    if values.get("SINI", 0) > 1:
        values["SINI"] = np.longdouble(1)
        dialect.warn(f"SINI above 1 is taken as 1, as in {dialect.program}")
    for key, is_good, wanted in (
        ("PB", lambda value: value > 0, "positive"),
        ("FB0", lambda value: value > 0, "positive"),
        ("MTOT", lambda value: value > 0, "positive"),
        ("ECC", lambda value: 0 <= value < 1, "from 0 to below 1"),
        ("STIGMA", lambda value: value != 0, "other than 0"),
        ("NHARMS", lambda value: value <= _MOST_HARMONICS, f"at most {_MOST_HARMONICS}"),
    ):
        if key in values and not is_good(values[key]):
            raise InputError(f"{dialect.par.where(dialect.model[key])}: {key} must be {wanted}; correct it")
    term.fitted = [key for key in term.fitted if key != "NHARMS"]
