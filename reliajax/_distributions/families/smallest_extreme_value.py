"""S(x) = exp(−exp((x − mu)/sigma))."""

from reliajax._distributions.families.standard_laws import SMALLEST_EXTREME
from reliajax._distributions.families.transformed import LocationScale


class SmallestExtremeValue(LocationScale):
    """S(x) = exp(−exp((x − mu)/sigma)): the log of a Weibull life. SciPy's `gumbel_l`."""

    _standard = SMALLEST_EXTREME
