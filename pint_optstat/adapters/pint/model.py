"""PINT's timing model for a mended par file."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from functools import cache, partial
from io import StringIO
from typing import Any

import numpy as np

from ...support.errors import InputError, require
from ...support.types import Array
from ..text_files.lines import with_e_exponent
from ..timing_files.par import SEXAGESIMAL, Handle, Statement
from ..timing_files.par_dialect import Dialect
from ..timing_files.tim import TimData
from .internals import shortcuts_hold
from .linear_terms import selected
from .toas import SiteData

_WORD_VALUED = re.compile(r"BINARY|UNITS|ECL|PLANET_SHAPIRO|CORRECT_TROPOSPHERE|K96|FDJUMPLOG")
_PAIR_VALUED = re.compile(r"WAVE\d+|IFUNC\d+")


@cache
def _components() -> Any:
    from pint.models.timing_model import AllComponents

    return AllComponents()


@cache
def _builder_type() -> Any:
    """For each model, PINT's own builder makes and checks all its components, and again to guess at the orbit."""
    from pint.exceptions import UnknownBinaryModel
    from pint.models.model_builder import ModelBuilder

    if not shortcuts_hold():
        return ModelBuilder

    class Builder(ModelBuilder):
        def __init__(self) -> None:
            self.all_components, self.default_components = _components(), list[str]()

        def choose_model(self, *arguments: Any, **keywords: Any) -> Any:
            """The model takes over the components that it is built from, so those alone are made anew."""
            choice, shared = super().choose_model(*arguments, **keywords), self.all_components.components
            self.all_components = copy(self.all_components)
            fresh = {name: type(shared[name])() for name in (*choice[0], "SolarSystemShapiro")}
            self.all_components.components = shared | fresh
            return choice

        def choose_binary_model(self, param_inpar: Any, *arguments: Any, **keywords: Any) -> str:
            try:
                return type(self.all_components.search_binary_components(param_inpar["BINARY"][0])).__name__
            except UnknownBinaryModel:
                return super().choose_binary_model(param_inpar, *arguments, **keywords)

    return Builder


@cache
def _pint_name(key: str) -> str | None:
    from pint.exceptions import UnknownParameter

    try:
        return _components().alias_to_pint_param(key)[0]
    except UnknownParameter:
        return None


def _is_of_an_orbit(name: str) -> bool:
    owners = _components().param_component_map.get(name, ())
    return bool(owners) and all(each.startswith("Binary") for each in owners)


def _checked_fields(dialect: Dialect, statement: Statement) -> list[str]:
    """The value and fit flag. PINT's own message for a bad one names neither file nor line."""
    where = f"{dialect.par.where(statement)}: {statement.written_key or statement.key}"
    require(statement.fields, f"{where} lacks a value; add it or remove the line")
    if _WORD_VALUED.fullmatch(statement.key):
        return [statement.fields[0] if statement.key == "BINARY" else statement.word]
    if _PAIR_VALUED.fullmatch(statement.key):
        return [repr(dialect.par.number(statement, field)) for field in (0, 1)]
    if statement.key in ("RAJ", "DECJ"):
        require(SEXAGESIMAL.fullmatch(statement.fields[0]), f"{where} is not an angle; write it like 12:34:56.789")
    else:
        dialect.par.number(statement)
    dialect.check_fields(statement)
    return [with_e_exponent(statement.fields[0]), *(["1"] if statement.fitted else [])]


def check_essentials(dialect: Dialect) -> None:
    path = dialect.par.file.path
    require("F0" in dialect.model, f"{path} has no F0; add the spin frequency")
    require({"RAJ", "ELONG"} & dialect.model.keys(), f"{path} has no position; add RAJ and DECJ, or ELONG and ELAT")
    require(
        dialect.par.number(dialect.model["F0"]) > 0, f"{dialect.par.where(dialect.model['F0'])}: F0 must be positive"
    )
    require("PEPOCH" in dialect.model, f"{path} has no PEPOCH; add the epoch of the spin frequency")


def build_model(dialect: Dialect, tim: TimData, site_data: SiteData) -> Any:
    lines = {}
    for key, statement in dialect.model.items():
        if key in dialect.own_keys and not dialect.is_waived(statement):
            continue
        name = _pint_name(key)
        if name is None or dialect.is_waived(statement) or (dialect.own_orbit and _is_of_an_orbit(name)):
            dialect.refuse(statement)
            continue
        lines[key] = " ".join([key, *_checked_fields(dialect, statement)])
        if key in dialect.handles:
            dialect.handles[name] = dialect.handles[key]
    masked_lines, flags = _restate_selections(dialect, tim, site_data)
    site_data.toas.table["flags"] = flags
    try:
        model = _built(dialect, [*lines.values(), *masked_lines])
    except Exception as error:  # PINT raises many types for a model that it cannot build
        raise unusable_model(dialect, error, partial(_key_at_fault, dialect, lines)) from error
    for key, value in dialect.late_values.items():
        if key in model.params:
            model[key].value = value
    if dialect.late_values.keys() & {"SINI", "STIGMA"}:
        _allow_negative_inclination(model)
    _complete_handles(dialect, model)
    return model


