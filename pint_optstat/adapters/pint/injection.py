"""Add a simulated background to PINT's `TOAs` objects."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...conventions import Array
from ...simulation.background import Background
from ...simulation.synthesis import background_series
from ..timing_files.phase import check_still_connected
from .downloads import find_kernel
from .objects import from_pint
from .session import pint_session, using_kernel


def inject_toas(
    pairs: Sequence[tuple[Any, Any]], background: Background, *, seed: int, in_place: bool = False
) -> tuple[list[Any], list[Array]]:
    """For `(model, toas)` pairs, the TOAs with the background on top of their noise, and the series in seconds.

    The caller's TOAs change only with `in_place`, and then only once every pulsar has passed its checks.
    """
    pulsars = [from_pint(model, toas) for model, toas in pairs]
    series = background_series(pulsars, background, seed=seed)
    for pulsar in pulsars:
        check_still_connected(pulsar, series[pulsar.name])
    with pint_session(offline=False):
        kernels = [_kernel_of(toas) for _, toas in pairs]
        injected = [toas if in_place else copy.deepcopy(toas) for _, toas in pairs]
        for (model, _), toas, kernel, pulsar in zip(pairs, injected, kernels, pulsars, strict=True):
            with using_kernel(toas.ephem, kernel):
                _shift(model, toas, series[pulsar.name])
    return injected, [series[pulsar.name] for pulsar in pulsars]


def _kernel_of(toas: Any) -> Path:
    from pint.solar_system_ephemerides import loaded_ephems

    loaded = loaded_ephems.get(toas.ephem.lower())
    return Path(loaded) if isinstance(loaded, str | Path) else find_kernel(toas.ephem)


def _shift(model: Any, toas: Any, seconds: Array) -> None:
    from astropy import units

    toas.adjust_TOAs(seconds * units.s)
    # These are worked out on first use and kept, and `adjust_TOAs` leaves them as they were.
    stale = [name for name in ("alt", "tropo_delay", "ssb_obs_vel_ecl") if name in toas.table.colnames]
    toas.table.remove_columns(stale)
    if stale:
        copy.deepcopy(model).delay(toas)
