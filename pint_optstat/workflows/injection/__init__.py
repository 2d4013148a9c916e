"""Signals into par and tim files, feather files or PINT's TOAs, and the record of what went in."""
