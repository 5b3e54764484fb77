"""What a vessel's shape says: its openings, its centrelines and its lumen."""
