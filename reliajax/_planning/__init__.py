"""Planning a test before it is run, from its expected Fisher information. Nothing is simulated."""
