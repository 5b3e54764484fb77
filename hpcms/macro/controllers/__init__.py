"""The ways to advance the slow state. core/registry.py lists them."""
