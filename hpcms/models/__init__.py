"""The fast models: the ODE, and the flow within a rigid wall."""
