"""The only code that imports PINT."""
