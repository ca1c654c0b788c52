"""Pytree records, argument checks, warnings and printed tables."""
