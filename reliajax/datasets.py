"""Published data sets.

>>> rj.datasets.load("ball_bearings")
LifeData(23 units: 23 failed; Complete(n=23))
"""

from reliajax._io.datasets import credit, load, names

__all__ = ["credit", "load", "names"]
