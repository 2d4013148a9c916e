"""Lists of binaries, from a CSV file as people save it or from a table in memory."""

import csv
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data.quantities import in_unit
from ...simulation.binaries import COLUMNS, DEFAULT_EPOCH, Binaries
from ...simulation.population import POPULATION_COLUMNS
from ...support.errors import InputError, Note, require
from ...support.types import Array, PathLike
from .lines import parse_number, read_text, visible

BinarySource = Binaries | PathLike | Mapping[str, Any] | Any
"""Binaries, the path of their CSV file, or a table in memory."""

_UNITS = dict.fromkeys(COLUMNS[:5], "deg") | {"frequency": "Hz", "chirp_mass": "solMass", "distance": "Mpc"}
_UNITS["weight"] = "binaries"
_UNIT_SPELLINGS = {
    "deg": r"deg(rees?)?|°",
    "Hz": "hz",
    "solMass": r"m_?(sun|sol|☉)|sol(ar)?[ _]?mass(es)?",
    "Mpc": "mpc",
    "binaries": "binaries|number|count|n",
}
_RANGES = dict.fromkeys(COLUMNS[:5], (-720.0, 720.0)) | {
    "dec": (-90.0, 90.0),
    "frequency": (1e-12, 1e-4),
    "chirp_mass": (1e3, 1e13),
    "distance": (1e-6, 1e7),
    "weight": (0.0, 1e15),
}
_HEADER_WITHIN = 50  # lines
_NAME_AND_UNIT = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?")


def load_binaries(
    source: BinarySource,
    *,
    epoch: float | None = None,
    pulsar_distance: float | Mapping[str, float] | None = None,
    pulsar_term: bool | None = None,
) -> Binaries:
    """Read a list of circular binaries, for `inject`, `inject_toas` or `simulate`.

    Args:
        source: a CSV file, a dictionary of arrays, an astropy table or a data frame. Its columns are `ra`, `dec`,
            `inclination`, `polarisation` and `phase` in degrees, the wave's `frequency` in Hz, the redshifted
            `chirp_mass` in solar masses and the luminosity `distance` in Mpc.
        epoch: the MJD at which each binary has its frequency and phase; by default 53000.
        pulsar_distance: in kpc, one for all pulsars or a dictionary by name. By default each pulsar's files give it,
            and else it is 1 kpc.
        pulsar_term: False leaves the Earth term alone.

    Returns:
        The binaries. Their `series(pulsars)` gives each pulsar's residuals in seconds.

    Examples:
        >>> binaries = load_binaries("binaries.csv", pulsar_distance={"J1909-3744": 1.15})
        >>> inject("release", None, binaries=binaries, seed=0, out="injected")
    """
    if isinstance(source, Binaries):
        binaries = source
    elif isinstance(source, str | os.PathLike):
        binaries = _read_csv(Path(source).expanduser())
    else:
        binaries = _from_table(source)
    _check_values(binaries)
    require(
        epoch is None or 30000 <= epoch < 100000,
        f"the binaries' epoch is {epoch}; give an MJD, such as {DEFAULT_EPOCH:.0f}",
    )
    if isinstance(pulsar_distance, Mapping):
        pulsar_distance = {name: _kiloparsecs(value) for name, value in pulsar_distance.items()}
    elif pulsar_distance is not None:
        pulsar_distance = _kiloparsecs(pulsar_distance)
    given: dict[str, Any] = {"epoch": epoch, "pulsar_distance": pulsar_distance, "pulsar_term": pulsar_term}
    return replace(binaries, **{name: value for name, value in given.items() if value is not None})


def read_population(path: Path) -> Binaries:
    """Rows without angles, each with the number of binaries that it stands for."""
    rows = _read_csv(path, POPULATION_COLUMNS)
    _check_values(rows)
    return rows


def _kiloparsecs(distance: Any) -> float:
    value = float(in_unit(distance, "kpc", "pulsar_distance"))
    require(0 < value <= 100, f"`pulsar_distance` is {value:g}; give it in kpc, above 0 and at most 100")
    return value


def _check_values(binaries: Binaries) -> None:
    require(len(binaries), f"{binaries.source} holds no binaries; give a row for each under the header")
    for name, values in binaries.columns.items():
        low, high = _RANGES[name]
        if not (good := (values >= low) & (values <= high)).all():
            row = int(np.argmin(good))
            raise InputError(
                f"{binaries.where(row)}: {name} is {values[row]:g}; give it in {_UNITS[name]}, from {low:g} to {high:g}"
            )


def _usual_name(heading: str) -> tuple[str, str]:
    """A column's name in our spelling, and any unit that follows it in brackets."""
    match = _NAME_AND_UNIT.fullmatch(heading.strip().lstrip("#").strip())
    name, unit = (match[1], match[2] or "") if match else (heading, "")
    return re.sub(r"[\s-]+", "_", name.lower()).replace("polarization", "polarisation"), unit.strip()


