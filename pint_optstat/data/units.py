"""Units and defaults that every layer shares. Times are seconds, angles radians, radio frequencies MHz."""

import math

DAY = 86400.0
YEAR = 365.25 * DAY
DEFAULT_GAMMA = 13 / 3
DEFAULT_RED_MODES = 30
REFERENCE_FREQUENCY = 1400.0
DISPERSION_CONSTANT = 1 / 2.41e-4  # s MHz² cm³/pc, rounded as every timing package rounds it
# A DM-noise amplitude in TempoNest's units, times this, is one in enterprise's.
TEMPONEST_DM_UNIT = math.sqrt(12) * math.pi * DISPERSION_CONSTANT / REFERENCE_FREQUENCY**2
