"""Observatories by name, without PINT's fall-back to an online list."""

import difflib
import json
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ...data.pulsar import NoiseLine
from ...support.errors import InputError

# Codes that tempo2 has for a site that PINT knows by another, and codes that the two give to different sites.
_CODES_OF_TEMPO2 = {"c": "vla", "q": "jbdfb", "j": "jbmk3", "l": "darnhall", "n": "defford", "hob": "hobart"}
_DISPUTED_CODES = ("2", "6", "k", "p", "y", "lapalma")
# ITRF metres, where tempo2 2025.02 has a site elsewhere than PINT.
POSITIONS_IN_TEMPO2 = {
    "effelsberg": (4033949.5, 486989.4, 4900430.8),
    "fast": (-1668557.2, 5506838.5, 2744934.9),
    "gmrt": (1656342.30, 5797947.77, 2073243.16),
    **dict.fromkeys(("jodrell", "jbdfb", "jbroach", "jbafb"), (3822626.04, -154105.65, 5086486.04)),
}


@cache
def _registry_names() -> dict[str, str]:
    from pint.observatory import Observatory

    known = Observatory.names_and_aliases()
    return {alias.lower(): name for name, aliases in known.items() for alias in aliases} | {
        name: name for name in known
    }


def site_name(code: str, where: str, *, tempo2: bool = False) -> str:
    """PINT's name for the site that a code means, in a tim file for tempo2 or for PINT."""
    if tempo2 and code.lower() in _DISPUTED_CODES:
        raise InputError(
            f"{where}: site {str(code)!r} is {site_name(code, where)} to PINT and another place to tempo2; write the "
            "site's name, or use `timing='tempo2'`"
        )
    code = _CODES_OF_TEMPO2.get(code.lower(), code) if tempo2 else code
    if code.lower() not in _registry_names():
        _registry_names.cache_clear()  # the user may have registered the site since
    try:
        return _registry_names()[code.lower()]
    except KeyError:
        near = difflib.get_close_matches(code.lower(), _registry_names(), 1, 0.75)
        hint = f"if it is {_registry_names()[near[0]]}, write that; else " if near else ""
        raise InputError(
            f"{where}: unknown observatory {str(code)!r}; {hint}use a code that PINT knows, define it through "
            "PINT_OBS_OVERRIDE, or use `timing='tempo2'`"
        ) from None


def with_site_name(line: NoiseLine) -> NoiseLine:
    """A TEL selection with the name that the TOAs carry, so that reading the noise needs no PINT."""
    if len(line.fields) > 1 and line.fields[0].upper() == "TEL":
        return line._replace(fields=("TEL", site_name(line.fields[1], line.where), *line.fields[2:]))
    return line


def sites_registered_by_user() -> list[str]:
    """A description of each observatory that this process has added to PINT's list, or put in the place of one."""
    if "pint.observatory.topo_obs" not in sys.modules:  # then there are none, and a cached run is spared the import
        return []
    from pint.observatory import Observatory, topo_obs

    listed = _listed_sites(topo_obs.observatories_json) | _listed_sites(os.environ.get("PINT_OBS_OVERRIDE"))
    return [
        repr([name, _settings(site), site.aliases, site.clock_fmt, site.clock_dir])
        for name, site in sorted(Observatory._registry.items())
        if isinstance(site, topo_obs.TopoObs) and _settings(site) != _listed_settings(listed.get(name, {}))
    ]


def _settings(site: Any) -> list[Any]:
    place = [float(each.to_value("m")) for each in site.location.geocentric]
    return [place, list(site.clock_files), site.apply_gps2utc]


def _listed_settings(site: dict[str, Any]) -> list[Any]:
    files = site.get("clock_file") or []
    return [site.get("itrf_xyz"), [files] if isinstance(files, str) else files, site.get("apply_gps2utc", True)]


def _listed_sites(path: Any) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return {name.lower(): site for name, site in json.loads(Path(path).read_bytes()).items()}
    return {}


def is_where_pint_lists_it(site: Any) -> bool:
    from pint.observatory import topo_obs

    return bool(_settings(site)[0] == _listed_sites(topo_obs.observatories_json).get(site.name, {}).get("itrf_xyz"))
