"""Bases in time, one file each. A line here registers one."""

from . import events as events
from . import knots as knots
