"""Profile-likelihood intervals and tests for any quantity.

Write γ for the quantity's distance from its estimate, in standard errors. Wherever
ℓ − ½w(γ − x)² peaks, that point lies exactly on the profile of γ, and the profile's slope there
is −w(x − γ). So the constrained problem becomes the ordinary maximiser inside a search over x,
and the quantity never has to be solved for a parameter.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from reliajax.inference._estimation import (
    Estimation,
    Tables,
    likelihood_of_rows,
    likelihood_of_tables,
    sorted_tables,
)
from reliajax.inference._results import Interval, Test, normal_test
from reliajax.inference._space import Space
from reliajax.inference._wald import Linearised, linearise, on_own_scale
from reliajax.numerics._arrays import epsilon
from reliajax.numerics._batching import gate_gradient, map_batch
from reliajax.numerics._derivatives import total
from reliajax.numerics._eigen import inverse_root, times_vector
from reliajax.numerics._newton import Outcome, maximize
from reliajax.quantities._base import Quantity

_STIFFNESS = 20.0
_MAX_STEPS = 60
_OUT_OF_SIGHT = 1e4  # in standard errors


class _Ray(NamedTuple):
    """One entry of a quantity, measured from its estimate in one direction."""

    quantity: Quantity
    entry: Array
    centre: Array
    unit: Array  # the standard error, with the sign of the direction

    def distance(self, space: Space, point: Any) -> Array:
        linked = jnp.ravel(self.quantity._linked(space.place(point)))[self.entry]
        return (linked - self.centre) / self.unit


class _Walk(NamedTuple):
    pull: Array  # x
    short: Array  # an x known to fall short
    past: Array  # an x known to overshoot, or at which the search failed
    point: Array
    slope: Array  # of minus the profile, at `point`
    arrived: Array
    endless: Array
    steps: Array


def profile_interval(
    found: Estimation, tables: Tables, quantity: Quantity, tail: Array, *, side: str
) -> Interval:
    local = linearise(found, quantity, None)
    z = -ndtri(tail)
    directions = jnp.array({"two": [-1.0, 1.0], "lower": [-1.0], "upper": [1.0]}[side])
    directions = directions * jnp.where(z < 0, -1.0, 1.0)
    z = jnp.maximum(jnp.abs(z), 1e-4)

    def bound(ray: _Ray) -> Array:
        walk, distance, drop = _follow(found, tables, ray, z, to_distance=False)
        # One last Newton step, which also carries the derivatives (the envelope theorem).
        last = (0.5 * z**2 - drop) / jnp.where(walk.arrived, walk.slope, 1.0)
        # A bounded quantity stops following the pull; then its limit is the bound.
        limit = jnp.where(distance < 0.5 * walk.short, distance, jnp.inf)
        distance = jnp.where(walk.arrived, distance + last, jnp.where(walk.endless, limit, jnp.nan))
        return ray.centre + ray.unit * distance

    directions = directions.reshape(-1, *(1,) * local.centre.ndim)
    bounds = _over_rays(bound, quantity, local, directions)
    bounds = jnp.where(local.stderr == 0, local.centre, bounds)
    return on_own_scale(local, bounds[0], bounds[-1], side)


def profile_test(
    found: Estimation, tables: Tables, quantity: Quantity, null: Array, *, alternative: str
) -> Test:
    return normal_test(signed_root(found, tables, quantity, null), alternative)


def signed_root(found: Estimation, tables: Tables, quantity: Quantity, null: Array) -> Array:
    """±√(2(ℓ̂ − ℓ_profile(null))), positive where the estimate exceeds `null`."""
    local = linearise(found, quantity, None)
    linked_null = local.link.forward(gate_gradient(found.ok, null))

    def root(ray: _Ray, target: Array) -> Array:
        goal = (target - ray.centre) / ray.unit
        walk, distance, drop = _follow(found, tables, ray, goal, to_distance=True)
        drop = drop + walk.slope * (goal - distance)
        value = jnp.sqrt(jnp.maximum(2.0 * drop, epsilon() ** 2))
        return -jnp.sign(ray.unit) * jnp.where(walk.arrived, value, jnp.nan)

    wald = (local.centre - linked_null) / local.stderr
    roots = _over_rays(root, quantity, local, jnp.where(wald > 0, -1.0, 1.0), linked_null)
    # So close to the estimate, the drop is lost in rounding, and the two statistics agree.
    return jnp.where((jnp.abs(wald) < epsilon() ** (1 / 3)) | jnp.isinf(wald), wald, roots)


def _over_rays(
    function: Callable[..., Array],
    quantity: Quantity,
    local: Linearised,
    directions: Array,
    *more: Array,
) -> Array:
    entries = jnp.arange(local.centre.size).reshape(local.centre.shape)
    fixed = jax.lax.stop_gradient((local.centre, directions * local.stderr))
    columns = jnp.broadcast_arrays(entries, *fixed, *more)
    return map_batch(
        lambda *own: function(_Ray(quantity, *own[:3]), *own[3:]), columns[0].shape, *columns
    )


def _follow(
    found: Estimation, tables: Tables, ray: _Ray, goal: Array, to_distance: bool
) -> tuple[_Walk, Array, Array]:
    """Walk along the profile until the distance, or else the signed root, reaches `goal`.

    Also gives the distance and the drop in ℓ there, differentiable with the point held fixed.
    """
    walk = _walk(*jax.lax.stop_gradient((found, tables, ray, goal)), to_distance)
    usable = walk.arrived | walk.endless
    space, tables, ray, peak = gate_gradient(usable, (found.space, tables, ray, found.loglik))
    drop = peak - total(likelihood_of_tables(walk.point, (space, tables)))
    return walk, ray.distance(space, walk.point), drop


def _pulled_likelihood(point: Any, arguments: Any) -> Any:
    space, rows, ray, pull, stiffness = arguments
    penalty = 0.5 * stiffness * (ray.distance(space, point) - pull) ** 2
    return likelihood_of_rows(point, (space, rows)), -penalty


@functools.partial(jax.jit, static_argnums=4)
def _walk(found: Estimation, tables: Tables, ray: _Ray, goal: Array, to_distance: bool) -> _Walk:
    space = found.space
    rows = sorted_tables(space.model, tables)
    size = total([table.n_failures for table in tables])
    noise = 16 * epsilon() * (size + jnp.abs(found.loglik))
    tolerance = jnp.maximum(epsilon() ** 0.4, noise) * (1.0 + goal)
    on_log_scale = ray.quantity._link(space.place(found.optimum.point)) != "identity"
    hopeless = ~(found.ok & (jnp.abs(ray.unit) > 0) & jnp.isfinite(goal + ray.unit))

    def stiffness_at(pull: Array) -> Array:
        # A bound far out means a flat profile, beside which a stiff pull would be ill-conditioned.
        return _STIFFNESS / (1.0 + (0.0 if to_distance else 1.0) * (pull / (4.0 + goal)) ** 2)

    def finished(walk: _Walk) -> Array:
        return hopeless | walk.arrived | walk.endless | (walk.steps >= _MAX_STEPS)

    def advance(walk: _Walk) -> _Walk:
        pull = walk.pull
        stiffness, softening = jax.jvp(stiffness_at, (pull,), (jnp.ones_like(pull),))
        start = jnp.where(finished(walk), jnp.nan, walk.point)[None]
        peak = maximize(_pulled_likelihood, start, (space, rows, ray, pull, stiffness), size)
        distance, linear = jax.linearize(functools.partial(ray.distance, space), peak.point)
        lag = pull - distance
        slope = stiffness * lag
        drop = found.loglik - peak.value - 0.5 * slope * lag
        root = jnp.sqrt(jnp.maximum(2.0 * drop, 0.0))
        # A nuisance parameter may run to a boundary; the value there is still the supremum.
        sound = (peak.outcome != Outcome.STUCK) & jnp.isfinite(root + slope)

        gradient = jax.vmap(linear)(jnp.eye(len(peak.point)))
        give = jnp.sum(times_vector(inverse_root(peak.curvature).T, gradient) ** 2)
        rate = jnp.nan_to_num(give * (stiffness + softening * lag), nan=1.0)
        miss = goal - (distance if to_distance else root)
        proposal = pull + miss / (rate if to_distance else rate * slope / root)
        short = jnp.where(sound & (miss > 0), pull, walk.short)
        past = jnp.where(sound & (miss > 0), walk.past, pull)
        ceiling = jnp.minimum(past, 2.5 * pull + 2.0)
        inside = sound & (proposal > short) & (proposal < ceiling)
        fallback = jnp.where(jnp.isfinite(past), 0.5 * (short + past), ceiling)

        levelled = (jnp.abs(slope) * distance < 1e-3 * goal * miss) & (distance > 4.0 * goal)
        vast = on_log_scale & (distance * jnp.abs(ray.unit) > -2.0 * jnp.log(epsilon()))
        endless = sound & (miss > 0) & (levelled | vast | (pull > _OUT_OF_SIGHT))
        return _Walk(
            jnp.where(inside, proposal, fallback),
            short,
            past,
            point=jnp.where(sound, peak.point, walk.point),
            slope=jnp.where(sound, slope, walk.slope),
            arrived=sound & (jnp.abs(miss) <= tolerance),
            endless=endless & (not to_distance),
            steps=walk.steps + 1,
        )

    zero, no = jnp.zeros_like(goal), jnp.asarray(False)
    pull = jnp.minimum(goal * (1.0 + 1.0 / _STIFFNESS), 3.0)
    first = _Walk(pull, zero, zero + jnp.inf, found.optimum.point, zero, no, no, jnp.int32(0))
    return jax.lax.while_loop(lambda walk: ~finished(walk), advance, first)
