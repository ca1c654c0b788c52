"""Accelerated tests made as precise as they can be, by gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, is_traced
from reliajax._core.checks import brief, require
from reliajax._designs.base import Design
from reliajax._designs.constant_stress import ConstantStress
from reliajax._distributions.support import line_from_time, point_from_line
from reliajax._model.holes import members
from reliajax._model.parametric import batch_shape, broadcast, map_sites, sites
from reliajax._planning.information import (
    covariance_root,
    matmul,
    pooled,
    scores_by_arm,
    whitening,
)
from reliajax._planning.inputs import checked_inputs, require_one_concrete
from reliajax._planning.plan import Plan, linked_gradient, plan
from reliajax._quantities.base import Quantity
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.batching import select
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

_MOST_STEPS = 500
_NEGLIGIBLE_SHARE = 1e-3


@in_float64
def best_changes(truth: Any, design: Design, quantity: Any = None, *, model: Any = None) -> Plan:
    """The plan of a step-stress test with the best times to change stress: `.dist.changes`.

    The search starts from the changes of `truth`, a `StepStress`, and finds a local optimum.
    Best means the least variance of `quantity` on its natural scale, summed if it has several
    entries; with no quantity, the largest determinant of the information.
    """
    inputs = checked_inputs(truth, design, model)
    found = [site for site in sites(inputs[1]) if site.field == "changes"]
    if len(members(inputs[1])) != 1 or len(found) != 1:
        raise ValueError(
            f"best_changes needs one distribution with one StepStress; got {brief(truth)}"
        )
    last = found[0].value[..., -1]
    require("changes", last < design._time_limit, "must start out before the test ends", last)
    shape, goal = batch_shape(inputs), checked_goal(quantity, inputs[0])
    changes = run_batch(_best_changes, shape, broadcast(inputs, shape), goal)
    if not shape and not is_traced(changes) and not np.all(np.isfinite(changes)):
        plan(truth, design, model=model)
        raise ValueError(
            "no best changes were found from this start: the optimum may leave a step out. Try "
            "other changes, or fewer steps"
        )
    return plan(_with_changes(truth, changes), design, model=model)


@in_float64
def best_allocation(
    truth: Any, design: ConstantStress, quantity: Any = None, *, model: Any = None
) -> Plan:
    """The plan that shares the units of a `ConstantStress` design best among its levels.

    Best is meant as in `best_changes`. The shares are rounded to whole units, and a level that
    gets none is left out of `.design`. A level that stops at a failure keeps its ratio r/n.
    """
    if not isinstance(design, ConstantStress):
        raise ValueError(f"best_allocation needs a ConstantStress design; got {brief(design)}")
    inputs = checked_inputs(truth, design, model)
    require_one_concrete("best_allocation", inputs)
    arms: list[Any] = [arm for arm, _ in design._subtests()]
    for arm in arms:
        if arm._with_units(1) is None:
            raise ValueError(f"{arm!r} does not say how to run with another number of units")
    shares = np.asarray(run_batch(_best_shares, (), inputs, checked_goal(quantity, inputs[0])))
    if not np.all(np.isfinite(shares)):
        plan(truth, design, model=model)
        raise ValueError(f"no best allocation was found: {quantity!r} has no finite variance")
    units = _whole_units(shares, int(design.n))
    used = np.flatnonzero(units)
    best = ConstantStress(
        tuple(arms[level]._with_units(int(units[level])) for level in used),
        stresses={name: levels[used] for name, levels in design.stresses.items()},
    )
    return plan(truth, best, model=model)


def checked_goal(quantity: Any, model: Any) -> Quantity | None:
    return None if quantity is None else as_quantity(quantity, model)


def goal_gradient(model: Any, truth: Any, goal: Quantity | None, basis: Array) -> Array | None:
    """A row for each entry of the quantity, in the given basis."""
    if goal is None:
        return None
    return matmul(linked_gradient(model, truth, goal, None)[1].reshape(-1, len(basis)), basis)


def log_loss(information: Array, gradient: Array | None) -> Array:
    """The log of the summed variance, or of the generalized variance; NaN if it is singular."""
    lower = jnp.linalg.cholesky(information)
    if gradient is None:
        return -2.0 * jnp.sum(jnp.log(jnp.diagonal(lower)))
    return jnp.log(jnp.sum(jax.scipy.linalg.solve_triangular(lower, gradient.T, lower=True) ** 2))


def _with_changes(tree: Any, changes: Array) -> Any:
    return map_sites(tree, lambda site: changes if site.field == "changes" else site.value)


def _best_changes(model: Any, truth: Any, designs: tuple[Design], goal: Quantity | None) -> Array:
    model, truth, designs, goal = jax.lax.stop_gradient((model, truth, designs, goal))
    site: Any = next(site for site in sites(truth) if site.field == "changes")
    start, end = site.owner.support
    limit = designs[0]._time_limit
    window = start, (end if isinstance(limit, float) else jnp.minimum(end, limit))

    def changes(point: Array) -> Array:
        return point_from_line(jnp.cumsum(point.at[1:].set(jnp.exp(point[1:]))), window).x

    def loss(point: Array) -> Array:
        dist = _with_changes(truth, changes(point))
        root = covariance_root(pooled(scores_by_arm(model, dist, designs)))
        shifts = goal_gradient(model, dist, goal, root)
        if shifts is None:
            return 2.0 * jnp.sum(jnp.log(jnp.abs(jnp.diagonal(root))))
        return jnp.log(jnp.sum(shifts**2))

    line = line_from_time(site.value, window)
    return changes(_minimise(loss, jnp.append(line[0], jnp.log(jnp.diff(line)))))


def _best_shares(model: Any, truth: Any, designs: tuple[Any], goal: Quantity | None) -> Array:
    arms = scores_by_arm(model, truth, designs)
    basis = whitening(pooled(arms))
    sizes = [arm.n for arm, _ in designs[0]._subtests()]
    per_unit = jnp.stack([arm.information(basis) / n for arm, n in zip(arms, sizes, strict=True)])
    gradient = goal_gradient(model, truth, goal, basis)

    # Squares reach 0 at a finite point, where a softmax would creep towards it.
    def shares(point: Array) -> Array:
        return point**2 / jnp.sum(point**2)

    def loss(point: Array) -> Array:
        return log_loss(jnp.sum(shares(point)[:, None, None] * per_unit, axis=0), gradient)

    return shares(_minimise(loss, jnp.ones(len(arms))))


def _whole_units(shares: np.ndarray, total: int) -> np.ndarray:
    """Pukelsheim and Rieder's rounding, which leaves no level that matters without a unit."""
    used = shares > _NEGLIGIBLE_SHARE
    if total < used.sum():
        raise ValueError(f"{total} units are too few for {used.sum()} levels of stress")
    shares = shares[used] / shares[used].sum()
    units = np.ceil((total - 0.5 * len(shares)) * shares).astype(int)
    while units.sum() < total:
        units[np.argmin(units / shares)] += 1
    while units.sum() > total:
        units[np.argmax((units - 1) / shares)] -= 1
    result = np.zeros(len(used), int)
    result[used] = units
    return result


