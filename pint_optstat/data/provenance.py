"""Versions and input hashes, for everything that the package writes."""

import platform
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from .. import __version__
from .pulsar import Pulsar, origins_of

_LIBRARIES = ("pint-pulsar", "astropy", "numpy", "scipy")


def provenance(
    pulsars: Iterable[Pulsar], options: Mapping[str, Any], *other_files: Mapping[str, str]
) -> dict[str, Any]:
    origins = origins_of(pulsars)
    files = [*(origin.files for origin in origins), *other_files]
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {
            "pint_optstat": __version__,
            "python": platform.python_version(),
            **{library: version(library) for library in _LIBRARIES},
        },
        "options": dict(options),
        **{
            key: sorted({getattr(origin, key) for origin in origins} - {None})
            for key in ("timing", "ephemeris", "clock")
        },
        "inputs": {path: digest for group in files for path, digest in group.items()},
        "resources": _by_name(each for origin in origins for each in origin.resources.items()),
    }


def _by_name(resources: Iterable[tuple[str, str]]) -> dict[str, str]:
    """A second file of one name, as from another clock folder, is "name (2)"."""
    named, seen = {}, Counter[str]()
    for name, digest in dict.fromkeys(resources):
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = digest
    return named
