"""Pulsars in the HDF5 "derivative file" format, in which NANOGrav publishes its 15-year data."""

import io
import re
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...data.flags import FlagColumn, Flags
from ...data.pulsar import Pulsar
from ...support.errors import InputError, import_extra, one_line, require
from ...support.types import Array
from ..text_files.lines import check_file
from .enterprise import EARTH, from_enterprise

SUFFIXES = (".hdf5", ".h5")
_FORMAT_NAME = "derivative_file"
_NEWEST_VERSION = (0, 6)
# enterprise's name for each dataset.
_NEEDED = {
    "toas": "TOAs in seconds",
    "toaerrs": "TOA uncertainties",
    "residuals": "Residuals",
    "freqs": "Radio frequencies",
    "Mmat": "Design matrix",
    "pos": "Pulsar sky position",
}
_OPTIONAL = {
    "stoas": "Raw TOAs in seconds",
    "pos_t": "Pulsar sky position as a function of time",
    "sunssb": "Sun positions",
    "pdist": "Estimated distance",
}


def _h5py() -> Any:
    return import_extra("h5py", "hdf5", "an HDF5 pulsar")


def _holds_a_pulsar(file: Any) -> bool:
    return file.attrs.get("format_name") in (_FORMAT_NAME, _FORMAT_NAME.encode())


def is_other_hdf5(path: Path) -> bool | None:
    """Whether a file is sound HDF5 of another kind, such as a chain beside the pulsars. None if h5py is missing."""
    if find_spec("h5py") is None:
        return None
    try:
        with _h5py().File(path, "r") as file:
            return not _holds_a_pulsar(file)
    except OSError:  # a damaged file is reported when it is read
        return False


def read_hdf5(path: Path, *, fix_position: bool) -> Pulsar:
    check_file(path)
    try:
        with _h5py().File(path, "r") as file:
            require(_holds_a_pulsar(file), f"its format_name is not {_FORMAT_NAME}, so it is no pulsar; check the path")
            _check_version(file.attrs.get("format_version"))
            missing = [name for name in ("Name", *_NEEDED.values()) if name not in file]
            require(not missing, f"it lacks the datasets {', '.join(missing)}; download it again")
            pulsar = from_enterprise(_as_enterprise(file), fix_position=fix_position)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, TypeError, ValueError, AttributeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not an HDF5 file ({one_line(error)[:100]}); restore it") from None
    return replace(pulsar, origin=replace(pulsar.origin, timing="hdf5"))


def _check_version(stated: Any) -> None:
    """Before 1.0 any minor version may change what a dataset means."""
    text = stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)
    numbers = re.match(r"(\d+)\.(\d+)", text)
    require(
        stated is None or (numbers and (int(numbers[1]), int(numbers[2])) <= _NEWEST_VERSION),
        f"its format_version is {text[:20]}, and this release knows those up to 0.{_NEWEST_VERSION[1]}; upgrade "
        "pint_optstat, or convert it to feather",
    )


def _as_enterprise(file: Any) -> SimpleNamespace:
    def texts(dataset: Any) -> FlagColumn:
        return FlagColumn.encode(dataset.name.rpartition("/")[2], np.ravel(dataset[()]))

    def strings(name: str) -> Any:
        column = texts(file[name]) if name in file else None
        return None if column is None else column.values[column.codes]

    numbers = {key: np.asarray(file[name][()], float) for key, name in (_NEEDED | _OPTIONAL).items() if name in file}
    flags, planets = Flags(map(texts, file.get("Flags", {}).values())), file.get("Planet positions")
    backends, parameters = flags.backends(len(numbers["toas"])), strings("Fit parameters")
    return SimpleNamespace(
        **numbers,
        planetssb=planets[:, : EARTH + 1, :3] if getattr(planets, "ndim", 0) == 3 else None,  # all would be slow
        name=str(strings("Name")[0]).strip(),
        fitpars=None if parameters is None else parameters.tolist(),
        telescope=strings("Telescope names"),
        flags=flags,
        backend_flags=backends.values[backends.codes],
    )


def shifted_hdf5(path: Path, shift: Array, rows: Array | None = None) -> bytes:
    """The file with its residuals moved by so many seconds, and all else as it was."""
    stream = io.BytesIO(path.read_bytes())
    with _h5py().File(stream, "r+") as file:
        if rows is not None:
            _keep_rows(file, rows)
        residuals = file[_NEEDED["residuals"]]
        residuals[...] = residuals[()] + shift
    return stream.getvalue()


def _keep_rows(file: Any, rows: Array) -> None:
    """Cut every dataset that has a row for each TOA."""
    count, names = len(file[_NEEDED["residuals"]]), list[str]()
    file.visit(names.append)
    for name in names:
        if (getattr(file[name], "shape", None) or ())[:1] == (count,):
            values, kind, attributes = file[name][()][rows], file[name].dtype, dict(file[name].attrs)
            del file[name]
            file.create_dataset(name, data=values, dtype=kind).attrs.update(attributes)
