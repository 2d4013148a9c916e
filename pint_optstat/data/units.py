"""Units and defaults that every layer shares. Times are seconds, angles radians, radio frequencies MHz."""

import math
from typing import Any

DAY = 86400.0
YEAR = 365.25 * DAY
DEFAULT_GAMMA = 13 / 3
DEFAULT_RED_MODES = 30
REFERENCE_FREQUENCY = 1400.0
DISPERSION_CONSTANT = 1 / 2.41e-4  # s MHz² cm³/pc, rounded as every timing package rounds it
# A DM-noise amplitude in TempoNest's units, times this, is one in enterprise's.
TEMPONEST_DM_UNIT = math.sqrt(12) * math.pi * DISPERSION_CONSTANT / REFERENCE_FREQUENCY**2
TCB_PER_TDB = 1 + 1.550519768e-8
_TCB_ORIGIN = 43144.0003725 * DAY  # when the two time scales were set to differ by _TDB_AT_ORIGIN alone
_TDB_AT_ORIGIN = -6.55e-5
_TCB_GAIN = 1.550519768e-8  # L_B, the share of each second of TCB that TDB does not count


def tdb_from_tcb(times: Any) -> Any:
    return times - _TCB_GAIN * (times - _TCB_ORIGIN) + _TDB_AT_ORIGIN


def tcb_from_tdb(times: Any) -> Any:
    return times - _TDB_AT_ORIGIN + (times - _TDB_AT_ORIGIN - _TCB_ORIGIN) * (_TCB_GAIN / (1 - _TCB_GAIN))


SOLAR_MASS = 1.3271244e20 / 299792458.0**3  # seconds
KILOPARSEC = 3.0856775814913673e19 / 299792458.0  # seconds
