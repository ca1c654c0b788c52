"""S(x) = Q(nu, beta·x^alpha/theta), and its form weighted by x^c."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.gamma_type import FreePower
from reliajax._model.fields import Value, positive, rate
from reliajax._model.parametric import is_open
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary, Standardisation
from reliajax._numerics.special.wide_log import wide_log


class _PositiveExponential(FreePower):
    alpha: Value = positive()
    beta: Value = positive()
    nu: Value = positive()
    theta: Value = rate(power=-1.0)

    @property
    def _exponent(self) -> Any:
        return self.alpha

    def _log_exposure(self, t: Point) -> Array:
        return wide_log(self.beta) + self.alpha * t.log

    @property
    def _anchored_field(self) -> str:
        return "theta" if self.theta is None else "beta"

    def _from_anchor(self, coordinate: Array, frame: Standardisation) -> Self:
        if self.theta is None:
            return super()._from_anchor(coordinate, frame)
        ratio = self._replace(beta=1.0, theta=None)._from_anchor(coordinate, frame).theta
        return self._replace(beta=self.theta / ratio)

    def _with_beta(self, guesses: dict[str, Any], summary: SampleSummary) -> dict[str, Any]:
        """Add a guess of beta, which takes over from theta if that is known."""
        if is_open(self.theta):
            return guesses | {"beta": 1.0}
        shapes = {name: self._known_or(name, guess) for name, guess in guesses.items()}
        ratio = self._replace(beta=1.0, **shapes)._with_matching_rate(summary).theta
        return guesses | {"beta": self.theta / ratio}


class GPEF(_PositiveExponential):
    """The generalized positive exponential family: beta·X^alpha/theta is gamma of shape nu.

    Data determines only theta/beta, so give one of the two. Half-normal, chi, Maxwell, Erlang,
    generalized Rayleigh and Nakagami laws are cases of it.
    """

    def _gamma_shape(self) -> Array:
        return self.nu

    def _guess(self, summary: SampleSummary) -> dict[str, Any]:
        nu, alpha = self._guess_pair(summary, self._given("nu"), self._given("alpha"))
        return self._with_beta({"alpha": alpha, "nu": nu}, summary)


class WeightedGPEF(_PositiveExponential):
    """`GPEF` with its density weighted by x^c: length-biased for c = 1, area-biased for c = 2.

    It is `GPEF` with shape nu + c/alpha. Data determines only that sum and theta/beta, so give
    one of nu and c, and one of theta and beta.
    """

    c: Value = positive()

    def _gamma_shape(self) -> Array:
        return self.nu + self.c / self.alpha

    def _guess(self, summary: SampleSummary) -> dict[str, Any]:
        shape, alpha = self._guess_pair(summary, None, self._given("alpha"))
        c = self._known_or("c", alpha * _rest(shape, self._known_or("nu", 0.5 * shape)))
        return self._with_beta({"alpha": alpha, "nu": _rest(shape, c / alpha), "c": c}, summary)


def _rest(whole: Array, part: Array) -> Array:
    return jnp.maximum(whole - part, 0.3 * whole)
