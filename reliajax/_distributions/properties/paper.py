"""Probability paper: the scales on which a family's CDF is a straight line."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.gumbel_ii import GumbelII
from reliajax._distributions.families.inverse_weibull import InverseWeibull
from reliajax._distributions.families.largest_extreme_value import LargestExtremeValue
from reliajax._distributions.families.logistic import Logistic
from reliajax._distributions.families.loglogistic import LogLogistic
from reliajax._distributions.families.lognormal import LogNormal
from reliajax._distributions.families.normal import Normal
from reliajax._distributions.families.standard import LARGEST_EXTREME, LOGISTIC, NORMAL


class Paper(NamedTuple):
    name: str
    height: Callable[[Array], Array]  # the ordinate, as a function of the log cumulative hazard


_PAPERS: dict[tuple[type[Distribution], ...], Paper] = {
    (LogNormal, Normal): Paper("normal", NORMAL.quantile),
    (LogLogistic, Logistic): Paper("logistic", LOGISTIC.quantile),
    (InverseWeibull, GumbelII, LargestExtremeValue): Paper(
        "largest extreme value", LARGEST_EXTREME.quantile
    ),
}


def paper_for(dist: Distribution) -> Paper:
    """The family's own paper. One that has none takes the Weibull's, on which it curves."""
    own = (paper for families, paper in _PAPERS.items() if isinstance(dist, families))
    return next(own, Paper("Weibull", lambda log_h: log_h))
