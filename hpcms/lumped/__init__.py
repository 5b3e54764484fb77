"""The circuits behind the outlets, as ordinary differential equations on plain arrays."""
