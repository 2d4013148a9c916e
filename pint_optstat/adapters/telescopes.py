"""Which of the many codes for observatories are one telescope: ao, arecibo and 3, or eff and effix.

The list is PINT's, read as data, since importing PINT takes seconds and pulsars from feather files do without it.
"""

import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..support.types import Array

_OFF_THE_GROUND = {
    "geocenter": ("coe", "geo", "geocentre", "geo_nogps", "0", "o"),
    "barycenter": ("bat", "ssb", "bary", "barycentre", "@"),
}
_SAME_PLACE_METRES = 2000.0  # PINT and tempo2 put the GMRT 750 m apart


@cache
def _sites() -> dict[str, Any]:
    package = find_spec("pint")
    assert package is not None and package.origin is not None
    return json.loads(Path(package.origin).with_name("data").joinpath("runtime/observatories.json").read_bytes())


def _codes(name: str) -> list[str]:
    site = _sites()[name]
    codes = [name, *site.get("aliases", ()), site.get("tempo_code"), site.get("itoa_code")]
    return [code.lower() for code in codes if code]


@cache
def names_of_site(code: str) -> tuple[str, ...]:
    """Every spelling of one site, in lower case. Two clocks at one telescope are two sites."""
    spellings = [*map(_codes, _sites()), *([name, *codes] for name, codes in _OFF_THE_GROUND.items())]
    return tuple(next((each for each in spellings if code.strip().lower() in each), [code.strip().lower()]))


@cache
def _telescope_by_code() -> dict[str, str]:
    """Sites at one place, which differ only in their backend or clock, all get the first one's name."""
    sites = _sites()
    places = np.array([site["itrf_xyz"] for site in sites.values()], dtype=float)
    first_nearby = np.argmax(np.linalg.norm(places[:, None] - places, axis=2) < _SAME_PLACE_METRES, axis=1)
    telescopes = {code: name for name, codes in _OFF_THE_GROUND.items() for code in (name, *codes)}
    for name, first in zip(sites, first_nearby, strict=True):
        telescopes |= dict.fromkeys(_codes(name), list(sites)[first])
    return telescopes


def telescopes_of(sites: Array) -> Array:
    """One name for each site code, the same for all codes of one telescope; empty for a code that is not known."""
    codes, code_of = np.unique(sites, return_inverse=True)
    return np.array([_telescope_by_code().get(code.strip().lower(), "") for code in codes.tolist()], dtype=str)[code_of]