def _built(dialect: Dialect, lines: Iterable[str]) -> Any:
    return _builder_type()()(
        StringIO("\n".join(["PSR pulsar", *lines])),
        allow_tcb=True,
        allow_name_mixing=True,
        ell1h_shapiro="absorbed" if dialect.tempo2 else "full",
    )


def _key_at_fault(dialect: Dialect, lines: Mapping[str, str]) -> str | None:
    """The last key without which PINT can build the model."""
    for key in reversed(list(lines)):
        with suppress(Exception):
            _built(dialect, (line for other, line in lines.items() if other != key))
            return key
    return None


def unusable_model(dialect: Dialect, error: Exception, search: Callable[[], str | None] = lambda: None) -> InputError:
    """PINT's complaint in our words, at the line of the first key that it names, or else that a `search` finds."""
    from pint.exceptions import UnknownBinaryModel

    named = list(dict.fromkeys(re.findall(r"\b[A-Z][A-Z0-9_]+\b", str(error))))
    named = ["BINARY"] if isinstance(error, UnknownBinaryModel) else named
    stated = [dialect.model[key] for key in named if key in dialect.model and dialect.model[key].line]
    missing = [key for key in named if key not in dialect.model and _pint_name(key)]
    if not stated and missing:  # the line of a key of the same component
        family = {name for each in _components().param_component_map.get(missing[0], ()) for name in _keys_of(each)}
        stated = [each for key, each in dialect.model.items() if each.line and _pint_name(key) in family][-1:]
    if not stated and (culprit := search()):
        stated, missing = [dialect.model[culprit]], []
    if not stated:
        return InputError(
            f"{dialect.par.file.path}: PINT cannot build a model from these values; check their ranges, or use "
            "`timing='tempo2'`"
        )
    fault = f"without {' and '.join(missing[:3])}" if missing else "with this value, or beside this file's other keys"
    return InputError(
        f"{dialect.par.where(stated[0])}: PINT cannot build {stated[0].written_key} {fault}; correct the par file, "
        "or use `timing='tempo2'`"
    )


def _keys_of(component: str) -> list[str]:
    """None for the timing model itself, which PINT lists as the owner of some keys."""
    known = _components().components
    return known[component].params if component in known else []


def _allow_negative_inclination(model: Any) -> None:
    """tempo2 computes the Shapiro delay for a negative sin i, which a weak detection may fit, and PINT refuses to."""
    for name, component in model.components.items():
        if name in ("BinaryDD", "BinaryDDH", "BinaryELL1", "BinaryELL1k"):
            orbit = component.binary_instance
            orbit.delayS = partial(_shapiro_delay, orbit, circular="ELL1" in name)


def _shapiro_delay(orbit: Any, *, circular: bool) -> Any:
    from pint import Tsun

    if circular:
        distance, height = 1.0, np.sin(orbit.Phi())
    else:
        ecc, anomaly, omega = orbit.ecc(), orbit.E(), orbit.omega()
        distance = 1 - ecc * np.cos(anomaly)
        height = np.sin(omega) * (np.cos(anomaly) - ecc) + np.sqrt(1 - ecc**2) * np.cos(omega) * np.sin(anomaly)
    return -2 * orbit.M2.value * Tsun * np.log(distance - orbit.SINI * height)


def _complete_handles(dialect: Dialect, model: Any) -> None:
    """Add what only PINT knows: the names that it gave to selections, and which values it read as multiples."""
    for name in model.free_params:
        parameter = model[name]
        tag = getattr(parameter, "key", None)
        if tag and tag[1:] in dialect.handles:
            dialect.handles[name] = dialect.handles[tag[1:]]
        # A rate such as XDOT counts in units of 1e-12 where it is written above 1e-7.
        if getattr(parameter, "unit_scale", False) and name in dialect.handles:
            handle = dialect.handles[name]
            statement = next(each for each in dialect.par.statements if each.line == handle.line)
            if abs(dialect.par.number(statement)) > parameter.scale_threshold:
                dialect.handles[name] = handle._replace(slope=1 / parameter.scale_factor)


def _restate_selections(dialect: Dialect, tim: TimData, site_data: SiteData) -> tuple[list[str], Array]:
    """Give each selection that PINT must apply a flag of its own, so that it picks the TOAs tempo2 would."""
    lines, flags = [], np.full(len(tim.entries), {})
    for statement in dialect.masked:
        mask, used = selected(dialect, statement, site_data.seen, tim)
        if mask.any():
            tag = f"line{statement.line}"
            flags[mask] = [{**own, tag: "1"} for own in flags[mask]]
            fields = _checked_fields(dialect, statement._replace(fields=statement.fields[used:]))
            lines.append(" ".join([statement.key, f"-{tag}", "1", *fields]))
            dialect.handles[tag] = Handle(statement.line, used)
        else:
            dialect.note_idle([statement], "select no TOA")
    return lines, flags
