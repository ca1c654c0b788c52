"""The best times at which to change the stress in a step-stress test."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import brief, require
from reliajax._designs.base import Design
from reliajax._distributions.base import Distribution
from reliajax._distributions.step_stress.step_stress import StepStress
from reliajax._distributions.support import line_from_time, point_from_line
from reliajax._model.holes import members
from reliajax._model.parametric import Site, batch_shape, broadcast, map_sites, sites
from reliajax._planning.criterion import optional_quantity, quantity_gradient
from reliajax._planning.information import covariance_factor, pooled, scores_by_subtest
from reliajax._planning.inputs import Distributions, checked_inputs
from reliajax._planning.lbfgs import minimize
from reliajax._planning.plan import Plan, plan
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


@in_float64
def best_changes(
    truth: Distribution,
    design: Design,
    quantity: QuantityLike | None = None,
    *,
    model: Distribution | None = None,
) -> Plan:
    """The plan of a step-stress test with the best times at which to change the stress.

    Best means the least asymptotic variance of `quantity` on its natural scale, such as the log
    of a quantile, summed if it has several entries. The search finds a local optimum.

    Args:
        truth: The planning values: a `StepStress`, or a distribution that holds one. The search
            starts from its changes, which must come before any time limit of the design.
        design: The design of the test.
        quantity: What the test should estimate: a parameter's name, a `Quantity`, or a function
            of the distribution. Left out, the determinant of the information is maximised.
        model: The model to be fitted, if some parameters are known or `Shared`, as in `rj.plan`.

    Returns:
        The `Plan`, with the best times in `.dist.changes`. They have no derivative. In a batch,
        or under `jit`, they are NaN where the search fails.

    Raises:
        ValueError: If the truth does not have exactly one step-stress part; if `rj.plan` refuses
            the arguments; or if one concrete search finds no optimum.

    Example:
        To estimate both rates, change the stress when half the units have failed, at log 2.

        >>> steps = rj.StepStress((rj.Exponential(1.0), rj.Exponential(3.0)), changes=[1.0])
        >>> round(float(rj.best_changes(steps, rj.Complete(20)).dist.changes[0]), 3)
        0.693
    """
    inputs = checked_inputs(truth, design, model)
    schedules = _schedules(inputs.truth)
    if len(members(inputs.truth)) != 1 or len(schedules) != 1:
        raise ValueError(
            f"best_changes needs one distribution with one StepStress; got {brief(truth)}"
        )
    last = schedules[0].value[..., -1]
    require("changes", last < design._time_limit, "must start out before the test ends", last)
    shape, quantity = batch_shape(inputs), optional_quantity(quantity, inputs.model)
    changes = run_batch(_best_changes, shape, broadcast(inputs, shape), quantity)
    if not shape and not is_traced(changes) and not np.all(np.isfinite(changes)):
        plan(truth, design, model=model)  # If the start itself is at fault, this says why.
        raise ValueError(
            "no best changes were found from this start: the optimum may leave a step out. Try "
            "other changes, or fewer steps"
        )
    return plan(_with_changes(truth, changes), design, model=model)


def _schedules(truth: Distributions) -> list[Site]:
    """The site of each `StepStress`'s times of change."""
    return [s for s in sites(truth) if isinstance(s.owner, StepStress) and s.field == "changes"]


def _with_changes(truth: Distribution, changes: Array) -> Distribution:
    paths = {site.path for site in _schedules(truth)}
    return map_sites(truth, lambda site: changes if site.path in paths else site.value)


def _best_changes(
    model: Distribution, truth: Distribution, designs: tuple[Design], quantity: Quantity | None
) -> Array:
    """For one member of a batch.

    The window of possible times is mapped onto the real line. The coordinates of the search are
    the first change on that line and the logs of the later gaps, so the changes stay in order.
    """
    model, truth, designs, quantity = jax.lax.stop_gradient((model, truth, designs, quantity))
    (schedule,) = _schedules(truth)
    assert isinstance(schedule.owner, StepStress)
    start, end = schedule.owner.support
    limit = designs[0]._time_limit
    # A design with no time limit gives a plain infinity, and an unbounded window must stay plain.
    window = start, (end if isinstance(limit, float) else jnp.minimum(end, limit))

    def changes(point: Array) -> Array:
        return point_from_line(jnp.cumsum(point.at[1:].set(jnp.exp(point[1:]))), window).x

    def log_variance(point: Array) -> Array:
        dist = _with_changes(truth, changes(point))
        factor = covariance_factor(pooled(scores_by_subtest(model, dist, designs)))
        # In the basis of this triangular factor, the information is the identity.
        gradient = quantity_gradient(model, dist, quantity, factor)
        if gradient is None:
            return 2.0 * jnp.sum(jnp.log(jnp.abs(jnp.diagonal(factor))))
        return jnp.log(jnp.sum(gradient**2))

    line = line_from_time(schedule.value, window)
    return changes(minimize(log_variance, jnp.append(line[0], jnp.log(jnp.diff(line)))))
