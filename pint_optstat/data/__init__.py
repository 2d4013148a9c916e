"""A pulsar's data, and the sky, correlation patterns and units that every layer shares."""
