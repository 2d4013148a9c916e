"""Add a simulated background to PINT's `TOAs` objects."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...simulation.background import Background
from ...simulation.signals import Signal
from ...support.types import Array
from ..text_files.binary_tables import BinarySource, load_binaries
from ..timing_files.phase import check_still_connected
from .downloads import find_kernel
from .objects import from_pint
from .session import pint_session, using_kernel


def inject_toas(
    pairs: Sequence[tuple[Any, Any]],
    background: Background | None,
    *,
    seed: int,
    in_place: bool = False,
    binaries: BinarySource | None = None,
) -> tuple[list[Any], list[Array]]:
    """Add a background, binaries or both to PINT's TOAs, on top of their noise.

    Args:
        pairs: each pulsar's `(model, toas)`.
        background: what to inject, or None for binaries alone.
        seed: of the background's realisation.
        in_place: change the caller's TOAs, and then only once every pulsar has passed its checks.
        binaries: a CSV file, a table, or what `load_binaries` gives.

    Returns:
        The new TOAs of each pulsar, and what was added to them in seconds.
    """
    pulsars = [from_pint(model, toas) for model, toas in pairs]
    series = Signal.of(background, None if binaries is None else load_binaries(binaries)).series(pulsars, seed=seed)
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
