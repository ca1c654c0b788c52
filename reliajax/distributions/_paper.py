"""Probability paper: the scales on which a family's CDF is a straight line."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from reliajax.distributions._family import Family
from reliajax.distributions.families._gumbel_ii import GumbelII
from reliajax.distributions.families._inverse_weibull import InverseWeibull
from reliajax.distributions.families._largest_extreme_value import LargestExtremeValue
from reliajax.distributions.families._logistic import Logistic
from reliajax.distributions.families._loglogistic import LogLogistic
from reliajax.distributions.families._lognormal import LogNormal
from reliajax.distributions.families._normal import Normal
from reliajax.distributions.families._standard_laws import LARGEST_EXTREME, LOGISTIC, NORMAL


class Paper(NamedTuple):
    name: str
    height: Callable[[Any], Array]  # of a log cumulative hazard


_PAPERS: dict[Any, Paper] = {
    (LogNormal, Normal): Paper("normal", NORMAL.quantile),
    (LogLogistic, Logistic): Paper("logistic", LOGISTIC.quantile),
    (InverseWeibull, GumbelII, LargestExtremeValue): Paper(
        "largest extreme value", LARGEST_EXTREME.quantile
    ),
}


def paper_for(dist: Family) -> Paper:
    """The family's own paper. One that has none takes the Weibull's, on which it curves."""
    own = (paper for families, paper in _PAPERS.items() if isinstance(dist, families))
    return next(own, Paper("Weibull", lambda log_h: log_h))