def _places(headings: Sequence[str], where: str, wanted: Sequence[str] = COLUMNS) -> tuple[dict[str, int], list[Note]]:
    """Which heading is each column's, and a note of the others."""
    places: dict[str, int] = {}
    for place, (name, unit) in enumerate(map(_usual_name, headings)):
        if name in wanted:
            require(places.setdefault(name, place) == place, f"{where}: the column {name} is there twice; keep one")
            require(
                not unit or re.fullmatch(_UNIT_SPELLINGS[_UNITS[name]], unit, re.IGNORECASE),
                f"{where}: {name} is in {unit}; convert it to {_UNITS[name]}",
            )
    missing = [name for name in wanted if name not in places]
    require(not missing, f"{where}: there is no column {', '.join(missing)}; the columns are {', '.join(wanted)}")
    others = [
        heading.strip() for place, heading in enumerate(headings) if heading.strip() and place not in places.values()
    ]
    return places, [Note("warning", "", f"the binaries' column {name} is not used", "option") for name in others]


def _from_table(table: Any) -> Binaries:
    names: Any = table.dtype.names if isinstance(table, np.ndarray) else getattr(table, "keys", lambda: None)()
    require(names is not None, f"`binaries` is a {type(table).__name__}; give a CSV file or a table with named columns")
    names = list(names)
    places, notes = _places(list(map(str, names)), "the binaries in memory")

    def numbers(name: str) -> Array:
        column = table[names[places[name]]]
        if getattr(column, "unit", None):
            column = in_unit(getattr(column, "quantity", column), _UNITS[name], name)
        return np.ma.filled(np.ma.atleast_1d(column).astype(float), np.nan)

    try:
        columns = np.broadcast_arrays(*map(numbers, COLUMNS))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            "the binaries' columns are not numbers, or differ in length; give one of each for every binary"
        ) from None
    return Binaries(dict(zip(COLUMNS, (np.array(each).ravel() for each in columns), strict=True)), notes=tuple(notes))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if '"' in line
        else line.split(delimiter)
    )


def _find_header(lines: Sequence[str], path: Path, wanted: Sequence[str]) -> tuple[int, str]:
    """The index of the line that names most columns, and the delimiter that splits it so."""

    def named(index: int, delimiter: str) -> int:
        return len({_usual_name(cell)[0] for cell in _cells(lines[index], delimiter)} & set(wanted))

    trials = [(index, delimiter) for index in range(min(len(lines), _HEADER_WITHIN)) for delimiter in ",;\t| "]
    best = max(trials, key=lambda trial: named(*trial), default=None)
    if best is None or named(*best) < 2:
        raise InputError(f"{path} has no header line; start it with {','.join(wanted)}")
    return best


def _read_csv(path: Path, wanted: Sequence[str] = COLUMNS) -> Binaries:
    file = read_text(path)
    lines = [visible(line).replace("\xa0", " ").replace("\u2212", "-").rstrip("\r\n") for line in file.lines]
    header, delimiter = _find_header(lines, path, wanted)
    headings = _cells(lines[header].lstrip("# "), delimiter)
    places, notes = _places(headings, f"{path} line {header + 1}", wanted)
    decimal_commas = delimiter != "," and any(re.search(r"\d,\d", line) for line in lines[header + 1 :])
    values, numbers = np.empty((len(lines), len(wanted))), list[int]()
    for number, line in enumerate(lines[header + 1 :], header + 2):
        cells = [cell.strip() for cell in _cells(line, delimiter)]
        if (
            not any(cells)
            or re.match(r"#(?![A-Z/0]+[!?]|N/A)", cells[0])
            or cells == [each.strip() for each in headings]
        ):
            continue
        where = f"{path} line {number}"
        require(
            len(cells) > max(places.values()) and not any(cells[len(headings) :]),
            f"{where} has {len(cells)} values under {len(headings)} headings; give one for each, with decimal points",
        )
        for column, name in enumerate(wanted):
            cell = cells[places[name]]
            require(
                not (decimal_commas and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell)),
                f"{where}: {name} is {cell} among decimal commas, so its point may mark thousands; write it without",
            )
            if decimal_commas and "." not in cell and cell.count(",") == 1:
                cell = cell.replace(",", ".")
            values[len(numbers), column] = parse_number(cell, f"{where}: {name}")
        numbers.append(number)
    columns = dict(zip(wanted, values[: len(numbers)].T.copy(), strict=True))
    return Binaries(
        columns, source=str(path), lines=numbers, files={os.path.abspath(path): file.sha256}, notes=tuple(notes)
    )
