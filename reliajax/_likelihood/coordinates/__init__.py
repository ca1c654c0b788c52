"""The map between a model's holes and unconstrained coordinates."""
