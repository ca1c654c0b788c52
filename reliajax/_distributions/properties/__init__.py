"""Moments, quantiles and other properties, computed for any distribution."""
