"""What is doubtful about a fit that did reach a maximum."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.multi_component import (
    MultiComponent,
    has_multiple_components,
)
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.starts.summaries import summary_for
from reliajax._model.components import at_covariates, components_of
from reliajax._model.holes import members
from reliajax._model.parametric import hole_names
from reliajax._model.sample_summary import SampleSummary


def cautions(model: Any, dist: Any, likelihoods: Likelihoods) -> list[str]:
    """For one concrete fit: each component that may only trace a chance cluster of failures."""
    if not may_be_doubtful(model):
        return []
    return [
        f"{path} accounts for only {failures:.1f} failures, with {size} parameters, so it "
        "may describe chance. Fix or share its shape, pass init=, or fit a simpler model"
        for path, failures, size in _narrowable(model, dist, likelihoods)
        if _too_few(failures, size)
    ]


def is_doubtful(model: Any, dist: Any, likelihoods: Likelihoods) -> Array:
    """Whether one fit has any `cautions`, under a trace too. False if its estimates are NaN."""
    found = [
        _too_few(failures, size) for _, failures, size in _narrowable(model, dist, likelihoods)
    ]
    return jnp.any(jnp.array(found, bool))


def may_be_doubtful(model: Any) -> bool:
    return any(has_multiple_components(member) for _, member in members(model))


def _too_few(failures: Array, parameters: int) -> Array:
    return failures < parameters + 0.5


def _narrowable(
    model: Any, dist: Any, likelihoods: Likelihoods
) -> Iterator[tuple[str, Array, int]]:
    """Each component that could be a spike: its path, its failures and its parameters."""
    names = hole_names(model)
    for path, failures in _failures_by_component(dist, likelihoods).items():
        own = sum(name.startswith(f"{path}.") for name in names)
        if own > 1:  # with one free parameter, it cannot both move and narrow
            yield path, failures, own + (path.rpartition("components.")[0] + "weights" in names)


@jax.jit
def _failures_by_component(dist: Any, likelihoods: Likelihoods) -> dict[str, Array]:
    found: dict[str, Array] = {}

    def visit(prefix: str, law: Any, summary: SampleSummary) -> None:
        children = components_of(law)
        if isinstance(law, MultiComponent):
            logs = at_covariates(law, summary.covariates)._log_failure_shares(summary.time)
            shares = jax.nn.softmax(jnp.stack(jnp.broadcast_arrays(*logs)), axis=0)
            counts = jnp.where(summary.failures > 0, shares, 0.0) @ summary.failures
            found.update({prefix + p: n for (p, _), n in zip(children, counts, strict=True)})
        for path, child in children:
            visit(f"{prefix}{path}.", child, summary_for(law, path, summary))

    for (prefix, member), likelihood in zip(members(dist), likelihoods, strict=True):
        if has_multiple_components(member):
            visit(prefix, member, likelihood.prepared(member).summary(member, None, alone=True))
    return found
