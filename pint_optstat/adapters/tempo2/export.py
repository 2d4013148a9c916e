"""The arrays that the plugin writes for one pulsar, in our units and axes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...data.flags import Flags, LineFlags
from ...data.pulsar import Observations, SunGeometry
from ...data.units import tdb_from_tcb
from ...support.types import Array

_LEADING_COLUMNS = 17
# Where tempo2's name for a site is not PINT's.
_SITE_NAMES = {"coe": "geocenter", "bat": "barycenter", "@": "barycenter", "nuppi": "ncyobs", "nanshan": "uao"}
_SITE_NAMES |= {"jbodfb": "jbdfb", "jboroach": "jbroach", "jboafb": "jbafb"}


class Export(NamedTuple):
    """The TOAs that tempo2 would fit. `dispersion` is the delay by the interstellar medium and the solar wind.

    `first_clocks` and `last_clocks` are the time scales that the first and the last of a TOA's corrections lead to.
    """

    about: dict[str, str]
    position: Array
    times: Array
    residuals: Array
    errors: Array
    frequencies: Array
    dispersion: Array
    seen: Observations
    sun: SunGeometry
    first_clocks: Array
    last_clocks: Array
    flags: Flags
    columns: dict[str, Array]


def read_export(folder: Path) -> Export:
    lines = (folder / "about").read_text(errors="replace").splitlines()
    about = {key: value for key, _, value in (line.partition(" ") for line in lines)}
    names = about["columns"].split()
    table = np.fromfile(folder / "numbers").reshape(-1, _LEADING_COLUMNS + len(names)).T
    site_times, times, residuals, errors, site_megahertz, hertz, dispersion, barycentred = table[:8]
    # With ecliptic coordinates in the par file, every vector is in those.
    angle = np.radians(float(about["obliquity"]) / 3600)
    to_icrs = np.array([[1, 0, 0], [0, np.cos(angle), np.sin(angle)], [0, -np.sin(angle), np.cos(angle)]])
    sun, earth, direction = (table[first : first + 3].T @ to_icrs for first in (8, 11, 14))
    position = np.array(about["position"].split(), dtype=float) @ to_icrs
    direction[barycentred == 0], sun[barycentred == 0] = position, np.nan
    rows = [line.split("\t") for line in (folder / "words").read_text(errors="replace").split("\n")[:-1]]
    sites = np.array([_SITE_NAMES.get(row[0].lower(), row[0].lower()) for row in rows], dtype=str)
    site_megahertz = np.where(site_megahertz > 0, site_megahertz, np.inf)
    return Export(
        about=about,
        position=position,
        times=tdb_from_tcb(times) if about["tcb"] == "1" else times,
        residuals=residuals,
        errors=errors * 1e-6,
        frequencies=np.where((barycentred != 0) & (hertz > 1), hertz / 1e6, site_megahertz),
        dispersion=dispersion,
        seen=Observations(sites, site_times, site_megahertz),
        sun=SunGeometry(sun, earth, direction),
        first_clocks=np.array([row[1].upper() for row in rows], dtype=str),
        last_clocks=np.array([row[2].upper() for row in rows], dtype=str),
        flags=Flags.of_lines([LineFlags(tuple(name[1:] for name in row[3:-1:2]), tuple(row[4::2])) for row in rows]),
        columns=_by_name(names, table[_LEADING_COLUMNS:]),
    )


def _by_name(names: list[str], columns: Array) -> dict[str, Array]:
    """A name that tempo2 gives to several columns gets a number from the second on."""
    named: dict[str, Array] = {}
    for index, (name, column) in enumerate(zip(names, columns, strict=True)):
        named[f"{name}_{names[: index + 1].count(name)}" if name in named else name] = column
    return named
