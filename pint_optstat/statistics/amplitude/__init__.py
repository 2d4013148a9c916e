"""How loud the background is."""
