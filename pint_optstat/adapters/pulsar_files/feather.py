"""The feather files of enterprise and discovery."""

import io
import json
import os
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...data.flags import FlagColumn, Flags
from ...data.pulsar import DMMeasurements, Pulsar
from ...inference.fit.array_fit import NoiseFit, model_of
from ...noise.model import NoiseModel
from ...support.errors import InputError, Note, one_line, require
from ...support.storage import atomic_file, check_stamp, plain, stamp
from ...support.types import Array
from ..noise_files.writing import dictionary_from_model
from ..text_files.lines import parse_number
from .arrow import arrow_feather, read_table
from .enterprise import EARTH, UNKNOWN_DISTANCE, from_enterprise

_REQUIRED = ("toas", "toaerrs", "residuals", "freqs", "backend_flags", "Mmat_0")
_KEPT_ORIGIN = ("ephemeris", "clock", "spin_frequency", "spin_derivative", "spin_epoch")


def _matrix(table: Any, prefix: str) -> Array | None:
    names = [name for name in table.column_names if re.fullmatch(rf"{prefix}_\d+", name)]
    names.sort(key=lambda name: int(name.rsplit("_", 1)[1]))
    return np.array([table[name].to_numpy() for name in names], dtype=float).T if names else None


def _coded(table: Any, column: str, name: str) -> FlagColumn:
    coded = table[column].combine_chunks().dictionary_encode(null_encoding="encode")
    values = ["" if text is None else text for text in coded.dictionary.to_pylist()]
    return FlagColumn(name, np.array(values, dtype=str), coded.indices.to_numpy().astype(np.int32))


def shifted_feather(path: Path, shift: Array, dm_shift: Array, rows: Array | None = None) -> bytes:
    """The file with its residuals and wideband DMs moved, and all else as it was."""
    table = read_table(path) if rows is None else read_table(path).take(rows)
    import pyarrow

    moved: dict[str, Any] = {"residuals": table["residuals"].to_numpy() + shift}
    if dm_shift.any():
        moved["wideband_residuals"] = table["wideband_residuals"].to_numpy() + dm_shift
    if dm_shift.any() and "flags_pp_dm" in table.column_names:
        stated = zip(table["flags_pp_dm"].to_pylist(), dm_shift.tolist(), strict=True)
        moved["flags_pp_dm"] = [text and repr(parse_number(text, f"{path}: -pp_dm") + step) for text, step in stated]
    for name, values in moved.items():
        table = table.set_column(table.column_names.index(name), name, pyarrow.array(values))
    arrow_feather().write_feather(table, stream := io.BytesIO())
    return stream.getvalue()


def _is_ours(path: Path) -> bool:
    try:
        return b'"pint_optstat"' in (read_table(path).schema.metadata or {}).get(b"json", b"")
    except InputError:
        return False


def read_feather(path: Path, *, fix_position: bool) -> Pulsar:
    table = read_table(path)
    missing = [name for name in _REQUIRED if name not in table.column_names]
    require(not missing, f"{path} lacks the columns {', '.join(missing)}; give a pulsar file in enterprise's layout")
    try:
        pulsar = _convert(table, json.loads(table.schema.metadata[b"json"]), fix_position)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged in its columns or metadata ({one_line(error)[:100]}); write it again"
        ) from None
    return replace(pulsar, origin=replace(pulsar.origin, timing="feather"))


def _convert(table: Any, metadata: dict[str, Any], fix_position: bool) -> Pulsar:
    def column(name: str) -> Any:
        if name in names and name in ("backend_flags", "telescope"):
            coded = _coded(table, name, name)
            return coded.values[coded.codes]
        return table[name].to_numpy() if name in names else None

    names, dm, earth = table.column_names, None, _matrix(table, f"planetssb_{EARTH}")
    if "wideband_residuals" in table.column_names:
        rows = np.flatnonzero(np.isfinite(column("wideband_residuals")))
        design: Any = _matrix(table, "wideband_design")
        dm = DMMeasurements(rows, column("wideband_residuals")[rows], column("wideband_errors")[rows], design[rows])
    stored = SimpleNamespace(
        **{
            name: column(name)
            for name in ("toas", "stoas", "toaerrs", "residuals", "freqs", "backend_flags", "telescope")
        },
        name=str(metadata["name"]),
        pos=metadata["pos"],
        fitpars=metadata.get("fitpars"),
        pdist=metadata.get("pdist") or metadata.get("_pdist"),
        noisedict=dict(metadata.get("noisedict") or {}),
        Mmat=_matrix(table, "Mmat"),
        pos_t=_matrix(table, "pos_t"),
        flags=Flags(_coded(table, name, name[6:]) for name in names if name.startswith("flags_")),
        sunssb=_matrix(table, "sunssb"),
        planetssb=None if earth is None else np.broadcast_to(earth[:, None], (len(earth), EARTH + 1, earth.shape[1])),
        dm_measurements=dm,
    )
    pulsar = from_enterprise(stored, fix_position=fix_position)
    if ours := metadata.get("pint_optstat"):
        check_stamp(ours, "feather", "its metadata")
        notes = [Note.from_stored(note) for note in ours["notes"]]
        kept = {key: ours.get(key) for key in _KEPT_ORIGIN}
        pulsar = replace(pulsar, origin=replace(pulsar.origin, **kept)).with_notes(*notes)
    return pulsar


