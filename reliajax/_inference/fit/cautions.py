"""What is doubtful about a fit that did reach a maximum."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.multi_component import (
    MultiComponent,
    has_multiple_components,
)
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.starts.summaries import summary_for
from reliajax._likelihood.types import ModelLike
from reliajax._model.components import at_covariates, components_of
from reliajax._model.holes import members
from reliajax._model.parametric import hole_names
from reliajax._model.sample_summary import SampleSummary

# A component with no more failures than parameters can fit them exactly. Its failures are a sum
# of shares, so this margin rounds them to the nearest whole number.
_ROUNDING_MARGIN = 0.5


def cautions(model: ModelLike, dist: ModelLike, likelihoods: Likelihoods) -> list[str]:
    """For one concrete fit: a warning for each component that may fit a chance cluster."""
    if not may_be_doubtful(model):
        return []
    return [
        f"{path} accounts for only {failures:.1f} failures, with {n_parameters} parameters, so it "
        "may describe chance. Fix or share its shape, pass init=, or fit a simpler model"
        for path, failures, n_parameters in _components_that_can_narrow(model, dist, likelihoods)
        if _too_few(failures, n_parameters)
    ]


def is_doubtful(model: ModelLike, dist: ModelLike, likelihoods: Likelihoods) -> Array:
    """Whether one fit has any `cautions`, under a trace too. False if its estimates are NaN."""
    flags = [
        _too_few(failures, n_parameters)
        for _, failures, n_parameters in _components_that_can_narrow(model, dist, likelihoods)
    ]
    return jnp.any(jnp.array(flags, bool))


def may_be_doubtful(model: ModelLike) -> bool:
    return any(has_multiple_components(member) for _, member in members(model))


def _too_few(failures: Array, parameters: int) -> Array:
    return failures < parameters + _ROUNDING_MARGIN


def _components_that_can_narrow(
    model: ModelLike, dist: ModelLike, likelihoods: Likelihoods
) -> Iterator[tuple[str, Array, int]]:
    """The path, failures and free parameters of each that could close in on a few failures."""
    names = hole_names(model)
    for path, failures in _failures_by_component(dist, likelihoods).items():
        n_free = sum(name.startswith(f"{path}.") for name in names)
        if n_free > 1:  # With one free parameter, it cannot both move and narrow.
            has_free_weight = path.rpartition("components.")[0] + "weights" in names
            yield path, failures, n_free + has_free_weight


@jax.jit
def _failures_by_component(dist: ModelLike, likelihoods: Likelihoods) -> dict[str, Array]:
    """By path, how many failures each component accounts for, given when they happened."""
    by_path: dict[str, Array] = {}

    def visit(prefix: str, node: Distribution, summary: SampleSummary) -> None:
        children = components_of(node)
        if isinstance(node, MultiComponent):
            logs = at_covariates(node, summary.covariates)._log_failure_shares(summary.time)
            shares = jax.nn.softmax(jnp.stack(jnp.broadcast_arrays(*logs)), axis=0)
            counts = jnp.where(summary.failures > 0, shares, 0.0) @ summary.failures
            by_path.update({prefix + p: n for (p, _), n in zip(children, counts, strict=True)})
        for path, child in children:
            visit(f"{prefix}{path}.", child, summary_for(node, path, summary))

    for (prefix, member), likelihood in zip(members(dist), likelihoods, strict=True):
        if has_multiple_components(member):
            visit(prefix, member, likelihood.prepared(member).summary(member, None, alone=True))
    return by_path
