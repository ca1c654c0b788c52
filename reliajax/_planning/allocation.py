"""The best numbers of units at the levels of a constant-stress test."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.checks import brief
from reliajax._designs.base import Design
from reliajax._designs.constant_stress import ConstantStress
from reliajax._distributions.base import Distribution
from reliajax._planning.criterion import log_variance, optional_quantity, quantity_gradient
from reliajax._planning.information import pooled, scores_by_subtest, whitening_basis
from reliajax._planning.inputs import checked_inputs, require_one_concrete, units_by_subtest
from reliajax._planning.lbfgs import minimize
from reliajax._planning.plan import Plan, plan
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

# The search only comes near a share of 0, so a level with less than this gets no unit.
_NEGLIGIBLE_SHARE = 1e-3


@in_float64
def best_allocation(
    truth: Distribution,
    design: ConstantStress,
    quantity: QuantityLike | None = None,
    *,
    model: Distribution | None = None,
) -> Plan:
    """The plan that shares the units of a `ConstantStress` design best among its levels.

    Best means the least asymptotic variance of `quantity` on its natural scale, such as the log
    of a quantile, summed if it has several entries. The best shares are rounded to whole units.
    They often use only as many levels as the life-stress law has coefficients, and such a test
    cannot check that law.

    Args:
        truth: The planning values: one concrete distribution with a life-stress law.
        design: The levels of stress, the test at each, and the total number of units. A level
            that stops at a failure keeps its ratio r/n.
        quantity: What the test should estimate, usually a quantity `.at` the use condition.
            Left out, the determinant of the information is maximised.
        model: The model to be fitted, if some parameters are known or `Shared`, as in `rj.plan`.

    Returns:
        The `Plan`, with each level's test in `.design.designs`. A level that gets no unit is
        left out.

    Raises:
        ValueError: If the design is not a `ConstantStress`, or a level has no number of units to
            change; if the truth is batched or traced; if `rj.plan` refuses the arguments; or if
            the quantity has no finite variance, or the units are fewer than the levels needed.

    Example:
        To extrapolate from the stresses 1 and 3 to 0, put three quarters of the units at 1.

        >>> life = rj.Exponential(rj.LogLinear("x", intercept=-5.0, x=1.0))
        >>> design = rj.ConstantStress(rj.Complete(20), stresses={"x": [1.0, 3.0]})
        >>> best = rj.best_allocation(life, design, rj.Quantile(0.5).at(x=0.0))
        >>> [level.n for level in best.design.designs]
        [30, 10]

    References:
        For the rounding: Pukelsheim and Rieder (1992), Efficient rounding of approximate
        designs, Biometrika 79, 763–770.
    """
    if not isinstance(design, ConstantStress):
        raise ValueError(f"best_allocation needs a ConstantStress design; got {brief(design)}")
    inputs = checked_inputs(truth, design, model)
    require_one_concrete("best_allocation", inputs)
    subtests = [subtest for subtest, _ in design._subtests()]
    for subtest in subtests:
        _resized(subtest, 1)  # This refuses a design that cannot be resized, before the search.
    goal = optional_quantity(quantity, inputs.model)
    shares = np.asarray(run_batch(_best_shares, (), inputs, goal))
    if not np.all(np.isfinite(shares)):
        plan(truth, design, model=model)  # If the design itself is at fault, this says why.
        raise ValueError(f"no best allocation was found: {quantity!r} has no finite variance")
    units = _efficient_rounding(shares, int(design.n))
    used = np.flatnonzero(units)
    best = ConstantStress(
        tuple(_resized(subtests[level], int(units[level])) for level in used),
        stresses={name: levels[used] for name, levels in design.stresses.items()},
    )
    return plan(truth, best, model=model)


def _resized(design: Design, n: int) -> Design:
    resized = design._with_units(n)
    if resized is None:
        raise ValueError(f"{design!r} does not say how to run with another number of units")
    return resized


def _best_shares(
    model: Distribution,
    truth: Distribution,
    designs: tuple[ConstantStress],
    quantity: Quantity | None,
) -> Array:
    levels = scores_by_subtest(model, truth, designs)
    basis = whitening_basis(pooled(levels))
    sizes = units_by_subtest(designs[0])
    per_unit = jnp.stack([s.information(basis) / n for s, n in zip(levels, sizes, strict=True)])
    gradient = quantity_gradient(model, truth, quantity, basis)

    def shares(point: Array) -> Array:
        # Squares reach a share of 0 at a finite point, which a softmax would only approach.
        return point**2 / jnp.sum(point**2)

    def loss(point: Array) -> Array:
        return log_variance(jnp.sum(shares(point)[:, None, None] * per_unit, axis=0), gradient)

    return shares(minimize(loss, jnp.ones(len(levels))))


def _efficient_rounding(shares: np.ndarray, total: int) -> np.ndarray:
    """Pukelsheim and Rieder's rounding, which gives a unit to every level that has a share."""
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
