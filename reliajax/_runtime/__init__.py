"""Compiling, batching, precision and devices."""
