"""The layouts of chains: ours, PTMCMC's text, npz and feather tables, la_forge cores, and tables in memory."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...inference.chain import BY_ROW, Chain
from ...noise.description import format_version_for
from ...support.errors import InputError, Note, damaged_if_failing, import_extra, one_line, require
from ...support.storage import check_stamp, read_arrays, stamp
from ...support.types import Array
from ..noise_files.keys import common_key, is_noise_entry, usual_key
from ..pulsar_files.arrow import read_table
from ..text_files.lines import before_comment, check_file, file_hash, is_number, parse_number, read_text, visible

_PTMCMC_TRAILING_COLUMNS = 4  # log posterior, log likelihood and two acceptance rates
HEADER_IN_A_CORE = "pint_optstat"
_MAX_CHAIN_BYTES = 8 * 2**30
_LOG_LIKELIHOOD = re.compile(r"(ln|log)_?l(ike(lihood)?)?")
_LOG_POSTERIOR = re.compile(r"(ln|log)_?(post(erior)?|prob)")
_WHITE_KEY = re.compile(r"_(efac|log10_(t2|tn)?equad|log10_ecorr)$")
_RUNTIME_INFO = "runtime_info.txt"
_MODEL_LIST = "model_params.json"


class StoredChain(NamedTuple):
    """A chain, and the number of burn-in rows that its file states."""

    chain: Chain
    burn: int = 0


def read_chain_file(path: Path) -> StoredChain:
    """The format is told from the file's first bytes."""
    check_file(path)
    with path.open("rb") as stream:
        magic = stream.read(4)
    burn = 0
    if magic == b"\x89HDF":
        chain, burn = _read_core(path)
    elif magic[:2] == b"PK":
        chain = _read_npz(path)
    elif magic in (b"ARRO", b"FEA1"):
        chain = chain_from_table(table := read_table(path), str(path))
        with damaged_if_failing(path, "save it again"):
            stored = json.loads((table.schema.metadata or {}).get(b"json", b"{}")).get("noisedict") or {}
            chain = replace(chain, fixed_white=_white_among(stored))
    else:
        require(
            not magic.startswith(b"\x80") and (path.name.startswith("chain_") or _names_beside(path).exists()),
            f"{path} is not a PTMCMC folder, a feather or npz table or an HDF5 la_forge core (pickles are never "
            "opened); save the chain as one of these",
        )
        chain = _read_text_chain(path)
    if (hot := re.match(r"chain_(\d+(\.\d+)?|hot)", path.name)) and hot[1] not in ("1", "1.0"):
        text = f"{path.name} is named like a tempered chain, whose draws are not of the posterior"
        chain = chain.with_notes(Note("warning", "", text, "chain"))
    if not chain.fixed_white and not chain.is_ours and path.with_name(_RUNTIME_INFO).is_file():
        file = read_text(path.with_name(_RUNTIME_INFO))
        chain = replace(chain, fixed_white=_constants(file.text), files={**chain.files, str(file.path): file.sha256})
    if "nmodel" in chain.columns and not chain.model_columns and path.with_name(_MODEL_LIST).exists():
        file = read_text(path.with_name(_MODEL_LIST))
        with damaged_if_failing(file.path, "restore it"):
            models = _model_columns(json.loads(visible(file.text)))
        chain = replace(chain, model_columns=models, files={**chain.files, str(file.path): file.sha256})
    return StoredChain(replace(chain, files={**chain.files, str(path): file_hash(path)}), burn)


def _white_among(stored: Mapping[str, Any]) -> dict[str, float]:
    return {key: float(value) for key, value in stored.items() if _WHITE_KEY.search(key) and value is not None}


def _constants(summary: str) -> dict[str, float]:
    """From enterprise's summary of its model, which has a line NAME:Constant=VALUE for each fixed parameter."""
    stated = re.findall(r"(\S+):Constant=(\S+)", summary)
    return _white_among({name: value for name, value in stated if is_number(value)})


def _model_columns(stored: Mapping[Any, Sequence[str]]) -> dict[int, list[str]]:
    return {int(model): [usual_key(name) for name in names] for model, names in stored.items()}


def chain_from_table(table: Any, source: str) -> Chain:
    """From a dictionary of arrays, a structured array, or a table of astropy, pandas or Arrow."""
    if isinstance(table, np.ndarray):
        names = table.dtype.names
    else:
        names = getattr(table, "column_names", None) or (table.keys() if hasattr(table, "keys") else None)
    if names is None:
        raise InputError(
            f"`chain` is a {type(table).__name__} without named columns; give a path, a dictionary of arrays, a table "
            "or a data frame"
        )
    names = list(names)
    require(len(set(names)) == len(names), f"{source}: a parameter is named twice; correct the names")
    columns, notes = dict[str, Array](), []
    for written in names:
        name, values = usual_key(str(written)), _as_numbers(table[written])
        if values is None:
            require(not is_noise_entry(name), f"{source}: {written} is not a column of numbers; correct it")
            notes.append(Note("ignored", "", f"the chain's {written}, which is not a column of numbers"))
            continue
        if values.ndim > 1 and re.search("log10_rho|orb_elements", name) and not name[-1].isdigit():
            own = {f"{name}_{index}": values[..., index].ravel() for index in range(values.shape[-1])}
        else:
            own = {name: values.ravel()}  # any leading axis runs over a sampler's parallel chains
        require(not own.keys() & columns.keys(), f"{source}: {written} is there twice; keep one")
        columns |= own

    def stored(pattern: re.Pattern[str]) -> Array | None:
        return next((values for name, values in columns.items() if pattern.fullmatch(name)), None)

    return Chain(
        columns,
        source,
        notes=tuple(notes),
        log_likelihoods=stored(_LOG_LIKELIHOOD),
        log_posteriors=stored(_LOG_POSTERIOR),
        chain_numbers=columns.get("chain"),
    )


