"""Correlation patterns that have parameters, one file each. A line here registers one."""

from . import series as series
from . import spline as spline
