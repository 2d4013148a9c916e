"""Chains on disk: ours, PTMCMC folders, feather and npz tables, and la_forge cores."""

import io
import itertools
import re
import shutil
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...conventions import Array, PathLike
from ...errors import InputError, Note, damaged_if_failing, import_extra, one_line, require
from ...inference.chain import Chain
from ...storage import atomic_file, check_stamp, pack_arrays, read_arrays, stamp
from ..arrow import read_table
from ..text import before_comment, check_file, file_hash, parse_number, read_text, visible
from .keys import common_key

_PTMCMC_FILES = ("chain_1.txt", "chain_1.0.txt", "chain_1.txt.gz", "chain_1.0.txt.gz", "chain_1.npz", "chain_1.0.npz")
_PTMCMC_TRAILING_COLUMNS = 4  # log posterior, log likelihood and two acceptance rates
_MAX_CHAIN_BYTES = 8 * 2**30


def save_chain(chain: Chain, path: PathLike) -> None:
    """An npz file with one array for each parameter, which numpy alone can read.

    An earlier chain of ours at that path is moved aside, and any other file is refused.
    """
    path = Path(path)
    occupied = path.exists() and path.stat().st_size > 0
    require(
        not occupied or is_our_chain(path), f"{path} exists and was not written by pint_optstat; choose another name"
    )
    if occupied and not _same_columns(read_arrays(path)[1], chain.columns):
        names = (path.with_stem(f"{path.stem}.earlier-{number}") for number in itertools.count(1))
        shutil.copy2(path, next(name for name in names if not name.exists()))
    with atomic_file(path) as scratch:
        scratch.write_bytes(chain_bytes(chain))


def chain_bytes(chain: Chain) -> bytes:
    header = {**stamp("chain"), "details": chain.details, "notes": chain.notes}
    pack_arrays(stream := io.BytesIO(), header, chain.columns)
    return stream.getvalue()


def _same_columns(first: Mapping[str, Array], second: Mapping[str, Array]) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)


def is_our_chain(path: Path) -> bool:
    try:
        check_stamp(read_arrays(path)[0], "chain", path)
    except InputError:
        return False
    return True


def load_chain(path: PathLike, *, burn: float | None = None, nmodel: int | None = None) -> Chain:
    """Read our chain, a PTMCMC folder, a feather or npz table, or an HDF5 la_forge core.

    Args:
        path: the file or its folder.
        burn: drops a fraction (below 1) or a number of the first rows. By default only a core's own burn-in goes.
        nmodel: keeps the rows of this model in a model-selection chain.
    """
    path = Path(path).expanduser()
    require(path.exists(), f"{path}: no such chain; check the path")
    if path.is_dir():
        named = [path / name for name in ("chain.npz", *_PTMCMC_FILES) if (path / name).is_file()]
        require(named, f"{path} holds no chain.npz or chain_1.txt; give the chain's folder or file")
        chain, stored_burn = _read(named[0])
        if named[0].name != "chain.npz":
            notes = [
                Note("warning", "", f"{other} is not used, only {named[0].name} beside it", "chain")
                for other in named[1:]
            ]
            chain = replace(chain, source=str(path), notes=(*chain.notes, *notes))
    else:
        chain, stored_burn = _read(path)
    require(
        len({np.shape(column) for column in chain.columns.values()}) == 1,
        f"{path}: the columns differ in length or are missing",
    )
    if burn is None and not (stored_burn or chain.details):
        chain = replace(
            chain, notes=(*chain.notes, Note("info", "", "no burn-in is dropped from the chain; see `burn`"))
        )
    else:
        chain = without_burn_in(chain, stored_burn if burn is None else burn)
    return chain if nmodel is None else of_one_model(chain, nmodel)


def without_burn_in(chain: Chain, burn: float) -> Chain:
    require(0 <= burn < np.inf, f"`burn` is {burn:g}; give a fraction below 1 or a number of rows")
    rows = int(burn * len(chain) if burn < 1 else burn)
    require(
        rows < len(chain),
        f"{chain.source}: a burn-in of {rows} rows leaves none of {len(chain)}; give a smaller `burn`",
    )
    notes = [note for note in chain.notes if not (rows and "burn" in note.text)]
    notes += [Note("info", "", f"the first {rows} rows of the chain are dropped as burn-in")] if rows else []
    return replace(chain.take(slice(rows, None)), notes=tuple(notes))


def of_one_model(chain: Chain, nmodel: int | None) -> Chain:
    """The rows of two models are no posterior of either, so a chain that has both needs a choice."""
    if "nmodel" not in chain.columns:
        unused = [Note("warning", "", "`nmodel` has no effect, as the chain has no such column", "option")]
        return replace(chain, notes=(*chain.notes, *unused * (nmodel is not None)))
    models = np.rint(chain["nmodel"])
    present = ", ".join(
        f"{int(model) or 0} ({count} rows)"
        for model, count in zip(*np.unique(models[np.isfinite(models)], return_counts=True), strict=True)
    )
    if nmodel is None:
        require(not np.ptp(models), f"{chain.source} holds the models {present}; choose one with `nmodel`")
        return chain
    require(nmodel in models, f"{chain.source} has no rows of model {nmodel}, only of {present}; change `nmodel`")
    note = Note("info", "", f"the {np.sum(models == nmodel)} rows of model {nmodel} are used, of {len(chain)}")
    return replace(chain.take(models == nmodel), notes=(*chain.notes, note))


