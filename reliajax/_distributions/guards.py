"""Checks of an argument that must be a distribution, univariate or multivariate."""

from reliajax._core.checks import brief
from reliajax._distributions.base import Distribution
from reliajax._distributions.methods import require_values
from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders
from reliajax._model.holes import require_no_holes
from reliajax._model.parametric import Parametric


def require_filled(dist: object) -> None:
    """Raise unless `dist` is a distribution with no holes. It may depend on covariates."""
    require_no_holes(_checked(dist))


def require_distribution(dist: object) -> None:
    """As `require_filled`, and no parameter may depend on covariates."""
    require_values(_checked(dist))


def _checked(dist: object) -> Parametric:
    if not isinstance(dist, Distribution | MultivariateNuBirnbaumSaunders):
        raise ValueError(
            "expected a distribution, such as rj.Weibull(2.0, 100.0) or a fit's .dist; "
            f"got {brief(dist)}"
        )
    return dist
