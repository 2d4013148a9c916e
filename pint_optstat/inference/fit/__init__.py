"""Maximum-likelihood fits of the noise model."""
