"""Pulsars that another tool has already timed: feather and HDF5 files, and enterprise and libstempo objects."""
