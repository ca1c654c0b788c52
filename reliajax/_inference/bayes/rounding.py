"""Keeping a posterior right in float32, and telling when that cannot be done."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.types import LinkName
from reliajax._inference.bayes.mode_search import ModeSearch
from reliajax._inference.bayes.rates import GammaParameters
from reliajax._inference.bayes.target import Target
from reliajax._numerics.differences import change, difference
from reliajax._numerics.eigen import length
from reliajax._quantities.links import LINKS

LogDensity = Callable[[Array], Array]

# In the log density. This is compared with a bound that is several times the usual error.
_HARMLESS_ROUNDING = 0.2
# In posterior standard deviations. A few roundings, each half of this at most, stay under 0.1.
_COARSEST_SPACING = 0.1


def log_density_from_mode(target: Target, search: ModeSearch) -> LogDensity:
    """The log density less that at the mode; −inf where it cannot be computed."""
    mode = search.modes.points[0]
    if float_dtype() == np.float64:
        return lambda point: target.log_density(point) - search.modes.max_log_density
    terms = jax.jit(target.terms)
    at_mode = terms(mode)
    coarse = search.rounding > _HARMLESS_ROUNDING
    # Integrating each row's slope costs several evaluations, so only a batch that needs it pays.
    needed = _in_any_member(coarse)

    def log_density(point: Array) -> Array:
        subtracted = difference(at_mode, terms(point)).value

        def integrated(point: Array, subtracted: Array) -> Array:
            return jnp.where(coarse, change(terms, mode, point).value, subtracted)

        # The derivative of the plain difference has all the digits that NUTS needs.
        constants = jax.lax.stop_gradient((point, subtracted))
        value = jax.lax.cond(needed, integrated, lambda _, subtracted: subtracted, *constants)
        value += subtracted - constants[1]
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    return log_density


@custom_vmap
def _in_any_member(flag: Array) -> Array:
    """`flag`, or under `vmap` whether it holds anywhere, so that a `cond` on it stays a branch."""
    return flag


@_in_any_member.def_vmap
def _(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _in_any_member(jnp.any(flags)), False


def _is_unresolved(linked: Array, spread: Array, link: LinkName) -> Array:
    """Whether the floats near a parameter, on the scale of its link, are too far apart."""
    magnitude = jnp.abs(linked) + (link != "identity")
    return jnp.any(epsilon() * magnitude > _COARSEST_SPACING * spread)


def has_unresolved_parameter(target: Target, search: ModeSearch) -> Array:
    """Whether the posterior is so narrow at its main mode that rounding would move it."""
    target = jax.lax.stop_gradient(target)
    values, linear = jax.linearize(target.values, search.modes.points[0])
    unresolved = has_unresolved_rate(target.rate_posteriors(values))
    shifts = jax.vmap(linear, 1)(search.modes.covariance_factors[0])
    for hole in target.free:
        link, entries = hole.domain.link, hole.domain.independent
        centre = entries(values[hole.name])
        linked, to_link = jax.linearize(LINKS[link].forward, centre)
        slopes = jax.vmap(to_link)(jax.vmap(entries)(shifts[hole.name]))
        unresolved |= _is_unresolved(linked, length(slopes.T), link)
    return unresolved


def has_unresolved_rate(gammas: dict[str, GammaParameters]) -> Array:
    """A log rate is the log of a Gamma(a, 1) variable less that of b, and both are rounded."""
    flags = [
        _is_unresolved(
            jnp.abs(jnp.log(gamma.shape)) + jnp.abs(gamma.log_rate), gamma.shape**-0.5, "log"
        )
        for gamma in gammas.values()
    ]
    return jnp.any(jnp.array(flags, bool))
