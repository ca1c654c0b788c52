"""S(x) = Q(nu, beta·x^alpha/theta), and its form weighted by x^c."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.gamma_type import GammaType, guess_shape_and_exponent
from reliajax._distributions.families.guesses import given_value, known_or
from reliajax._distributions.protocol import Scalar
from reliajax._model.fields import Value, positive, rate
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.wide_log import wide_log

# A guess of nu, or of c/alpha, is at least this share of their sum, which keeps it positive.
_LEAST_SHARE = 0.3


class GPEF(GammaType):
    """The generalized positive exponential family: beta·X^alpha/theta is gamma.

    S(x) = Q(nu, beta·x^alpha/theta), where Q is the regularised upper incomplete gamma function.

    The support is (0, ∞). In SciPy it is `gengamma(nu, alpha, scale=(theta/beta)**(1/alpha))`. Data
    determines only theta/beta, so give one of the two. The half-normal, chi, Maxwell, Erlang,
    generalized Rayleigh and Nakagami distributions are cases of it.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        alpha: The exponent of the time. Positive.
        beta: The factor of x^alpha. Positive.
        nu: The shape of the gamma variable. Positive.
        theta: The divisor of beta·x^alpha. Positive.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.GPEF(alpha=2.0, beta=0.5, nu=1.5, theta=4.0).sf(3.0)), 4)
        0.5222
    """

    alpha: Value = positive()
    beta: Value = positive()
    nu: Value = positive()
    theta: Value = rate(power=-1.0)

    _multimodal = True

    @property
    def _exponent(self) -> Scalar:
        return self.alpha

    def _log_exposure(self, t: Point) -> Array:
        return wide_log(self.beta) + self.alpha * t.log

    def _gamma_shape(self) -> Array:
        return self.nu

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        nu, alpha = guess_shape_and_exponent(
            summary, given_value(self, "nu"), given_value(self, "alpha")
        )
        return {"alpha": alpha, "nu": nu}


class WeightedGPEF(GammaType):
    """`GPEF` with its density weighted by x^c.

    S(x) = Q(nu + c/alpha, beta·x^alpha/theta), with Q as in `GPEF`.

    The support is (0, ∞). In SciPy it is
    `gengamma(nu + c/alpha, alpha, scale=(theta/beta)**(1/alpha))`. Data determines only the ratio
    theta/beta and the sum nu + c/alpha, so give one of nu and c, and one of theta and beta.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        alpha: The exponent of the time. Positive.
        beta: The factor of x^alpha. Positive.
        nu: The shape of the gamma variable before the weighting. Positive.
        theta: The divisor of beta·x^alpha. Positive.
        c: The exponent of the weight: 1 for length bias, and 2 for area bias. Positive.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.WeightedGPEF(alpha=2.0, beta=0.5, nu=1.5, theta=4.0, c=1.0).sf(3.0)), 4)
        0.6899
    """

    alpha: Value = positive()
    beta: Value = positive()
    nu: Value = positive()
    theta: Value = rate(power=-1.0)
    c: Value = positive()

    _multimodal = True

    @property
    def _exponent(self) -> Scalar:
        return self.alpha

    def _log_exposure(self, t: Point) -> Array:
        return wide_log(self.beta) + self.alpha * t.log

    def _gamma_shape(self) -> Array:
        return self.nu + self.c / self.alpha

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        shape, alpha = guess_shape_and_exponent(summary, None, given_value(self, "alpha"))
        c = known_or(self, "c", alpha * _remainder(shape, known_or(self, "nu", 0.5 * shape)))
        return {"alpha": alpha, "nu": _remainder(shape, c / alpha), "c": c}


def _remainder(whole: Array, part: Array) -> Array:
    return jnp.maximum(whole - part, _LEAST_SHARE * whole)
