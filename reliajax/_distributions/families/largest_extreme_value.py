"""F(x) = exp(−exp(−(x − mu)/sigma))."""

from reliajax._distributions.families.standard_laws import LARGEST_EXTREME
from reliajax._distributions.families.transformed import LocationScale


class LargestExtremeValue(LocationScale):
    """F(x) = exp(−exp(−(x − mu)/sigma)): Gumbel's law of maxima. SciPy's `gumbel_r`."""

    _standard = LARGEST_EXTREME
