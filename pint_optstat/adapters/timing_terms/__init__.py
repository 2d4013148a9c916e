"""The terms of a timing model that tempo2 defines otherwise than PINT, computed as tempo2 does."""
