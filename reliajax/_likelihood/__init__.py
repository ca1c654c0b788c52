"""The objective that all inference sees, and the likelihood of each kind of data."""
