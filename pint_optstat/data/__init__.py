"""A pulsar's data, and the sky, correlation patterns and units that every layer shares."""

from . import scalar_transverse as scalar_transverse
