"""Chains of noise draws: saving ours, loading any, and choosing their rows."""

import io
import itertools
import os
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...inference.chain import Chain
from ...noise.parameters import unnumbered
from ...support.errors import InputError, Note, require
from ...support.phrases import some_of
from ...support.storage import atomic_file, atomic_folder, check_stamp, pack_arrays, read_arrays
from ...support.types import Array, PathLike
from ..noise_files.keys import BOOKKEEPING
from .exports import ceffyl_files_of, core_bytes
from .formats import StoredChain, chain_from_table, chain_header, read_chain_file

ChainSource = Chain | PathLike | Mapping[str, Any] | Any
"""A chain, its path, or a table in memory."""

_OTHER_FORMATS = (
    ".csv",
    ".tsv",
    ".txt",
    ".ecsv",
    ".json",
    ".npy",
    ".feather",
    ".parquet",
    ".h5",
    ".hdf5",
    ".fits",
    ".nc",
)
_PTMCMC_FILES = ("chain_1.txt", "chain_1.0.txt", "chain_1.txt.gz", "chain_1.0.txt.gz", "chain_1.npz", "chain_1.0.npz")


def save_chain(chain: Chain, path: PathLike, *, format: Literal["npz", "la_forge", "ceffyl"] | None = None) -> None:
    """Write a chain: by default as an npz file with one array for each parameter, which numpy alone can read.

    An earlier npz chain of ours at that path is moved aside, and any other file is refused.

    Args:
        chain: from `sample_noise`, `load_chain` or an `Analysis`.
        path: the file to write, or for ceffyl a new folder.
        format: "la_forge" writes an HDF5 core, as a name that ends in .core does. "ceffyl" writes the densities of a
            free spectrum.
    """
    path = Path(path)
    require(format in (None, "npz", "la_forge", "ceffyl"), f"`format` is {format!r}; choose npz, la_forge or ceffyl")
    require(
        format or path.suffix.lower() not in _OTHER_FORMATS,
        f"{path}: a chain is saved as .npz, or as .core for la_forge; for a table of its draws, use "
        "chain.to_table().write(path)",
    )
    if format == "ceffyl":
        with atomic_folder(path) as folder:
            for name, content in ceffyl_files_of(chain).items():
                (folder / name).write_bytes(content)
        return
    if format == "la_forge" or (format is None and path.suffix == ".core" and not is_our_chain(path)):
        require(not os.path.lexists(path), f"{path} exists, and a core is never replaced; choose another name")
        with atomic_file(path) as scratch:
            scratch.write_bytes(core_bytes(chain))
        return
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
    pack_arrays(stream := io.BytesIO(), chain_header(chain), chain.columns)
    return stream.getvalue()


def _same_columns(first: Mapping[str, Array], second: Mapping[str, Array]) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)


def is_our_chain(path: Path) -> bool:
    try:
        check_stamp(read_arrays(path)[0], "chain", path)
    except InputError:
        return False
    return True


def load_chain(path: ChainSource, *, burn: float | None = None, nmodel: int | None = None) -> Chain:
    """Read a chain of noise draws.

    Args:
        path: our chain, a PTMCMC folder, a feather or npz table, or an HDF5 la_forge core. It may also be a table in
            memory: a dictionary of arrays, an astropy table or a data frame, with enterprise's names for its columns.
        burn: drops a fraction (below 1) or a number of the first rows. By default only a core's own burn-in goes.
        nmodel: keeps the rows and the parameters of this model in a model-selection chain.

    Returns:
        The draws. `chain["gw_log10_A"]` is a column, and `chain.notes` tells what was dropped or is in doubt.
    """
    if isinstance(path, Chain):
        chain = path if burn is None else without_burn_in(path, burn)
        return chain if nmodel is None else of_one_model(chain, nmodel)
    if isinstance(path, str | os.PathLike):
        chain, stored_burn = _read_file_or_folder(Path(path).expanduser())
    else:
        chain, stored_burn = chain_from_table(path, "the chain in memory"), 0
    require(
        len({np.shape(column) for column in chain.columns.values()}) == 1,
        f"{chain.source}: the columns differ in length or are missing; give one value of each for every draw",
    )
    if burn is None and not (stored_burn or chain.is_ours):
        chain = chain.with_notes(Note("info", "", "no burn-in is dropped from the chain; see `burn`", "burn-in"))
    if len(chain):
        chain = without_burn_in(chain, stored_burn if burn is None else burn)
    return chain if nmodel is None else of_one_model(chain, nmodel)


