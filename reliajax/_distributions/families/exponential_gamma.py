"""S(x) = (1 + θ + θx + (θx)²/2)·e^(−θx)/(1 + θ)."""

from reliajax._distributions.families.exponential_erlang import ExponentialErlang


class ExponentialGamma(ExponentialErlang):
    """An exponential law with weight θ/(1 + θ), else gamma of shape 3, both of rate θ = `theta`.

    It has no scale parameter, so a fit depends on the unit of time.
    """

    _stages = 3
