"""Flows and pressures over a heartbeat, as plain arrays."""
