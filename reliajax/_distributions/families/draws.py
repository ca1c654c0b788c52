"""Fast draws by rejection or by mixing, with the derivatives that inversion would give."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import Shape, Tree
from reliajax._distributions.base import Distribution, unit_exponentials
from reliajax._model.point import Point
from reliajax._numerics.special.incomplete_gamma import log_gamma_tails


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_fixed_level(level: Callable[[Array, Tree], Array], y: Array, parameters: Tree) -> Array:
    """`y`, which follows the parameters so that the monotone level(y, parameters) stays put."""
    return y


@_at_fixed_level.defjvp
def _at_fixed_level_jvp(
    level: Callable[[Array, Tree], Array], primals: tuple[Array, Tree], tangents: tuple[Array, Tree]
) -> tuple[Array, Array]:
    y, parameters = _at_fixed_level(level, *primals), primals[1]
    _, slope = jax.jvp(lambda y: level(y, parameters), (y,), (jnp.ones_like(y),))
    _, drift = jax.jvp(functools.partial(level, y), (parameters,), (tangents[1],))
    return y, -drift / slope


def _log_cumhazard(x: Array, dist: Distribution) -> Array:
    return dist._log_cumhazard(Point.at(x))


def differentiable_draws(dist: Distribution, x: Array) -> Array:
    """The draws `x` from `dist`, with the derivatives of quantiles at fixed probabilities."""
    return _at_fixed_level(_log_cumhazard, jax.lax.stop_gradient(x), dist)


def _gamma_logit(log_x: Array, a: Array) -> Array:
    log_p, log_q = log_gamma_tails(a, log_x)
    return log_p - log_q


def log_gamma_draws(key: Array, a: Array, shape: Shape) -> Array:
    """The logs of gamma variables of shape `a`, by Marsaglia and Tsang's method.

    All entries are proposed together, which is much faster than a loop for each.
    """
    fixed = jax.lax.stop_gradient(a)
    d = (
        jnp.where(fixed > 0, fixed, 1.0) + 2.0 / 3.0
    )  # It draws with shape a + 1, and lowers that after.

    def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, log_v, pending = state
        key, for_normal, for_test = jax.random.split(key, 3)
        z = jax.random.normal(for_normal, shape)
        step = z / jnp.sqrt(9.0 * d)
        proposal = 3.0 * jnp.log1p(jnp.maximum(step, -1.0))
        log_ratio = 0.5 * z * z - d * (jnp.expm1(proposal) - proposal)
        rejected = log_ratio < -unit_exponentials(for_test, shape)
        return key, jnp.where(pending, proposal, log_v), pending & rejected

    key, for_lowering = jax.random.split(key)
    first = key, jnp.zeros(shape), jnp.ones(shape, bool)
    _, log_v, _ = jax.lax.while_loop(lambda state: jnp.any(state[2]), propose, first)
    log_x = jnp.log(d) + log_v - unit_exponentials(for_lowering, shape) / fixed
    return _at_fixed_level(_gamma_logit, log_x, a)
