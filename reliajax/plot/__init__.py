"""Plots, which need the `plot` extra.

Each draws on `ax`, or on a new figure if that is left out, and returns the Axes. No plot calls
`show` or changes matplotlib's settings.
"""

from reliajax.plot._curves import cdf, density, hazard, survival
from reliajax.plot._diagnostics import pp, qq, total_time_on_test
from reliajax.plot._likelihood import contour, profile
from reliajax.plot._posterior import posterior, trace
from reliajax.plot._probability import probability
from reliajax.plot._stress import life_stress, stress_strength
from reliajax.plot._study import study

__all__ = [
    "cdf",
    "contour",
    "density",
    "hazard",
    "life_stress",
    "posterior",
    "pp",
    "probability",
    "profile",
    "qq",
    "stress_strength",
    "study",
    "survival",
    "total_time_on_test",
    "trace",
]
