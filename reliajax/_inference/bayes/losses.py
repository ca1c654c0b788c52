"""Loss functions, each of which knows the estimate that makes its posterior mean least."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import as_floats, require
from reliajax._core.record import Record, static
from reliajax._runtime.user_code import with_own_constants


class Loss(Record):
    """The cost of reporting d when the quantity is q."""

    def _estimate(self, law: Any) -> Array:
        raise NotImplementedError

    @property
    def _uses_expectations(self) -> bool:
        """Whether the estimate comes from expectations, and not from the quantile function."""
        return True

    def _set_number(self, name: str, positive: bool = False) -> None:
        label = f"{type(self).__name__}'s {name}"
        value = as_floats(label, getattr(self, name))
        if value.ndim:
            raise ValueError(f"{label} must be one number; use jax.vmap for several")
        allowed = ((value > 0) if positive else (value != 0)) & (abs(value) < jnp.inf)
        require(label, allowed, f"must be finite and {'positive' if positive else 'not 0'}", value)
        self._set(**{name: value})


class SquaredLoss(Loss):
    def _estimate(self, law: Any) -> Array:
        return law.mean()


class StandardDeviation(Loss):
    """No loss, but found in the same way: the standard deviation."""

    def _estimate(self, law: Any) -> Array:
        return law.std()


class WeightedSquaredLoss(Loss):
    """weight(q)·(q − d)², for a positive JAX function `weight`. The estimate is E[wq]/E[w]."""

    weight: Callable[[Array], Array] = static()
    # As for a function used as a quantity: what it closes over may have changed since last time.
    _token: object = static(default_factory=object, init=False)

    def __post_init__(self) -> None:
        if not callable(self.weight):
            raise ValueError(f"weight must be a function of the quantity; got {self.weight!r}")

    def _estimate(self, law: Any) -> Array:
        def weight(q: Array) -> Array:
            return with_own_constants(lambda: jnp.broadcast_to(self.weight(q), q.shape))

        return law.weighted_mean(weight)


class LinexLoss(Loss):
    """e^(c(d − q)) − c(d − q) − 1: for c > 0, an overestimate costs more.

    The estimate is −log E[e^(−cq)]/c.
    """

    c: Any

    def __post_init__(self) -> None:
        self._set_number("c")

    def _estimate(self, law: Any) -> Array:
        return -law.log_expectation(lambda q, log_q: -self.c * q) / self.c


class EntropyLoss(Loss):
    """The general entropy loss (d/q)^c − c·log(d/q) − 1. The estimate is E[q^−c]^(−1/c)."""

    c: Any = 1.0

    def __post_init__(self) -> None:
        self._set_number("c")

    def _estimate(self, law: Any) -> Array:
        return jnp.exp(-law.log_expectation(lambda q, log_q: -self.c * log_q) / self.c)


class LinearLoss(Loss):
    """A cost for each unit of underestimate, and another for each of overestimate.

    The estimate is the quantile at under/(under + over).
    """

    under: Any
    over: Any

    _uses_expectations = False

    def __post_init__(self) -> None:
        self._set_number("under", positive=True)
        self._set_number("over", positive=True)

    def _estimate(self, law: Any) -> Array:
        allowed = (self.under > 0) & (self.over > 0)
        return jnp.where(allowed, law.quantile(self.under / (self.under + self.over)), jnp.nan)


class ZeroOneLoss(Loss):
    _uses_expectations = False

    def _estimate(self, law: Any) -> Array:
        return law.mode()


_NAMED: dict[str, Callable[[], Loss]] = {
    "squared": SquaredLoss,
    "absolute": lambda: LinearLoss(1.0, 1.0),
    "percentage": lambda: EntropyLoss(1.0),
    "zero-one": ZeroOneLoss,
}


def as_loss(loss: Any) -> Loss:
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str) and loss in _NAMED:
        return _NAMED[loss]()
    raise ValueError(
        f"loss must be one of {', '.join(map(repr, _NAMED))}, or rj.LinexLoss(c), "
        "rj.EntropyLoss(c), rj.LinearLoss(under, over) or rj.WeightedSquaredLoss(weight); "
        f"got {loss!r}"
    )
