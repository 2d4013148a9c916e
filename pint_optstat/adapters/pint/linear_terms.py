"""Jumps and piecewise DM, applied as whole arrays.

PINT's cost for these grows with their number times the TOAs', and its selections see neither repeated flags
nor the case of a flag's name.
"""

import re
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Observations
from ...data.units import DAY
from ...noise.selection import Selection
from ...support.errors import Note, require
from ...support.types import Array
from ..text_files.lines import is_number, is_zero
from ..timing_files.dmx import dmx_bins
from ..timing_files.par import Handle, Statement
from ..timing_files.par_dialect import Dialect
from ..timing_files.selectors import parse_selection
from ..timing_files.tim import TimData
from .sites import site_name


class LinearTerm(NamedTuple):
    """`value` times `shape` is a jump in seconds (`time`), a DM (`dm`), or a jump in the measured DM alone."""

    name: str
    kind: str
    shape: Array
    value: float
    fitted: bool
    handle: Handle | None


def selected(dialect: Dialect, statement: Statement, seen: Observations, tim: TimData) -> tuple[Array, int]:
    """The TOAs that a statement selects, and how many of its fields say so."""
    where = dialect.par.where(statement)
    selection, used = parse_selection(statement.fields, where, tempo2=dialect.tempo2)
    if selection.kind == "site":
        selection = Selection("site", (site_name(selection.values[0], where, tempo2=dialect.tempo2),))
    if selection.kind == "mjd" and dialect.tempo2:  # it goes by the tim file's own numbers, before any clock
        seen = seen._replace(times=(tim.column("day") + tim.column("fraction")) * DAY)
    return selection.mask_observations(seen, tim.flags), used


def dmx_terms(dialect: Dialect, mjds: Array) -> list[LinearTerm]:
    return [
        LinearTerm(each.name, "dm", each.mask, each.value, each.fitted, each.handle) for each in dmx_bins(dialect, mjds)
    ]


def linear_terms(dialect: Dialect, tim: TimData, seen: Observations) -> list[LinearTerm]:
    mjds = seen.times / DAY
    return [*_jumps(dialect, tim, seen), *dmx_terms(dialect, mjds), *_dm_model(dialect, mjds)]


def _jumps(dialect: Dialect, tim: TimData, seen: Observations) -> list[LinearTerm]:
    blocks = tim.column("jump")
    numbers = set(np.unique(blocks[blocks > 0]).tolist())
    terms, unused, counts, frozen = [], 0, {"JUMP": 0, "DMJUMP": 0}, list[Statement]()
    for statement in dialect.linear:
        if "JUMP" not in statement.key:
            continue
        family = "DMJUMP" if statement.key == "DMJUMP" else "JUMP"
        counts[family] += 1
        index = re.search(r"\d+", statement.key)
        if index and is_number(statement.word):  # tempo's JUMP_n is the nth block of the tim file
            block, used = _block_of(dialect, statement, int(index[0])), 0
        elif statement.word == "-TIM_JUMP" and "tim_jump" not in tim.flags:
            block, used = int(dialect.par.number(statement, 1)), 2
        else:
            block = 0
            mask, used = selected(dialect, statement, seen, tim)
        if block:
            mask = blocks == block
            numbers.discard(block)
        rest = statement._replace(fields=statement.fields[used:])
        if dialect.tempo2 and statement.word == "TEL" and rest.fields and not rest.fitted and dialect.par.number(rest):
            text = (
                "a frozen JUMP TEL goes to the site that it names, where tempo2 gives it to all the others; select "
                "by a flag to be sure"
            )
            dialect.warn(text)
        if not mask.any():
            unused += rest.fitted
            frozen += [statement] * (not rest.fitted and not is_zero(rest.word))
            continue
        value = dialect.par.number(rest) if rest.fields else 0.0
        handle = Handle(statement.line, used) if rest.fields else None
        kind = "time" if family == "JUMP" else "measured dm"
        terms.append(LinearTerm(f"{family}{counts[family]}", kind, mask, value, rest.fitted or not rest.fields, handle))
    if unused:
        dialect.notes.append(
            Note(
                "ignored",
                dialect.name,
                f"{unused} fitted JUMPs select no TOA",
                "",
                "fitted JUMPs select no TOA",
                {"jumps": unused},
            )
        )
    dialect.note_idle(frozen, "select no TOA")
    if "pp_dm" not in tim.flags:
        dialect.note_idle([each for each in dialect.linear if each.key == "DMJUMP"], "are for wideband TOAs alone")
    if numbers:
        dialect.mend("the tim file's JUMP blocks are fitted")
    return terms + [LinearTerm(f"TIM_JUMP{n}", "time", blocks == n, 0.0, True, None) for n in sorted(numbers)]


def _block_of(dialect: Dialect, statement: Statement, number: int) -> int:
    """tempo numbers the JUMPs by flag first, and then the tim file's blocks."""
    by_flag = sum(each.key == "JUMP" for each in dialect.linear) if dialect.tempo else 0
    require(
        number > by_flag or not by_flag,
        f"{dialect.par.where(statement)}: tempo counts the {by_flag} JUMPs by flag first, so {statement.key} is one of "
        f"those; the tim file's first block is JUMP_{by_flag + 1}",
    )
    return number - by_flag


def _dm_model(dialect: Dialect, mjds: Array) -> list[LinearTerm]:
    """tempo2's DMMODEL: offsets from DM, interpolated linearly and held constant beyond the end nodes."""
    for statement in dialect.linear:
        if statement.key == "CONSTRAIN" and not statement.word.startswith("DMMODEL"):
            dialect.refuse(statement)
    switch = next((statement for statement in dialect.linear if statement.key == "DMMODEL"), None)
    if switch is None:
        nodes = [each for each in dialect.linear if each.key in ("DMOFF", "_DM", "_CM", "CONSTRAIN")]
        dialect.note_idle(nodes, "have no effect without DMMODEL")
        return []
    if "DMMODEL" in dialect.waived:
        dialect.refuse(switch)
        return []
    terms = []
    if switch.word != "DM":  # a value here stands in for DM
        shift = dialect.par.number(switch) - dialect.par.number(dialect.model["DM"])
        terms.append(LinearTerm("DMMODEL", "dm", np.ones(len(mjds)), shift, False, None))
    nodes = sorted((s for s in dialect.linear if s.key in ("DMOFF", "_DM")), key=dialect.par.number)
    epochs = [dialect.par.number(node) for node in nodes]
    for index, (node, unit) in enumerate(zip(nodes, np.eye(len(nodes)), strict=True), 1):
        shape, value = np.interp(mjds, epochs, unit), dialect.par.number(node, 1)
        terms.append(LinearTerm(f"DMOFF_{index:04d}", "dm", shape, value, switch.fitted, Handle(node.line, 1)))
    dialect.mend(
        "DMMODEL read as piecewise-linear DM; its common mode, _CM, is not fitted, as that would absorb a background"
    )
    return terms
