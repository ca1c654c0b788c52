"""F(x) = exp(−exp(−(x − mu)/sigma))."""

from reliajax._distributions.families.location_scale import LocationScale
from reliajax._distributions.families.standard import LARGEST_EXTREME


class LargestExtremeValue(LocationScale):
    """Gumbel's distribution of maxima.

    F(x) = exp(−exp(−(x − mu)/sigma)).

    The support is the real line. In SciPy it is `gumbel_r(mu, sigma)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        mu: The mode. Any real number, in the unit of time.
        sigma: The scale, which is √6/π standard deviations. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.LargestExtremeValue(mu=1000.0, sigma=400.0).sf(500.0)), 4)
        0.9695
    """

    _standard = LARGEST_EXTREME
