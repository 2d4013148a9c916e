"""Observatories by name, without PINT's fall-back to an online list."""

import difflib
import json
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ...support.errors import InputError


@cache
def _registry_names() -> dict[str, str]:
    from pint.observatory import Observatory

    known = Observatory.names_and_aliases()
    return {alias.lower(): name for name, aliases in known.items() for alias in aliases} | {
        name: name for name in known
    }


def site_name(code: str, where: str) -> str:
    if code.lower() not in _registry_names():
        _registry_names.cache_clear()  # the user may have registered the site since
    try:
        return _registry_names()[code.lower()]
    except KeyError:
        near = difflib.get_close_matches(code.lower(), _registry_names(), 1, 0.75)
        hint = f"if it is {_registry_names()[near[0]]}, write that; else " if near else ""
        raise InputError(
            f"{where}: unknown observatory {str(code)!r}; {hint}use a code that PINT knows, or define it "
            "through PINT_OBS_OVERRIDE"
        ) from None


def sites_registered_by_user() -> list[str]:
    """A description of each observatory that this process has added to PINT's list, or put in the place of one."""
    if "pint.observatory.topo_obs" not in sys.modules:  # then there are none, and a cached run is spared the import
        return []
    from pint.observatory import Observatory, topo_obs

    listed = {}
    for path in filter(None, (topo_obs.observatories_json, os.environ.get("PINT_OBS_OVERRIDE"))):
        with suppress(OSError, ValueError):
            listed |= {name.lower(): site for name, site in json.loads(Path(path).read_bytes()).items()}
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
