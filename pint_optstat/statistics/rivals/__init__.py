"""What else could explain the correlations, and who carries them."""
