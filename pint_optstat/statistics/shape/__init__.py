"""What the correlations look like on the sky."""
