"""Tests of whether the timing and noise models describe the data."""
