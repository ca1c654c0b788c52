"""Functions of a distribution to infer."""
