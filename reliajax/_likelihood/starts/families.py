"""The starts of any model, and the way in which a plain family gets them."""

import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax.typing import ArrayLike

from reliajax._distributions.base import Distribution
from reliajax._likelihood.starts.batches import crossed
from reliajax._likelihood.starts.covariates import with_covariate_models
from reliajax._likelihood.starts.guesses import guesses_for
from reliajax._likelihood.starts.rates import Dist, with_matching_rate
from reliajax._likelihood.starts.summaries import summary_for
from reliajax._model.parametric import Node, Parametric, hole_names, map_children, open_fields
from reliajax._model.sample_summary import SampleSummary


@functools.singledispatch
def starts(model: Parametric, summary: SampleSummary) -> Any:
    """The model with its holes filled: one start, or a batch of them along one axis, best first.

    A new kind of model registers its own.
    """
    raise NotImplementedError(f"{type(model).__name__} has no starting values")


def starts_if_open(model: Node, summary: SampleSummary) -> Node:
    """`starts`, but a component with no holes stays as it is."""
    return starts(model, summary) if hole_names(model) else model


@starts.register
def _of_family(model: Distribution, summary: SampleSummary) -> Distribution:
    """Components come first, then guesses, the rate's closed form, and covariate models."""

    def start_component(path: str, child: Parametric) -> Parametric:
        if not isinstance(child, Distribution):
            return child
        return starts(child, summary_for(model, path, summary))

    filled = map_children(model, start_component)
    guesses, wanted = guesses_for(model, summary), open_fields(model)
    own = {name: jnp.asarray(guesses[name]) for name in wanted if name in guesses}
    filled = crossed(filled, own)
    if model._rate_field in wanted and model._rate_field not in own:
        filled = with_matching_rate(filled, summary)
    return with_covariate_models(filled, model, summary)


def with_guesses(model: Dist, guesses: Mapping[str, ArrayLike], summary: SampleSummary) -> Dist:
    """Fill a combinator's own holes, when its components have none left."""
    wanted = open_fields(model)
    filled = model._replace(**{name: guesses[name] for name in wanted})
    if model._rate_field in wanted:
        filled = with_matching_rate(filled, summary)
    return with_covariate_models(filled, model, summary)
