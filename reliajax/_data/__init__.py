"""The tables that hold observations."""
