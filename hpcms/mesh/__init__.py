"""Vessels as plain arrays. Nothing here knows of cases, Firedrake or MPI."""
