"""Models of the wall: its slow fields, their rates, and the lumen's loss."""
