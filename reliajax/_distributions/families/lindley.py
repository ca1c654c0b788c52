"""S(x) = (1 + θx/(1 + θ))·e^(−θx)."""

from reliajax._distributions.families.exponential_erlang import ExponentialErlang


class Lindley(ExponentialErlang):
    """S(x) = (1 + θx/(1 + θ))·e^(−θx), where θ is `theta`.

    It has no scale parameter, so a fit depends on the unit of time.
    """

    _stages = 2
