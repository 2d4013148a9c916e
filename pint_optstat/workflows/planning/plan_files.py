"""Plans for a forecast, from a TOML file or from the same tables in Python."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...adapters.text_files.toml_files import TABLES, TEXT, TEXTS, Check, as_list, check_table, is_number, read_toml
from ...simulation.plans import USUAL_MINUTES, Band, Change, NewPulsar, Observing, Plan
from ...support.errors import require
from ...support.types import PathLike

PlanSource = PathLike | Mapping[str, Any] | Sequence[Mapping[str, Any]]
"""A file of [[plan]] tables, one such table as a dictionary, or a list of them."""
_MOST_PLANS = 20


def _number(low: float, high: float, unit: str) -> Check:
    return lambda value: is_number(value) and low <= value <= high, f"{unit} from {low:g} to {high:g}"


_ERROR = _number(0.001, 1e6, "a TOA error in ns")
_HOW = {"cadence": _number(1, 366, "epochs a year"), "error": _ERROR, "minutes": _number(0.1, 1440, "minutes an epoch")}
_PLAN = {"name": TEXT, "years": _number(0, 100, "years"), "keep": TEXTS, "retire": TEXTS, **_HOW}
_PLAN |= {"observe": TABLES, "band": TABLES, "add": TABLES}
_BAND = {"pulsars": TEXTS, "mhz": _number(10, 1e6, "MHz"), "error": _ERROR}
_ADD = {"name": TEXT, "ra": _number(0, 360, "degrees"), "dec": _number(-90, 90, "degrees"), **_HOW}
_ADD |= {"red_amplitude": _number(0, 1e-6, "a strain"), "red_gamma": _number(0, 7, "a spectral index")}


def read_plans(source: PlanSource, usual: Plan) -> tuple[list[Plan], dict[str, str]]:
    """Each starts from the `usual` plan. Also the hash of any file."""
    files, origin = {}, "`plan`"
    if isinstance(source, str | os.PathLike):
        origin = str(path := Path(source).expanduser())
        document, files[origin] = read_toml(path)
    else:
        document = dict(source) if isinstance(source, Mapping) else {"plan": list(source)}
    document = document if "plan" in document or not document else {"plan": [document]}
    check_table(document, {"plan": TABLES}, ["plan"], origin)
    require(0 < len(document["plan"]) <= _MOST_PLANS, f"{origin}: give from 1 to {_MOST_PLANS} [[plan]] tables")
    plans = [
        _plan(table, f"plan {number}", f"{origin}, plan {number}", usual)
        for number, table in enumerate(document["plan"], 1)
    ]
    names = [usual.name, *(plan.name for plan in plans)]
    require(len(set(names)) == len(names), f"{origin}: each plan needs a name of its own, and not {usual.name!r}")
    return plans, files


def _observing(table: Mapping[str, Any]) -> Observing:
    return Observing(table.get("cadence"), table["error"] * 1e-9 if "error" in table else None, table.get("minutes"))


def _patterns(value: str | list[str]) -> tuple[str, ...]:
    return tuple(as_list(value))


def _plan(table: Mapping[str, Any], name: str, where: str, usual: Plan) -> Plan:
    check_table(table, _PLAN, (), where)
    changes, added = [*usual.changes, Change(("*",), _observing(table))], []
    for key in ("keep", "retire"):
        changes += [Change(_patterns(table[key]), Observing(carried_on=key == "keep"))] if key in table else []
    for each in table.get("observe", ()):
        check_table(each, {"pulsars": TEXTS, **_HOW}, ["pulsars"], f"{where}, observe")
        changes.append(Change(_patterns(each["pulsars"]), _observing(each)))
    for each in table.get("band", ()):
        check_table(each, _BAND, ["mhz", "error"], f"{where}, band")
        band = Band(each["mhz"], each["error"] * 1e-9)
        changes.append(Change(_patterns(each.get("pulsars", "*")), Observing(bands=(band,))))
    for each in table.get("add", ()):
        check_table(each, _ADD, ["name", "ra", "dec", "cadence", "error"], f"{where}, add")
        place = math.radians(each["ra"]), math.radians(each["dec"])
        red = each.get("red_amplitude", 0.0), each.get("red_gamma", 3.0)
        added.append(
            NewPulsar(
                each["name"], *place, each["cadence"], each["error"] * 1e-9, *red, each.get("minutes", USUAL_MINUTES)
            )
        )
    return Plan(table.get("name", name), table.get("years", usual.years), tuple(changes), tuple(added), where)
