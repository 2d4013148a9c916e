"""Each pulsar's noise from its own data and the common power. Nothing here sees a cross-correlation."""
