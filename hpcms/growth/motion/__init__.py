"""How the growth moves the wall."""
