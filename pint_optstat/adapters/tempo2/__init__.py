"""Timing by the real tempo2, through a plugin that we compile against it."""
