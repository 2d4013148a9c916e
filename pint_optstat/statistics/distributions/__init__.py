"""How the statistic is distributed without and with a background."""
