"""How unlikely the correlations are without a background."""
