"""Making a `Vessel`: from a mesh and the roles of its groups, or built in."""
