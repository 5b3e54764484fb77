"""Firedrake's meshes, spaces and kept assemblers, and all use of its private names."""
