"""The fluid's equations, and what is measured of their solution."""
