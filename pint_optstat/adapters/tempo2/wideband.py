"""Wideband DM measurements, which tempo2 itself passes over, against the DM of its model."""

import re

import numpy as np

from ...data.pulsar import DMMeasurements
from ...support.errors import require
from ...support.types import Array
from ..text_files.lines import parse_number
from ..timing_files.par import ParFile
from ..timing_files.selectors import parse_selection
from .export import Export

_DM_PER_SECOND_AT_1_MHZ = 2.41e-4
_MOVES_THE_DM = re.compile(r"DM\d*|DMX_\d+|DMOFF_\d+|DM_[SC]1YR|NE_SW.*|ne_sw.*")
_OTHER_CHROMATIC_DELAYS = re.compile(r"CM\d*|FD\d+|FDDC|FDJUMPDM")


def dm_measurements(export: Export, par: ParFile) -> tuple[DMMeasurements | None, dict[str, Array]]:
    """The measurements, and the columns that each fitted DMJUMP adds to the TOAs' design matrix, which are zero."""
    if "pp_dm" not in export.flags:
        return None, {}
    for statement in par.statements:
        require(
            not _OTHER_CHROMATIC_DELAYS.fullmatch(statement.key),
            f"{par.where(statement)}: tempo2 does not give the DM apart from {statement.key}, and wideband TOAs need "
            "it; use `timing='pint'`",
        )
    rows = np.flatnonzero(export.flags["pp_dm"] != "")
    measured, errors = (_numbers(export, flag, rows, par) for flag in ("pp_dm", "pp_dme"))
    require((errors > 0).all(), f"{par.file.path}: a -pp_dm lacks a positive error in -pp_dme; add it or remove both")
    to_dm = _DM_PER_SECOND_AT_1_MHZ * export.frequencies[rows] ** 2
    residuals = measured - export.dispersion[rows] * to_dm
    columns = [column[rows] * to_dm * bool(_MOVES_THE_DM.fullmatch(name)) for name, column in export.columns.items()]
    added = {}
    for number, jump in enumerate((each for each in par.statements if each.key == "DMJUMP"), 1):
        selection, used = parse_selection(jump.fields, par.where(jump), tempo2=True)
        mask, rest = selection.mask_observations(export.seen, export.flags), jump._replace(fields=jump.fields[used:])
        residuals += par.number(rest) * mask[rows]
        if rest.fitted and mask.any():
            added[f"DMJUMP{number}"] = np.zeros(len(mask))
            columns.append(-1.0 * mask[rows])
    return DMMeasurements(rows, residuals, errors, np.column_stack(columns)), added


def _numbers(export: Export, flag: str, rows: Array, par: ParFile) -> Array:
    texts = export.flags[flag][rows] if flag in export.flags else [""] * len(rows)
    return np.array([parse_number(text or "0", f"the TOAs of {par.file.path}: flag -{flag}") for text in texts])
