"""A chain's BayesEphem columns, and enterprise's tables, which give the orbital ones their meaning."""

import os
import re
from collections.abc import Collection
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...noise.bayesephem import MASS_AND_FRAME_PARAMETERS, NAME, ORBIT_PARAMETERS, EphemerisCorrection, OrbitTables
from ...support.errors import InputError, Note, left_out, one_line, require
from ...support.types import Array, PathLike
from ..noise_files.keys import left_out_note
from ..text_files.lines import file_hash

TABLE_SETS = ("setIII", "setIII_1980", "orbel", "orbel-v2")  # the first is enterprise's default


class ChainEphemeris(NamedTuple):
    """The correction, if the chain has one; the columns that are accounted for here; and the tables' hashes."""

    correction: EphemerisCorrection | None
    columns: list[str]
    notes: list[Note]
    files: dict[str, str]


def chain_ephemeris(columns: Collection[str], table_set: PathLike | None) -> ChainEphemeris:
    """`table_set` is one of enterprise's by name, or the path of its jupiter-SET-xyz-svd.npy."""
    present = [name for name in (*MASS_AND_FRAME_PARAMETERS, *ORBIT_PARAMETERS) if name in columns]
    orbital = [name for name in present if name in ORBIT_PARAMETERS]
    notes, tables, files = [], None, dict[str, str]()
    if table_set is not None and not orbital:
        notes.append(Note("warning", "", "`bayesephem` has no effect, as the chain has no orbital elements", "option"))
    if not present:
        return ChainEphemeris(None, [], notes, files)
    if orbital and (paths := _table_paths(table_set or TABLE_SETS[0])):
        tables, files = _read_tables(paths), {str(path): file_hash(path) for path in paths}
        if table_set is None:
            text = (
                f"the chain does not say which tables its orbital elements refer to, and {TABLE_SETS[0]} is only a "
                "guess; give `bayesephem` its be_type, which in enterprise_extensions is by default setIII_1980 for "
                "model_general, setIII for model_2a, and orbel for most other models"
            )
            notes.append(left_out("", text, "BayesEphem tables not stated", "bayesephem"))
    elif orbital:
        reason = (
            "it refers to enterprise's BayesEphem tables; install enterprise-pulsar (pip's --no-deps will do), or "
            "give `bayesephem` the path of its jupiter-SET-xyz-svd.npy"
        )
        notes += [left_out_note(name, reason) for name in orbital]
    notes.append(Note("info", "", "each draw's BayesEphem correction is taken off the residuals"))
    correction = EphemerisCorrection(NAME, NAME, (), tables=tables)
    return ChainEphemeris(correction.at([0.0] * len(correction.parameters)), present, notes, files)


def _table_paths(table_set: PathLike) -> list[Path]:
    """The files of dates, Jupiter and Saturn; none if a set is named and enterprise is not installed."""
    if table_set in TABLE_SETS:
        package = find_spec("enterprise")
        if package is None or not package.submodule_search_locations:
            return []
        folder, name = Path(package.submodule_search_locations[0], "datafiles", "ephemeris"), table_set
    else:
        named = re.fullmatch(r"jupiter-(.+)-xyz-svd\.npy", os.path.basename(table_set))
        if named is None:
            raise InputError(
                f"`bayesephem` is {table_set}; give one of {', '.join(TABLE_SETS)}, or the path of enterprise's "
                "jupiter-SET-xyz-svd.npy"
            )
        folder, name = Path(table_set).expanduser().parent, named[1]
    return [
        folder / f"{stem}.npy" for stem in (f"jupiter-{name}-mjd", f"jupiter-{name}-xyz-svd", f"saturn-{name}-xyz-svd")
    ]


def _read_tables(paths: list[Path]) -> OrbitTables:
    def read(path: Path) -> Array:
        try:
            return np.load(path, allow_pickle=False).astype(float)
        except (OSError, ValueError, EOFError, AttributeError) as error:
            raise InputError(f"{path} cannot be read ({one_line(error)[:80]}); copy it from enterprise again") from None

    tables = OrbitTables(*map(read, paths))
    require(
        tables.jupiter.shape == tables.saturn.shape == (6, tables.mjds.size, 3)
        and all(np.isfinite(table).all() for table in tables),
        f"{paths[1]} and the files beside it are not one set of BayesEphem tables; copy them from enterprise again",
    )
    return tables
