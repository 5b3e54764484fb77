"""Approximate inverses of a step's Jacobian."""
