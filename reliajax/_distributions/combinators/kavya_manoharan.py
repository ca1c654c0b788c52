"""F = e·(1 − e^−G)/(e − 1)."""

from reliajax._distributions.combinators.dus import Tilted


class KavyaManoharan(Tilted):
    """F = e·(1 − e^−G)/(e − 1), where G is the CDF of `base`. It adds no parameter."""

    _tilt = -1.0
