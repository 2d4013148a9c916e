"""Noise chains from any sampler: their file formats, column names and model selection."""
