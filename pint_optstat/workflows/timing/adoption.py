"""The advice of the parameter tests, put into a par file."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...adapters.pint.timer import Timer
from ...adapters.timing_files.par import ParFile
from ...adapters.timing_files.par_editing import appended, commented_out, with_fields, with_value
from ...adapters.timing_files.par_traits import ParTraits
from ...data.pulsar import Pulsar
from ...inference.parameter_tests import ParameterTest
from ...support.errors import InputError, Note

_GO_WITH = {"H3": ("H4", "STIGMA", "NHARMS"), "M2": ("SINI", "SHAPMAX")}


def key_in(par: ParFile, parameter: str) -> str:
    """As this file spells it, or would."""
    traits = ParTraits(par)
    if parameter in traits.last:
        return traits.last[parameter].written_key
    return "XDOT" if parameter == "A1DOT" and traits.program != "pint" else parameter


def adopted(timer: Timer, par: ParFile, pulsar: Pulsar, tests: Sequence[ParameterTest]) -> tuple[ParFile, list[Note]]:
    """A change that the file's model cannot take is left out, with a warning."""
    notes = []
    for test in (each for each in tests if each.advice != "keep"):
        name, count = f"{key_in(par, test.parameter)} {test.backend}".strip(), len(timer.pulsar(par).parameters)
        with suppress(InputError):
            changed = _added(par, pulsar, test) if test.advice == "add" else _dropped(par, test.parameter)
            gained = len(timer.pulsar(changed).parameters) - count
            if gained and (gained > 0) == (test.advice == "add"):
                par, done = changed, "added" if gained > 0 else "dropped"
                notes.append(Note("mend", pulsar.name, f"{name} {done} (p = {test.p_value:.2g})", "timing"))
                continue
        text = f"{name} is advised to {test.advice}, but that needs another orbit model or a flag; edit the par file"
        notes.append(Note("warning", pulsar.name, text, "timing"))
    return par, notes


def _added(par: ParFile, pulsar: Pulsar, test: ParameterTest) -> ParFile:
    last = ParTraits(par).last
    if test.parameter == "JUMP":
        rows = pulsar.backends.values[pulsar.backends.codes] == test.backend
        flags = (name for name in pulsar.flags if np.array_equal(pulsar.flags[name] == test.backend, rows))
        return appended(par, [f"JUMP -{name} {test.backend} 0 1" for name in list(flags)[:1]])
    if test.parameter == "KOM":  # which needs the DDK model, and a search for its angles
        return par
    if test.parameter == "H3" and last["BINARY"].word == "ELL1":
        par = with_value(par, "BINARY", "ELL1H")
    if test.parameter in last:
        return with_fields(par, {last[test.parameter].line: {1: "1"}})
    return appended(par, [f"{key_in(par, test.parameter)} 0 1"])


def _dropped(par: ParFile, parameter: str) -> ParFile:
    if parameter == "H3" and ParTraits(par).last["BINARY"].word == "ELL1H":
        par = with_value(par, "BINARY", "ELL1")
    return commented_out(
        par, [each for each in par.statements if each.key in (parameter, *_GO_WITH.get(parameter, ()))]
    )
