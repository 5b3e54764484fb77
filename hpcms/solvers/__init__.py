"""A time step's nonlinear and linear solvers."""
