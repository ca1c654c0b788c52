"""S(x) = 1/(1 + exp((x − mu)/sigma))."""

from reliajax._distributions.families.location_scale import LocationScale
from reliajax._distributions.families.standard import LOGISTIC


class Logistic(LocationScale):
    """The logistic distribution.

    S(x) = 1/(1 + exp((x − mu)/sigma)).

    The support is the real line. In SciPy it is `logistic(mu, sigma)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        mu: The mean. Any real number, in the unit of time.
        sigma: The scale, which is √3/π standard deviations. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Logistic(mu=1000.0, sigma=400.0).sf(500.0)), 4)
        0.7773
    """

    _standard = LOGISTIC
