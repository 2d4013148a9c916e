"""Signals other than a background that all pulsars share: clock and ephemeris errors, and one binary."""