def _read_file_or_folder(path: Path) -> StoredChain:
    require(path.exists(), f"{path}: no such chain; check the path")
    if not path.is_dir():
        return read_chain_file(path)
    named = [path / name for name in ("chain.npz", *_PTMCMC_FILES) if (path / name).is_file()]
    require(named, f"{path} holds no chain.npz or chain_1.txt; give the chain's folder or file")
    stored = read_chain_file(named[0])
    if named[0].name == "chain.npz":
        return stored
    notes = [
        Note("warning", "", f"{other} is not used, only {named[0].name} beside it", "chain") for other in named[1:]
    ]
    return stored._replace(chain=replace(stored.chain, source=str(path)).with_notes(*notes))


def without_burn_in(chain: Chain, burn: float) -> Chain:
    """Drop the first rows, and warn if those that are left still start far below the posterior."""
    require(0 <= burn < np.inf, f"`burn` is {burn:g}; give a fraction below 1 or a number of rows")
    rows = int(burn * len(chain) if burn < 1 else burn)
    require(
        rows < len(chain),
        f"{chain.source}: a burn-in of {rows} rows leaves none of {len(chain)}; give a smaller `burn`",
    )
    if rows:
        notes = [note for note in chain.notes if note.topic != "burn-in"]
        notes.append(Note("info", "", f"the first {rows} rows of the chain are dropped as burn-in"))
        chain = replace(chain.take(slice(rows, None)), notes=tuple(notes))
    if _is_still_climbing(chain):
        remedy = "give a larger `burn`" if rows else "drop the burn-in with `burn=0.25`"
        return chain.with_notes(
            Note("warning", "", f"the chain's first rows lie far below its posterior; {remedy}", "burn-in")
        )
    return chain


def _is_still_climbing(chain: Chain) -> bool:
    if chain.is_ours:  # its warm-up is never stored
        return False
    heights = chain.log_likelihoods if chain.log_posteriors is None else chain.log_posteriors
    if heights is None or len(heights) <= 20:
        return False
    late = heights[len(heights) // 2 :]
    return bool(heights[0] < late.min() - 5 * late.std())


def of_one_model(chain: Chain, nmodel: int | None) -> Chain:
    """The rows of one model of a model-selection chain, and only the parameters which that model has.

    The rows of two models are no posterior of either, so a chain that has both needs a choice.
    """
    if "nmodel" not in chain.columns:
        if nmodel is None:
            return chain
        return chain.with_notes(
            Note("warning", "", "`nmodel` has no effect, as the chain has no such column", "option")
        )
    models = np.rint(chain["nmodel"])
    numbers, counts = np.unique(models[np.isfinite(models)], return_counts=True)
    present = ", ".join(f"{int(model)} ({count} rows)" for model, count in zip(numbers, counts, strict=True))
    if nmodel is None:
        require(len(numbers) == 1, f"{chain.source} holds the models {present}; choose one with `nmodel`")
        return _with_parameters_of(chain, int(numbers[0]))
    require(nmodel in models, f"{chain.source} has no rows of model {nmodel}, only of {present}; change `nmodel`")
    note = Note("info", "", f"the {np.sum(models == nmodel)} rows of model {nmodel} are used, of {len(chain)}")
    return _with_parameters_of(chain.take(models == nmodel).with_notes(note), nmodel)


def _with_parameters_of(chain: Chain, nmodel: int) -> Chain:
    """While the sampler is in one model, the parameters of the others wander over their priors."""
    if not chain.model_columns:
        text = (
            f"nothing says which parameters model {nmodel} has, so all columns are used, though any that it lacks only "
            "sample their prior; put the sampler's model_params.json beside the chain, or remove those columns"
        )
        return chain.with_notes(Note("warning", "", text, "chain"))
    require(nmodel in chain.model_columns, f"{chain.source}: its list of models lacks model {nmodel}; restore the list")
    own = set(chain.model_columns[nmodel])
    lacked = [name for name in chain.columns if not ({name, unnumbered(name)} & own or BOOKKEEPING.fullmatch(name))]
    if not lacked:
        return chain
    kept = {name: values for name, values in chain.columns.items() if name not in lacked}
    return replace(chain, columns=kept).with_notes(Note("info", "", f"model {nmodel} has no {some_of(lacked)}"))
