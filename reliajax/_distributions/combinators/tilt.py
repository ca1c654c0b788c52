"""The map F = (exp(cG) − 1)/(exp(c) − 1) between probabilities, for |c| ≤ 1.

With L(y) = log((eʸ − 1)/y), log F = log G + L(cG) − L(c). L is y/2 plus a short even series.
"""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._distributions.combinators.generated import Generator
from reliajax._distributions.combinators.tails import Tails, log_exprel
from reliajax._numerics.special.log_gamma import polynomial
from reliajax._runtime.batching import fusion_barrier

_DEGREES = np.arange(2, 22, 2)
_BERNOULLI = np.array([1, -1, 1, -1, 5, -691, 7, -3617, 43867, -174611]) / np.array(
    [6, 30, 42, 30, 66, 2730, 6, 510, 798, 330]
)
_SERIES = _BERNOULLI / [float(n * math.factorial(n)) for n in _DEGREES.tolist()]


@dataclasses.dataclass(frozen=True)
class Tilt(Generator):
    """The exponential tilt by c. The survival functions obey the same map with −c."""

    c: float

    def forward(self, base: Tails) -> Tails:
        return Tails(_tilted(self.c, *base), _tilted(-self.c, *base.swapped()))

    def inverse(self, tails: Tails) -> Tails:
        def untilted(log_p: Array, c: float) -> Array:
            scaled = jnp.log1p(math.expm1(c) * jnp.exp(log_p))
            return log_p + math.log(math.expm1(c) / c) - log_exprel(scaled)

        return Tails.from_smaller(untilted(tails.log_cdf, self.c), untilted(tails.log_sf, -self.c))

    def log_slope(self, base: Tails) -> Array:
        return self.c * jnp.exp(base.log_cdf) - math.log(math.expm1(self.c) / self.c)

    def log_hazard_ratio(self, base: Tails) -> Array:
        return -log_exprel(self.c * jnp.exp(base.log_sf))

    def log_tail_factors(self) -> tuple[float, float]:
        lower = math.log(self.c / math.expm1(self.c))
        return lower, lower + self.c


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _tilted(c: float, log_p: Array, log_complement: Array) -> Array:
    """The factor 1 − G is taken out of L(c) − L(cG), so that no digits are lost near G = 1."""
    p = jnp.exp(log_p)
    quotient = np.cumsum((_SERIES * c**_DEGREES)[::-1])[::-1]
    rise = 0.5 * c + (1.0 + p) * polynomial(quotient.tolist(), p * p)
    return fusion_barrier(log_p - jnp.exp(log_complement) * rise)


@_tilted.defjvp
def _tilted_jvp(
    c: float, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    return _tilted(c, *primals), (1.0 + _derivative(c, 1, primals[0])) * tangents[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _derivative(c: float, order: int, log_p: Array) -> Array:
    """The derivative of L(cG), of this order, with respect to log G."""
    y = c * jnp.exp(log_p)
    return fusion_barrier(y * (0.5 + y * polynomial((_SERIES * _DEGREES**order).tolist(), y * y)))


@_derivative.defjvp
def _derivative_jvp(
    c: float, order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    return _derivative(c, order, *primals), _derivative(c, order + 1, *primals) * tangents[0]
