"""Models of the signal, and what the data say of each."""
