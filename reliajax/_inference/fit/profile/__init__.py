"""The profile likelihood of a quantity."""
