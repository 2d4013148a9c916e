"""What was read, and whether the timing and noise models describe it."""
