"""Posterior draws of the noise model, and tests of their convergence."""
