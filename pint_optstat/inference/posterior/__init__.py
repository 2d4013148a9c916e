"""The one place that says what ln L and ln prior are. `Posterior` is its face, and the rest are its views."""
