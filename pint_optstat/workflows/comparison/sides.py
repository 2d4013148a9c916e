"""What each side of a comparison is, for a reader who has neither at hand."""

import os
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from ...data.pulsar import Pulsar, origins_of
from ...noise.model import NoiseModel


def _software(timing: str) -> str:
    if timing == "pint":
        return f"PINT {version('pint-pulsar')}"
    if timing == "tempo2":
        from ...adapters.tempo2.process import tempo2_version

        return f"tempo2 {tempo2_version()}"
    return f"residuals as stored ({timing})"


def describe_side(pulsars: Sequence[Pulsar], noise: NoiseModel) -> dict[str, Any]:
    origins = origins_of(pulsars)
    files = [path for origin in origins for path in list(origin.files)[:1]]
    mixed = len({os.path.isabs(path) for path in files}) > 1
    return {
        "place": os.path.commonpath(list(map(os.path.abspath, files)) if mixed else files) or "."
        if files
        else "memory",
        "pulsars": len(pulsars),
        "toas": sum(len(each.times) for each in pulsars),
        "software": [_software(timing) for timing in sorted({origin.timing for origin in origins})],
        **{key: sorted({getattr(origin, key) for origin in origins} - {None}) for key in ("ephemeris", "clock")},
        "noise": noise.describe(),
        "resources": {name: digest for origin in origins for name, digest in origin.resources.items()},
    }
