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
from ..text_files.lines import is_number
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


def linear_terms(dialect: Dialect, tim: TimData, seen: Observations) -> list[LinearTerm]:
    mjds = seen.times / DAY
    return [*_jumps(dialect, tim, seen), *_dmx(dialect, mjds), *_dm_model(dialect, mjds)]


def _jumps(dialect: Dialect, tim: TimData, seen: Observations) -> list[LinearTerm]:
    blocks = tim.column("jump")
    numbers = set(np.unique(blocks[blocks > 0]).tolist())
    terms, unused, counts = [], 0, {"JUMP": 0, "DMJUMP": 0}
    for statement in dialect.linear:
        if "JUMP" not in statement.key:
            continue
        family = "DMJUMP" if statement.key == "DMJUMP" else "JUMP"
        counts[family] += 1
        index = re.search(r"\d+", statement.key)
        if index and is_number(statement.word):  # tempo's JUMP_n is the nth block of the tim file
            block, used = int(index[0]), 0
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
            dialect.notes.append(Note("warning", dialect.name, text, "timing"))
        if not mask.any():
            unused += rest.fitted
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
    if numbers:
        dialect.mend("the tim file's JUMP blocks are fitted")
    return terms + [LinearTerm(f"TIM_JUMP{n}", "time", blocks == n, 0.0, True, None) for n in sorted(numbers)]


def _dmx(dialect: Dialect, mjds: Array) -> list[LinearTerm]:
    table: dict[tuple[str, int], Statement] = {}
    for statement in dialect.linear:
        if statement.key.startswith("DMX"):
            prefix, index = statement.key.split("_")
            earlier = table.setdefault((prefix, int(index)), statement)
            require(
                earlier.fields == statement.fields,
                f"{dialect.par.where(statement)}: {statement.key} contradicts line {earlier.line}; keep one",
            )
    terms = []
    for (prefix, number), statement in table.items():
        if prefix != "DMX":
            continue
        require(
            ("DMXR1", number) in table and ("DMXR2", number) in table,
            f"{dialect.par.where(statement)}: {statement.key} has no range; add its DMXR1 and DMXR2",
        )
        low, high = (dialect.par.number(table[edge, number]) for edge in ("DMXR1", "DMXR2"))
        mask, value = (mjds >= low) & (mjds <= high), dialect.par.number(statement)
        terms.append(LinearTerm(statement.key, "dm", mask, value, statement.fitted, Handle(statement.line)))
    return terms


def _dm_model(dialect: Dialect, mjds: Array) -> list[LinearTerm]:
    """tempo2's DMMODEL: offsets from DM, interpolated linearly and held constant beyond the end nodes."""
    for statement in dialect.linear:
        if statement.key == "CONSTRAIN" and not statement.word.startswith("DMMODEL"):
            dialect.refuse(statement)
    switch = next((statement for statement in dialect.linear if statement.key == "DMMODEL"), None)
    if switch is None:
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
        "DMMODEL read as piecewise-linear DM; its common mode is not fitted, as that would absorb a background"
    )
    return terms
