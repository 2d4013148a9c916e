"""The kinds of process that the search looks for, one file each. A line here registers one."""

# isort: off
from . import dispersion as dispersion
from . import scattering as scattering
from . import solar_wind as solar_wind
from . import annual as annual
from . import instruments as instruments
