"""`loglik`: the log-likelihood of data at given parameters."""

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._likelihood.inputs import paired
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.types import DataLike, ModelLike
from reliajax._model.holes import members, require_no_holes
from reliajax._model.model import Model
from reliajax._runtime.precision import has_batch, in_float64


def _is_batch(dist: ModelLike, data: DataLike) -> bool:
    """Many distributions on one data set, such as one for each row, do not make a batch."""
    return not isinstance(dist, Model) and has_batch(data, data)


@in_float64(batched=_is_batch)
def loglik(dist: ModelLike, data: DataLike) -> Array:
    """The log-likelihood of each sample, with no combinatorial constant.

    A row of life data adds count × log f(x) if it is exact, and otherwise
    count × log(S(lower) − S(upper)). A truncated row also subtracts count × log S(entry).

    Args:
        dist: A distribution or an `rj.Model`, with a value for every parameter; or a tuple of
            them. Parameters with no more axes than the data's batch hold one value for each
            sample. A distribution's parameters with more axes broadcast against the rows: shape
            (n,) gives each of n rows its own values, and shape (m, 1) tries m values on all rows.
        data: As for `rj.fit`.

    Returns:
        One number for each member of the batch. It is NaN where batched or traced input is
        invalid. It is differentiable in the parameters and in the data.

    Raises:
        ValueError: If a parameter has no value, if the shapes do not fit together, or if one
            concrete sample has a row that the distribution cannot have produced.

    Example:
        >>> data = rj.LifeData.right_censored([1.0, 3.0], failed=[1, 0])
        >>> round(float(rj.loglik(rj.Exponential(0.5), data)), 4)  # log 0.5 − 0.5 × 4
        -2.6931
    """
    dist, likelihoods = paired(dist, data)
    for (_, member), likelihood in zip(members(dist), likelihoods, strict=True):
        require_no_holes(member)
        likelihood.check_batch_axes(member)
        if not likelihood.batch_shape and not member.batch_shape:
            likelihood.require_possible(member)
    return _loglik(dist, tuple(likelihood.compact(pad=False) for likelihood in likelihoods))


@jax.jit
def _loglik(dist: ModelLike, likelihoods: Likelihoods) -> Array:
    pairs = zip(members(dist), likelihoods, strict=True)
    return sum((likelihood.loglik(member) for (_, member), likelihood in pairs), jnp.zeros(()))
