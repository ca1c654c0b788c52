"""S(x) = exp(−exp((x − mu)/sigma))."""

from reliajax._distributions.families.location_scale import LocationScale
from reliajax._distributions.families.standard import SMALLEST_EXTREME


class SmallestExtremeValue(LocationScale):
    """Gumbel's distribution of minima, which the log of a Weibull life follows.

    S(x) = exp(−exp((x − mu)/sigma)).

    The support is the real line. In SciPy it is `gumbel_l(mu, sigma)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        mu: The mode. Any real number, in the unit of time.
        sigma: The scale, which is √6/π standard deviations. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.SmallestExtremeValue(mu=1000.0, sigma=400.0).sf(500.0)), 4)
        0.7509
    """

    _standard = SMALLEST_EXTREME
