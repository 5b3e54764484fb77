"""Growth laws, and the wall as they move it."""
