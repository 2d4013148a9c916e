"""The reduction to (X, Z) for many noise draws at once. Each trick here is tested against the plain engine."""
