"""`rj.loglik` for distributions, whose parameters may broadcast against the rows of the data."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.types import Shape
from reliajax._core.warnings import warn
from reliajax._likelihood.likelihood import Likelihood
from reliajax._likelihood.types import Member
from reliajax._model.parametric import add_batch_axis, in_domain, map_batch_axes, sites
from reliajax._numerics.derivatives import row_sum
from reliajax._runtime.batching import gate_gradient


def require_row_axis(dist: Member, data: Likelihood) -> None:
    """Parameters with more axes than the data's batch have a last one that runs over the rows."""
    shape, rows = dist.batch_shape, data.n_rows
    if len(shape) > len(data.batch_shape) and shape[-1] not in (1, rows):
        raise ValueError(
            f"the parameters have the shape {shape}, and the data has {rows} rows. To try "
            "several values on one sample, give the parameters a last axis of length 1"
        )
    _warn_of_a_column(dist, data)


def _warn_of_a_column(model: Member, data: Likelihood) -> None:
    """A network's last layer gives a value for each row as a column, which broadcasts instead."""
    rows = data.n_rows
    for site in sites(model):
        shape = np.shape(site.value)[: np.ndim(site.value) - site.declared.domain.ndim]
        if rows > 1 and shape[-2:] == (rows, 1) and len(shape) > len(data.batch_shape) + 1:
            warn(
                f"{site.path} has the shape {shape}, and the data has {rows} rows. That tries "
                f"{rows} laws, each on all rows, and gives {rows} totals. To give each row its "
                "own law, drop the last axis, as in values[..., 0]. To try them all with no "
                "warning, use jax.vmap",
                UserWarning,
            )
            return


def broadcast_loglik(dist: Member, data: Likelihood) -> Array:
    """For a likelihood whose `terms` and `is_possible` take batch axes."""
    if len(dist.batch_shape) <= len(data.batch_shape):
        dist = add_batch_axis(dist)
    valid = jnp.all(data.is_possible(dist)[..., None] & in_domain(dist), axis=-1, keepdims=True)

    def gate(array: Array, value_shape: Shape) -> Array:
        return gate_gradient(valid.reshape(valid.shape + (1,) * len(value_shape)), array)

    return row_sum(jnp.where(valid, data.terms(dist, map_batch_axes(dist, gate)), jnp.nan))
