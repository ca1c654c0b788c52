"""Checking a model against its data, and against other models."""
