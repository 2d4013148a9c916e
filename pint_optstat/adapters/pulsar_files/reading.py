"""Files that hold a whole pulsar with its residuals already computed: feather and HDF5."""

from dataclasses import replace
from pathlib import Path

from ...data.pulsar import Pulsar
from ...support.errors import Note, require
from ...support.types import Array
from ..options import LoadOptions
from ..text_files.lines import file_hash
from . import hdf5
from .feather import read_feather, shifted_feather


def _is_hdf5(path: Path) -> bool:
    return path.suffix.lower() in hdf5.SUFFIXES


def read_pulsar_file(path: Path, options: LoadOptions) -> Pulsar:
    kind = "an HDF5 file" if _is_hdf5(path) else "a feather file"
    require(
        not options.refit,
        f"{path}: {kind} holds no timing model to refit; leave out `refit=True` or give par and tim files",
    )
    read = hdf5.read_hdf5 if _is_hdf5(path) else read_feather
    pulsar = read(path, fix_position=options.fix_positions)
    pulsar = replace(pulsar, origin=replace(pulsar.origin, files={str(path): file_hash(path)}))
    if options.ephem is None or Path(options.ephem).name.upper() == (pulsar.origin.ephemeris or "").upper():
        return pulsar
    text = f"`ephem` has no effect on {kind}, whose residuals are fixed"
    return pulsar.with_notes(Note("warning", pulsar.name, text, "option"))


def shifted_pulsar_file(path: Path, shift: Array, dm_shift: Array, rows: Array | None = None) -> bytes:
    """The file's content with its residuals and any wideband DMs moved, and with only these `rows` of its TOAs."""
    return hdf5.shifted_hdf5(path, shift, rows) if _is_hdf5(path) else shifted_feather(path, shift, dm_shift, rows)
