"""Estimating a run's errors, and meeting a requested accuracy."""
