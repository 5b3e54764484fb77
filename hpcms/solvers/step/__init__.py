"""The nonlinear solve of one time step."""
