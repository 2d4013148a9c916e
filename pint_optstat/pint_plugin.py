"""Importing this registers `GWBackground` with PINT, so that its fitters allow for a gravitational-wave background."""

from .adapters.pint.plugin import GWBackground

__all__ = ["GWBackground"]
