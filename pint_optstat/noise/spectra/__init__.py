"""Spectra, one file each. A line here registers one."""

from . import broken as broken
from . import corner as corner
from . import free as free
from . import kernels as kernels
from . import power_law as power_law
from . import running as running
from . import turnover as turnover
