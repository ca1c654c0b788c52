"""Refusing what a plot cannot show, before any figure is made."""

from reliajax._data.life_data import LifeData
from reliajax._distributions.base import Distribution
from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders
from reliajax._inference.bayes.posterior import Posterior
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import FitError, Status
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._model.holes import members


def require_single(subject: Fit | Posterior | Distribution | LifeData) -> None:
    if subject.batch_shape:
        raise ValueError(
            f"a plot shows one {type(subject).__name__}, not a batch: pick one, as in [0]"
        )


def require_good_fit(fit: Fit) -> None:
    """One fit that succeeded, of any kind of model."""
    if not isinstance(fit, Fit):
        raise ValueError(f"this plot takes the result of rj.fit, got {type(fit).__name__}")
    require_single(fit)
    if not fit.ok:
        status = Status(int(fit.status))
        raise FitError(f"{status}: there is nothing to plot: {fit.message}", status)


def require_life_data(fit: Fit) -> None:
    if any(isinstance(model, MultivariateNuBirnbaumSaunders) for _, model in members(fit.model)):
        raise ValueError(
            "plot one life of a multivariate fit: pass fit.dist.marginal(i) and its data"
        )
    life_tables(fit._likelihoods, "this plot")


def fitted_distributions(fit: Fit) -> list[Distribution]:
    """The life distribution of each sample, from one fit to life data that succeeded."""
    require_good_fit(fit)
    require_life_data(fit)
    return [dist for _, dist in members(fit.dist) if isinstance(dist, Distribution)]