class _Search(NamedTuple):
    point: Array
    loss: Array
    gradient: Array
    memory: Any
    step: Array


def _minimise(loss: Callable[[Array], Array], start: Array) -> Array:
    """By L-BFGS, or NaN. One loop also halves failed steps, so the loss is compiled once."""
    import optax  # slow to import

    optimizer = optax.scale_by_lbfgs()

    def advance(state: tuple[_Search, int]) -> tuple[_Search, int]:
        search, count = state
        point = search.point + search.step
        value, gradient = jax.value_and_grad(loss)(point)
        direction, memory = optimizer.update(gradient, search.memory, point)
        direction = jnp.where(jnp.sum(direction * gradient) > 0, direction, gradient)
        step = -direction / jnp.maximum(jnp.max(jnp.abs(direction)), 1.0)
        better = (value < search.loss) & jnp.all(jnp.isfinite(gradient))
        taken = _Search(point, value, gradient, memory, step)
        return select(better, taken, search._replace(step=0.5 * search.step)), count + 1

    def proceed(state: tuple[_Search, int]) -> Array:
        search, count = state
        moving = jnp.max(jnp.abs(search.step)) > epsilon() ** 0.5
        steep = jnp.max(jnp.abs(search.gradient)) > epsilon() ** 0.5
        return (count == 0) | (moving & steep & (count < _MOST_STEPS))

    unknown = jnp.full_like(start, jnp.inf)
    first = _Search(start, unknown[0], unknown, optimizer.init(start), jnp.zeros_like(start))
    last, _ = jax.lax.while_loop(proceed, advance, (first, 0))
    return jnp.where(jnp.max(jnp.abs(last.gradient)) < epsilon() ** 0.25, last.point, jnp.nan)
