"""Whether float32 can place a fit to within a small part of its standard error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._likelihood.likelihood import Terms
from reliajax._likelihood.objective import Problem
from reliajax._model.point import Point
from reliajax._numerics.derivatives import total
from reliajax._numerics.eigen import inverse_factor, times_vector
from reliajax._numerics.optimize.newton import Optimum, TermsFunction

# In standard errors. The probe moves the data by more than rounding does, so this keeps the true
# error under a tenth.
_LARGEST_SHIFT = 0.05
# In log-likelihood. A search whose noise is above this cannot tell that there is no maximum.
_LARGEST_NOISE = 0.5


def is_steady(objective: TermsFunction, optimum: Optimum, arguments: Any, root: Array) -> Array:
    """Whether a maximum stays put when the last digits of the data and of the arithmetic change.

    `arguments` are the objective's: the space, and the data. `root` is that of the covariance.
    """
    root, optimum, (coordinates, data) = jax.lax.stop_gradient((root, optimum, arguments))
    newton = inverse_factor(optimum.neg_hessian)
    whitening = inverse_factor(jnp.matmul(root, root.T, precision="highest"))

    def shift(probe: Array) -> Array:
        nudged = (coordinates, _nudged(data, probe))
        gradient = jax.jacfwd(lambda point: total(objective(list(point), nudged)))(optimum.point)
        step = times_vector(newton, times_vector(newton.T, gradient))
        return jnp.linalg.norm(times_vector(whitening.T, step))

    return jnp.all(jax.lax.map(shift, jnp.arange(3)) <= _LARGEST_SHIFT)


def may_hide_a_maximum(problem: Problem) -> Array:
    """Whether a search that finds no maximum may owe that to rounding, and not to the data."""
    hidden = problem.objective.n_events * epsilon() ** (2 / 3) > _LARGEST_NOISE
    for sample, summary in zip(problem.objective.samples, problem.summaries, strict=True):
        hidden |= sample.is_coarse(summary)
    return hidden


def is_representable(estimate: Array, stderr: Array) -> Array:
    """Whether float32 holds these estimates closely enough. A fixed entry has an error of 0."""
    fine = (stderr == 0) | (0.5 * epsilon() * jnp.abs(estimate) <= _LARGEST_SHIFT * stderr)
    return jnp.all(fine & jnp.isfinite(estimate) & jnp.isfinite(stderr))


def _nudged(data: Any, probe: Array) -> Any:
    """Every number moved toward 0 by `probe` units in its last place. Probe 2 moves only half.

    Equal numbers stay equal, and whole ones that may be codes stay whole.
    Never upward, which would carry a failure past a change of stress.
    """

    def units(values: Array) -> Array:
        bits = jax.lax.bitcast_convert_type(values, jnp.int32)
        return jnp.where(probe == 2, 2 * ((bits ^ (bits >> 3) ^ (bits >> 7)) & 1), probe)

    def lowered(values: Array) -> Array:
        bits = jax.lax.bitcast_convert_type(values, jnp.int32) - units(values)
        movable = (values != 0) & jnp.isfinite(values)
        return jnp.where(movable, jax.lax.bitcast_convert_type(bits, values.dtype), values)

    def nudge(leaf: Any) -> Any:
        if isinstance(leaf, Terms) and leaf.may_hold_codes:
            return jax.tree.map(
                lambda a: jnp.where(a % 1 == 0, a, nudge(a)) if a.dtype == np.float32 else a, leaf
            )
        if isinstance(leaf, Point):
            # A logarithm near 0 has finer digits than the time that it came from.
            coarse = leaf.log - 0.5 * epsilon() * units(leaf.x)
            log = jnp.where(jnp.abs(leaf.log) < 1, coarse, lowered(leaf.log))
            return Point(lowered(leaf.x), log)
        return lowered(leaf) if leaf.dtype == np.float32 else leaf

    return jax.tree.map(
        nudge,
        data,
        is_leaf=lambda node: isinstance(node, Point) or getattr(node, "may_hold_codes", False),
    )
