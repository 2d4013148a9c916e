"""Priors, one file each. A line here registers one."""

from . import log_uniform as log_uniform
from . import normal as normal
from . import uniform_in_amplitude as uniform_in_amplitude
