"""Move the TOAs of PINT's `TOAs` objects."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...support.types import Array
from .downloads import find_kernel
from .session import pint_session, using_kernel


def shift_toas(
    pairs: Sequence[tuple[Any, Any]], shifts: Sequence[Array], dm_shifts: Sequence[Array], *, in_place: bool
) -> list[Any]:
    """Each `(model, toas)` pair's TOAs, later by so many seconds, and with their wideband DMs higher by so much."""
    with pint_session(offline=False):
        kernels = [_kernel_of(toas) for _, toas in pairs]
        shifted = [toas if in_place else copy.deepcopy(toas) for _, toas in pairs]
        for (model, _), toas, kernel, seconds in zip(pairs, shifted, kernels, shifts, strict=True):
            with using_kernel(toas.ephem, kernel):
                _shift(model, toas, seconds)
        for toas, dms in zip(shifted, dm_shifts, strict=True):
            for row in dms.nonzero()[0].tolist():
                flags = toas.table["flags"][row]
                flags["pp_dm"] = repr(float(flags["pp_dm"]) + float(dms[row]))
    return shifted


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
