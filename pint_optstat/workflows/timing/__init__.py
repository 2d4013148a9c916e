"""Timing solutions: fitting, testing and vetting one, and joining those of several releases."""
