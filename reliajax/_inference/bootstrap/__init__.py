"""Refits of new samples, and what they say about a quantity."""
