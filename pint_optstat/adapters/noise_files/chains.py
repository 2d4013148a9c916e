"""Chains on disk: ours, PTMCMC folders, feather and npz tables, and la_forge cores."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...conventions import Array
from ...errors import InputError, Note, import_extra, one_line, require
from ...inference.chain import Chain
from ...storage import check_stamp, read_arrays, stamp, write_arrays
from ..text import before_comment, file_hash, parse_number, read_text, visible

_PTMCMC_TRAILING_COLUMNS = 4  # log posterior, log likelihood and two acceptance rates
_MAX_CHAIN_BYTES = 8 * 2**30


def save_chain(chain: Chain, path: str | os.PathLike[str]) -> None:
    """An npz file with one array for each parameter, which numpy alone can read."""
    write_arrays(Path(path), {**stamp("chain"), "details": chain.details, "notes": chain.notes}, chain.columns)


def load_chain(path: str | os.PathLike[str], *, burn: float | None = None) -> Chain:
    """`burn` drops a fraction (below 1) or a number of the first rows. By default only a la_forge core's own goes."""
    path = Path(path).expanduser()
    require(path.exists(), f"{path}: no such chain; check the path")
    stored_burn = 0
    if path.is_dir() and (path / "chain.npz").is_file():
        path /= "chain.npz"
    if path.is_dir() or path.name.startswith("chain_1."):
        chain = _read_ptmcmc(path if path.is_dir() else path.parent)
    else:
        with path.open("rb") as stream:
            magic = stream.read(4)
        if magic == b"\x89HDF":
            chain, stored_burn = _read_core(path)
        else:
            require(
                magic[:2] == b"PK" or magic in (b"ARRO", b"FEA1"),
                f"{path} is not a PTMCMC folder, a feather or npz table or an HDF5 la_forge core (pickles are never "
                "opened); save the chain as one of these",
            )
            chain = _read_npz(path) if magic[:2] == b"PK" else _read_feather(path)
        chain = replace(chain, files={str(path): file_hash(path)})
    require(
        len({np.shape(column) for column in chain.columns.values()}) == 1,
        f"{path}: the columns differ in length or are missing",
    )
    if burn is None and not (stored_burn or chain.details):
        return replace(
            chain, notes=(*chain.notes, Note("info", "", "no burn-in is dropped from the chain; see --burn"))
        )
    burn = stored_burn if burn is None else burn
    require(0 <= burn < np.inf, f"--burn is {burn:g}; give a fraction below 1 or a number of rows")
    rows = int(burn * len(chain) if burn < 1 else burn)
    require(rows < len(chain), f"{path}: a burn-in of {rows} rows leaves none of {len(chain)}; give a smaller --burn")
    notes = [note for note in chain.notes if not (rows and "burn" in note.text)]
    notes += [Note("info", "", f"the first {rows} rows of the chain are dropped as burn-in")] if rows else []
    return replace(chain.take(slice(rows, None)), notes=tuple(notes))


def _from_matrix(path: Path, names: Sequence[str], values: Array) -> Chain:
    require(len(set(names)) == len(names), f"{path}: a parameter is named twice; correct the names")
    require(
        values.ndim == 2 and values.shape[1] in (len(names), len(names) + _PTMCMC_TRAILING_COLUMNS),
        f"{path}: {len(names)} names do not fit {values.shape[-1]} columns; give the names that belong to this chain",
    )
    return Chain(dict(zip(names, values.T, strict=False)), str(path))


def _read_ptmcmc(folder: Path) -> Chain:
    candidates = [folder / name for name in ("chain_1.txt", "chain_1.0.txt", "chain_1.txt.gz")]
    names_file = read_text(folder / "pars.txt")
    file = read_text(next(filter(Path.exists, candidates), candidates[0]), _MAX_CHAIN_BYTES)
    lines, notes = [before_comment(line) if "#" in line else visible(line) for line in file.lines], []
    if len(lines) > 1 and not file.lines[-1].endswith(("\n", "\r")) and len(lines[-1].split()) < len(lines[0].split()):
        lines.pop()
        notes.append(Note("ignored", "", f"the unfinished last line of {file.path}"))
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        values = _read_rows(file.path, lines)
    require(values.size, f"{file.path} is empty; give a chain that has run")
    names = visible(names_file.text).split()
    chain = _from_matrix(file.path, names, values)
    if values.shape[1] > len(names) and _still_climbing(values[:, len(names)]):
        notes.append(
            Note("warning", "", "the chain's first rows lie far below its posterior; drop the burn-in with --burn 0.25")
        )
    files = {str(each.path): each.sha256 for each in (names_file, file)}
    return replace(chain, source=str(folder), files=files, notes=tuple(notes))


def _read_rows(path: Path, lines: list[str]) -> Array:
    """The slow way, which can name the line at fault."""
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        if words := line.split():
            rows.append(
                [-np.inf if word == "-inf" else parse_number(word, f"{path} line {number}: a value") for word in words]
            )
            require(
                len(words) == len(rows[0]),
                f"{path} line {number} has {len(words)} columns, not {len(rows[0])}; remove it",
            )
    return np.array(rows)


def _still_climbing(log_posterior: Array) -> bool:
    late = log_posterior[len(log_posterior) // 2 :]
    return bool(len(late) > 10 and log_posterior[0] < late.min() - 5 * late.std())


def _read_npz(path: Path) -> Chain:
    header, arrays = read_arrays(path)
    if header is not None:
        check_stamp(header, "chain", path)
        return Chain(arrays, str(path), header["details"], notes=tuple(Note(**note) for note in header["notes"]))
    names = next((arrays[key] for key in ("names", "pars", "params") if key in arrays), None)
    values = next((arrays[key] for key in ("chain", "samples", "values") if key in arrays), None)
    if names is not None and values is not None:
        return _from_matrix(path, names.astype(str).tolist(), values)
    if len(arrays) == 1 and (table := next(iter(arrays.values()))).dtype.names:
        arrays = {name: table[name] for name in table.dtype.names}
    return Chain(_numeric(arrays), str(path))


def _numeric(columns: dict[str, Array]) -> dict[str, Array]:
    return {name: values.ravel() for name, values in columns.items() if values.ndim and values.dtype.kind in "fiu"}


def _read_feather(path: Path) -> Chain:
    from ..feather import read_table

    table = read_table(path)
    return Chain(
        _numeric({name: column.to_numpy() for name, column in zip(table.column_names, table.columns, strict=True)}),
        str(path),
    )


def _read_core(path: Path) -> tuple[Chain, int]:
    h5py = import_extra("h5py", "hdf5", "a la_forge core")
    try:
        with h5py.File(path, "r") as core:
            burn = int(core["metadata/burn"][()]) if "metadata/burn" in core else 0
            names, values = core["params"].asstr()[()].tolist(), core["chain"][()]
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a readable la_forge core ({one_line(error)[:100]}); save it again") from None
    return _from_matrix(path, names, values), burn
