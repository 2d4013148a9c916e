"""Several data releases as one array: array files, merging, and repeated observations."""
