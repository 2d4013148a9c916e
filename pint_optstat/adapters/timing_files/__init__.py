"""Par and tim text, with tempo2's meaning. Nothing here imports PINT."""
