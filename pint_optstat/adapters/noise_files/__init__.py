"""Noise dictionaries, par-file noise, chains, and the arrays' noise models."""
