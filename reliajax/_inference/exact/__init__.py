"""Exact small-sample inference where only rates are unknown."""
