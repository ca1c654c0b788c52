"""S(x) = (1 + θx/(1 + θ))·e^(−θx)."""

from reliajax._distributions.families.exponential_erlang import ExponentialErlang


class Lindley(ExponentialErlang):
    """Lindley's mixture of an exponential distribution and a gamma distribution of shape 2.

    S(x) = (1 + θx/(1 + θ))·e^(−θx).

    The support is [0, ∞). SciPy has no equivalent. There is no scale parameter, so a fit depends on
    the unit of time.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        theta: θ, the rate of both parts, and the odds of the exponential one. Positive.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Lindley(theta=0.5).sf(3.0)), 4)
        0.4463
    """

    _stages = 2