def _read(path: Path) -> tuple[Chain, int]:
    """The chain, and the burn-in that its file states."""
    check_file(path)
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"\x89HDF":
        chain, burn = _read_core(path)
    elif magic[:2] == b"PK" or magic in (b"ARRO", b"FEA1"):
        chain, burn = _read_npz(path) if magic[:2] == b"PK" else _read_feather(path), 0
    else:
        require(
            not magic.startswith(b"\x80") and (path.name.startswith("chain_") or path.with_name("pars.txt").exists()),
            f"{path} is not a PTMCMC folder, a feather or npz table or an HDF5 la_forge core (pickles are never "
            "opened); save the chain as one of these",
        )
        chain, burn = _read_text_chain(path), 0
    if (hot := re.match(r"chain_(\d+(\.\d+)?|hot)", path.name)) and hot[1] not in ("1", "1.0"):
        text = f"{path.name} is named like a tempered chain, whose draws are not of the posterior"
        chain = replace(chain, notes=(*chain.notes, Note("warning", "", text, "chain")))
    return replace(chain, files={**chain.files, str(path): file_hash(path)}), burn


def _from_matrix(path: Path, names: Sequence[str], values: Array) -> Chain:
    require(len(set(names)) == len(names), f"{path}: a parameter is named twice; correct the names")
    require(
        values.ndim == 2 and values.shape[1] in (len(names), len(names) + _PTMCMC_TRAILING_COLUMNS),
        f"{path}: {len(names)} names do not fit {values.shape[-1]} columns; give the names that belong to this chain",
    )
    chain = Chain(dict(zip(names, values.T, strict=False)), str(path))
    if values.shape[1] == len(names):
        return chain
    text = "the chain's first rows lie far below its posterior; drop the burn-in with `burn=0.25`"
    notes = [Note("warning", "", text, "chain")] * _still_climbing(values[:, len(names)])
    return replace(chain, notes=tuple(notes), log_likelihoods=values[:, len(names) + 1])


def _named_by_pars(path: Path, values: Array) -> Chain:
    names = read_text(path.with_name("pars.txt"))
    return replace(_from_matrix(path, visible(names.text).split(), values), files={str(names.path): names.sha256})


def _read_text_chain(path: Path) -> Chain:
    file = read_text(path, _MAX_CHAIN_BYTES)
    lines, notes = [before_comment(line) if "#" in line else visible(line) for line in file.lines], []
    if len(lines) > 1 and not file.lines[-1].endswith(("\n", "\r")) and len(lines[-1].split()) < len(lines[-2].split()):
        lines.pop()
        notes.append(Note("ignored", "", f"the unfinished last line of {file.path}"))
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        values = _read_rows(file.path, lines)
    require(values.size, f"{file.path} is empty; give a chain that has run")
    chain = _named_by_pars(path, values)
    return replace(chain, notes=(*notes, *chain.notes))


def _read_rows(path: Path, lines: list[str]) -> Array:
    """The slow way, which can name the line at fault."""
    rows: list[list[float]] = []
    widths = Counter(width for line in lines if (width := len(line.split())))
    usual = max(widths, key=lambda width: (widths[width], width))
    for number, line in enumerate(lines, 1):
        if words := line.split():
            rows.append(
                [-np.inf if word == "-inf" else parse_number(word, f"{path} line {number}: a value") for word in words]
            )
            require(
                len(words) == usual,
                f"{path} line {number} has {len(words)} columns, not {usual}; remove it",
            )
    return np.array(rows)


def _still_climbing(log_posterior: Array) -> bool:
    late = log_posterior[len(log_posterior) // 2 :]
    return bool(len(late) > 10 and log_posterior[0] < late.min() - 5 * late.std())


def _read_npz(path: Path) -> Chain:
    header, arrays = read_arrays(path)
    if header is not None:
        check_stamp(header, "chain", path)
        with damaged_if_failing(path, "write it again"):
            notes = tuple(Note(**note) for note in header["notes"])
            return Chain(arrays, str(path), dict(header["details"]), notes=notes)
    names = next((arrays[key] for key in ("names", "pars", "params") if key in arrays), None)
    values = next((arrays[key] for key in ("chain", "samples", "values") if key in arrays), None)
    if names is not None and values is not None:
        return _from_matrix(path, names.astype(str).tolist(), values)
    if len(arrays) == 1 and (table := next(iter(arrays.values()))).dtype.names:
        arrays = {name: table[name] for name in table.dtype.names}
    elif len(arrays) == 1 and table.ndim == 2 and not common_key(next(iter(arrays))):
        return _named_by_pars(path, table)
    return Chain(_numeric(arrays), str(path))


def _numeric(columns: dict[str, Array]) -> dict[str, Array]:
    """A free spectrum may be one array, with a column for each frequency."""
    numeric = ((name, values) for name, values in columns.items() if values.ndim and values.dtype.kind in "fiu")
    flat: dict[str, Array] = {}
    for name, values in numeric:
        by_mode = name.endswith(("log10_rho", "orb_elements")) and values.ndim > 1
        flat |= (
            {f"{name}_{mode}": values[..., mode].ravel() for mode in range(values.shape[-1])}
            if by_mode
            else {name: values.ravel()}
        )
    return flat


def _read_feather(path: Path) -> Chain:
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
