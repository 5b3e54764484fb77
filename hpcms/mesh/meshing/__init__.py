"""From a vessel's surface to quadratic tetrahedra, with layers along the wall."""
