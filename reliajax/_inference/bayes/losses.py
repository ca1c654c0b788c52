"""Loss functions, each of which knows the estimate that makes its posterior mean least.

Throughout, q is the quantity and d is the estimate that is reported.
"""

from collections.abc import Callable
from typing import Literal, TypeAlias

import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import as_floats, require
from reliajax._core.record import Record, static
from reliajax._inference.bayes.marginal import Expectations, Quantiles
from reliajax._runtime.user_code import with_own_constants


class ExpectationLoss(Record):
    """A loss whose estimate is made of expectations, and so may not exist."""

    def _estimate(self, marginal: Expectations) -> Array:
        raise NotImplementedError


class QuantileLoss(Record):
    """A loss whose estimate comes from the quantile function."""

    def _estimate(self, marginal: Quantiles) -> Array:
        raise NotImplementedError


Loss: TypeAlias = ExpectationLoss | QuantileLoss
LossName: TypeAlias = Literal["squared", "absolute", "percentage", "zero-one"]


def _check_number(loss: Loss, name: str, positive: bool = False) -> None:
    """Convert a field of a new loss, which must be one finite number other than 0."""
    label = f"{type(loss).__name__}'s {name}"
    value = as_floats(label, getattr(loss, name))
    if value.ndim:
        raise ValueError(f"{label} must be one number; use jax.vmap for several")
    allowed = ((value > 0) if positive else (value != 0)) & (value > -jnp.inf) & (value < jnp.inf)
    require(label, allowed, f"must be finite and {'positive' if positive else 'not 0'}", value)
    loss._set(**{name: value})


class SquaredLoss(ExpectationLoss):
    def _estimate(self, marginal: Expectations) -> Array:
        return marginal.mean()


class StandardDeviation(ExpectationLoss):
    """This is not a loss, but it is computed and checked in the same way as a Bayes estimate."""

    def _estimate(self, marginal: Expectations) -> Array:
        return marginal.std()


class WeightedSquaredLoss(ExpectationLoss):
    """The loss w(q)·(q − d)² of reporting d when the quantity is q.

    The Bayes estimate is E[w(q)·q]/E[w(q)]. It is NaN if a weight is negative.

    Args:
        weight: The function w, written with JAX. It works element by element, and is positive.

    Raises:
        ValueError: If `weight` is not callable.

    Example:
        The posterior is Gamma(5, 250), so the weight q gives 6/250.

        >>> posterior = rj.bayes(rj.Exponential(), [40, 70, 90], {"rate": rj.Gamma(2.0, 50.0)})
        >>> round(float(posterior.estimate("rate", rj.WeightedSquaredLoss(lambda q: q))), 6)
        0.024
    """

    weight: Callable[[Array], Array] = static()
    # Each instance compiles anew, as a variable that `weight` closes over may have changed.
    _token: object = static(default_factory=object, init=False)

    def __post_init__(self) -> None:
        if not callable(self.weight):
            raise ValueError(f"weight must be a function of the quantity; got {self.weight!r}")

    def _estimate(self, marginal: Expectations) -> Array:
        def weight(q: Array) -> Array:
            return with_own_constants(lambda: jnp.broadcast_to(self.weight(q), q.shape))

        return marginal.weighted_mean(weight)


class LinexLoss(ExpectationLoss):
    """The linear-exponential loss e^(c(d − q)) − c(d − q) − 1 of reporting d for q.

    The Bayes estimate is −log E[e^(−cq)]/c.

    Args:
        c: The asymmetry, in the inverse of the quantity's unit. If it is positive, an
            overestimate costs more than an underestimate.

    Raises:
        ValueError: If `c` is not one finite number other than 0.

    Example:
        The posterior is Gamma(5, 250), so the estimate is 5·log(1 + c/250)/c.

        >>> posterior = rj.bayes(rj.Exponential(), [40, 70, 90], {"rate": rj.Gamma(2.0, 50.0)})
        >>> round(float(posterior.estimate("rate", rj.LinexLoss(50.0))), 6)
        0.018232
    """

    c: Array | float

    def __post_init__(self) -> None:
        _check_number(self, "c")

    def _estimate(self, marginal: Expectations) -> Array:
        return -marginal.log_expectation(lambda q, log_q: -self.c * q) / self.c


class EntropyLoss(ExpectationLoss):
    """The general entropy loss (d/q)^c − c·log(d/q) − 1 of reporting d for a positive q.

    The Bayes estimate is E[q^−c]^(−1/c).

    Args:
        c: The asymmetry. If it is positive, an overestimate costs more than an underestimate by
            the same factor. With −1, the estimate is the posterior mean.

    Raises:
        ValueError: If `c` is not one finite number other than 0.

    Example:
        The posterior is Gamma(5, 250), so 1/E[1/q] is 4/250.

        >>> posterior = rj.bayes(rj.Exponential(), [40, 70, 90], {"rate": rj.Gamma(2.0, 50.0)})
        >>> round(float(posterior.estimate("rate", rj.EntropyLoss(1.0))), 6)
        0.016
    """

    c: Array | float = 1.0

    def __post_init__(self) -> None:
        _check_number(self, "c")

    def _estimate(self, marginal: Expectations) -> Array:
        return jnp.exp(-marginal.log_expectation(lambda q, log_q: -self.c * log_q) / self.c)


class LinearLoss(QuantileLoss):
    """A loss in proportion to the error, at one cost below the quantity and another above.

    The Bayes estimate is the posterior quantile at under/(under + over).

    Args:
        under: The cost of each unit of underestimate.
        over: The cost of each unit of overestimate.

    Raises:
        ValueError: If either cost is not one finite, positive number.

    Example:
        This is the 90% quantile of the posterior, which is Gamma(5, 250).

        >>> posterior = rj.bayes(rj.Exponential(), [40, 70, 90], {"rate": rj.Gamma(2.0, 50.0)})
        >>> round(float(posterior.estimate("rate", rj.LinearLoss(under=9.0, over=1.0))), 5)
        0.03197
    """

    under: Array | float
    over: Array | float

    def __post_init__(self) -> None:
        _check_number(self, "under", positive=True)
        _check_number(self, "over", positive=True)

    def _estimate(self, marginal: Quantiles) -> Array:
        allowed = (self.under > 0) & (self.over > 0)  # traced costs could not be checked before
        p = jnp.asarray(self.under / (self.under + self.over))
        return jnp.where(allowed, marginal.quantile(p), jnp.nan)


class ZeroOneLoss(QuantileLoss):
    def _estimate(self, marginal: Quantiles) -> Array:
        return marginal.mode()


_NAMED: dict[LossName, Callable[[], Loss]] = {
    "squared": SquaredLoss,
    "absolute": lambda: LinearLoss(1.0, 1.0),
    "percentage": lambda: EntropyLoss(1.0),
    "zero-one": ZeroOneLoss,
}


def as_loss(loss: LossName | Loss) -> Loss:
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str) and loss in _NAMED:
        return _NAMED[loss]()
    raise ValueError(
        f"loss must be one of {', '.join(map(repr, _NAMED))}, or rj.LinexLoss(c), "
        "rj.EntropyLoss(c), rj.LinearLoss(under, over) or rj.WeightedSquaredLoss(weight); "
        f"got {loss!r}"
    )
