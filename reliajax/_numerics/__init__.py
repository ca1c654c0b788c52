"""Numerical methods, which know no statistics."""
