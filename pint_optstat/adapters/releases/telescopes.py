"""Which of the many codes for observatories are one telescope: ao, arecibo and 3, or eff and effix.

The list is PINT's, read as data, since importing PINT takes seconds and pulsars from feather files do without it.
"""

import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ...support.types import Array

_OFF_THE_GROUND = {
    "geocenter": ("coe", "geo", "geocentre", "geo_nogps", "0", "o"),
    "barycenter": ("bat", "ssb", "bary", "barycentre", "@"),
}
_SAME_PLACE_METRES = 2000.0  # PINT and tempo2 put the GMRT 750 m apart


@cache
def _telescope_by_code() -> dict[str, str]:
    """Sites at one place, which differ only in their backend or clock, all get the first one's name."""
    package = find_spec("pint")
    assert package is not None and package.origin is not None
    sites = json.loads(Path(package.origin).with_name("data").joinpath("runtime/observatories.json").read_bytes())
    places = np.array([site["itrf_xyz"] for site in sites.values()], dtype=float)
    first_nearby = np.argmax(np.linalg.norm(places[:, None] - places, axis=2) < _SAME_PLACE_METRES, axis=1)
    telescopes = {code: name for name, codes in _OFF_THE_GROUND.items() for code in (name, *codes)}
    for (name, site), first in zip(sites.items(), first_nearby, strict=True):
        codes = [name, *site.get("aliases", ()), site.get("tempo_code"), site.get("itoa_code")]
        telescopes |= {code.lower(): list(sites)[first] for code in codes if code}
    return telescopes


def telescopes_of(sites: Array) -> Array:
    """One name for each site code, the same for all codes of one telescope; empty for a code that is not known."""
    codes, code_of = np.unique(sites, return_inverse=True)
    return np.array([_telescope_by_code().get(code.strip().lower(), "") for code in codes.tolist()], dtype=str)[code_of]
