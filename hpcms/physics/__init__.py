"""Weak forms and boundary conditions."""