def write_feather(pulsar: Pulsar, path: str | os.PathLike[str], noise: NoiseModel | NoiseFit | None = None) -> None:
    """Write the TOAs in order of time, as enterprise expects, with the pulsar's share of `noise`.

    The Sun's and the Earth's positions are kept. The other planets' stand as NaN, so that no model uses them unawares.
    A file that we did not write is never replaced.

    Args:
        pulsar: as `load` gives it.
        path: the file to write.
        noise: a noise model or a fit to store with it, the common process included.
    """
    feather, path = arrow_feather(), Path(path)
    require(
        not path.exists() or not path.stat().st_size or _is_ours(path),
        f"{path} exists and was not written by pint_optstat; choose another name",
    )
    import pyarrow

    ordered = pulsar.take(np.argsort(pulsar.times, kind="stable"))
    count, seen = len(ordered.times), ordered.observations
    columns: dict[str, Any] = {
        "toas": ordered.times,
        "stoas": ordered.times if seen is None else seen.times,
        "toaerrs": ordered.errors,
        "residuals": ordered.residuals,
        "freqs": ordered.frequencies,
        "backend_flags": ordered.backends.values[ordered.backends.codes],
        "telescope": np.full(count, "") if seen is None else seen.sites,
    }
    unknown = np.full(count, np.nan)
    columns |= {f"Mmat_{index}": values for index, values in enumerate(ordered.design_matrix.T)}
    columns |= {f"pos_t_{index}": values for index, values in enumerate(ordered.lines_of_sight.T)}
    columns |= {f"sunssb_{index}": unknown for index in range(6)}
    columns |= {f"planetssb_{planet}_{index}": unknown for planet in range(9) for index in range(6)}
    if sun := ordered.sun:
        columns |= {f"sunssb_{index}": np.zeros(count) for index in range(3, 6)}  # as enterprise has the velocity
        for prefix, vectors in (("sunssb", sun.sun), (f"planetssb_{EARTH}", sun.earth)):
            columns |= {f"{prefix}_{index}": values for index, values in enumerate(vectors.T)}
    columns |= {f"flags_{name}": values for name, values in ordered.flags.items() if name != "backend_flags"}
    if dm := ordered.dm:
        spread = np.full((count, 2 + dm.design_matrix.shape[1]), np.nan)
        spread[dm.rows] = np.column_stack([dm.residuals, dm.errors, dm.design_matrix])
        names = ["residuals", "errors", *(f"design_{index}" for index in range(dm.design_matrix.shape[1]))]
        columns |= {f"wideband_{name}": values for name, values in zip(names, spread.T, strict=True)}
    x, y, z = pulsar.position
    distance = (pulsar.origin.distance, pulsar.origin.distance_error) if pulsar.origin.distance else UNKNOWN_DISTANCE
    metadata = {
        "name": pulsar.name,
        "dm": None,
        "dmx": None,
        "pdist": distance,
        "_pdist": distance,
        "pos": pulsar.position,
        "phi": np.arctan2(y, x) % (2 * np.pi),
        "theta": np.arccos(z),
        "fitpars": pulsar.parameters,
        "setpars": [],
        "noisedict": dictionary_from_model(model_of(noise), [pulsar], "pulsar")
        if noise
        else pulsar.origin.noise_dictionary or {},
        "pint_optstat": {
            **stamp("feather"),
            **{key: getattr(pulsar.origin, key) for key in (*_KEPT_ORIGIN, "notes", "files")},
        },
    }
    table = pyarrow.Table.from_pydict(
        {name: np.ascontiguousarray(values) for name, values in columns.items()},
        metadata={"json": json.dumps(plain(metadata))},
    )
    with atomic_file(path) as scratch:
        feather.write_feather(table, str(scratch))
