"""The pulsar pairs' correlations, their covariance, and fits to them."""