def _as_numbers(column: Any) -> Array | None:
    """A masked value becomes NaN, which is refused if that column is used."""
    values = np.asarray(column)
    if values.dtype == object and values.ndim:  # a list in each row, or a data frame's mixed column
        try:
            values = np.array(values.tolist(), dtype=float)
        except (TypeError, ValueError):
            return None
    if not values.ndim or values.dtype.kind not in "fiub":
        return None
    return np.where(np.ma.getmaskarray(column), np.nan, values) if np.ma.isMaskedArray(column) else values


def _from_matrix(path: Path, names: Sequence[str], values: Array) -> Chain:
    require(len(set(names)) == len(names), f"{path}: a parameter is named twice; correct the names")
    require(
        values.ndim == 2 and values.shape[1] in (len(names), len(names) + _PTMCMC_TRAILING_COLUMNS),
        f"{path}: {len(names)} names do not fit {values.shape[-1]} columns; give the names that belong to this chain",
    )
    chain = chain_from_table(dict(zip(names, values.T, strict=False)), str(path))
    if values.shape[1] == len(names):
        return chain
    return replace(chain, log_posteriors=values[:, len(names)], log_likelihoods=values[:, len(names) + 1])


def _names_beside(path: Path) -> Path:
    listed = [path.with_name(name) for name in ("pars.txt", "params.txt", "pars.npy")]
    return next(filter(Path.is_file, listed), listed[0])


def _named_by_pars(path: Path, values: Array) -> Chain:
    if (listing := _names_beside(path)).suffix == ".npy":
        try:
            names = np.load(listing, allow_pickle=False).astype(str).ravel().tolist()
        except (OSError, ValueError, EOFError, AttributeError) as error:
            raise InputError(
                f"{listing} is no plain array of names ({one_line(error)[:100]}); write them to pars.txt"
            ) from None
    else:
        names = visible(read_text(listing).text).split()
    return replace(_from_matrix(path, names, values), files={str(listing): file_hash(listing)})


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


def _by_row(chain: Chain, stored: Mapping[str, Any] | None) -> dict[str, Any]:
    """Earlier releases stored none of these, but always put one chain's rows after another's."""
    if stored is None:
        length = -(-len(chain) // chain.sampler.chains) or 1
        return {"chain_numbers": np.arange(len(chain)) // length} if chain.is_ours else {}
    found = {
        name: np.array(stored[name], int if name == "chain_numbers" else float) for name in BY_ROW if name in stored
    }
    return {name: values for name, values in found.items() if values.shape == (len(chain),)}


def chain_header(chain: Chain) -> dict[str, Any]:
    """All that a file of ours holds beside the columns."""
    version = format_version_for(term for own in (chain.sampler.terms or {}).values() for term in own)
    version = 4 if chain.sampler.white or "pattern" in chain.details else version
    by_row = {name: values for name in BY_ROW if (values := getattr(chain, name)) is not None}
    return {**stamp("chain", version), "details": chain.details, "notes": chain.notes, "by_row": by_row}


def _our_chain(path: Path, header: Any, columns: Mapping[str, Array]) -> Chain:
    check_stamp(header, "chain", path)
    with damaged_if_failing(path, "write it again"):
        notes = tuple(Note.from_stored(note) for note in header["notes"])
        chain = Chain(columns, str(path), dict(header["details"]), notes=notes)
        return replace(chain, **_by_row(chain, header.get("by_row")))


def _read_npz(path: Path) -> Chain:
    header, arrays = read_arrays(path)
    if header is not None:
        return _our_chain(path, header, arrays)
    names = next((arrays[key] for key in ("names", "pars", "params") if key in arrays), None)
    values = next((arrays[key] for key in ("chain", "samples", "values") if key in arrays), None)
    if names is not None and values is not None:
        return _from_matrix(path, names.astype(str).tolist(), values)
    if len(arrays) == 1 and (table := next(iter(arrays.values()))).dtype.names:
        arrays = {name: table[name] for name in table.dtype.names}
    elif len(arrays) == 1 and table.ndim == 2 and not common_key(next(iter(arrays))):
        return _named_by_pars(path, table)
    return chain_from_table(arrays, str(path))


def _read_core(path: Path) -> StoredChain:
    h5py = import_extra("h5py", "hdf5", "a la_forge core")
    try:
        with h5py.File(path, "r") as core:
            burn = int(core["metadata/burn"][()]) if "metadata/burn" in core else 0
            names, values = core["params"].asstr()[()].tolist(), core["chain"][()]
            listed = {model: own.asstr()[()].tolist() for model, own in core.get("param_dict", {}).items()}
            models = _model_columns(listed)
            header = json.loads(core[HEADER_IN_A_CORE][()]) if HEADER_IN_A_CORE in core else None
            summary = next(
                (core[key].asstr()[()] for key in ("metadata/runtime_info", "runtime_info") if key in core), ""
            )
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is not a readable la_forge core ({one_line(error)[:100]}); save it again") from None
    if header is not None:
        columns = dict(zip(names[:-_PTMCMC_TRAILING_COLUMNS], np.ascontiguousarray(values.T), strict=False))
        return StoredChain(_our_chain(path, header, columns), burn)
    return StoredChain(
        replace(
            _from_matrix(path, names, values), model_columns=models, fixed_white=_constants(" ".join(np.ravel(summary)))
        ),
        burn,
    )
