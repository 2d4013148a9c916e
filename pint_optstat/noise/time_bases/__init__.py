"""Bases in time, one file each. A line here registers one."""

from . import knots as knots
