"""What a test can be expected to show, before it is run."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from reliajax._core.arrays import epsilon, is_traced
from reliajax._core.checks import as_floats, require, require_choice
from reliajax._core.record import Record
from reliajax._core.table import Table
from reliajax._designs.base import Design
from reliajax._designs.records import UpperRecords
from reliajax._inference.fit.estimation import length
from reliajax._inference.fit.wald import Linearised, on_own_scale
from reliajax._inference.results import Interval, tail_probability
from reliajax._model.holes import holes, like
from reliajax._model.parametric import batch_shape, broadcast
from reliajax._planning.information import (
    covariance_root,
    matmul,
    moved,
    origin,
    parameter_jacobian,
    pooled,
    scores_by_arm,
)
from reliajax._planning.inputs import checked_inputs
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.batching import gate_gradient, nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class Plan(Record):
    """The large-sample precision of a fit of `model`, if `dist` is true and `design` is run.

    It is a pytree, and differentiable in the parameters and in the design's times and stresses.
    """

    model: Any
    dist: Any
    design: Any
    information: Array
    covariance: Array
    expected_failures: Array
    _root: Array

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.expected_failures.shape

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the rows and columns of `covariance` and `information`."""
        found = holes(self.model)
        return tuple(h.name + end for h in found for end in h.domain.suffixes(h.sites[0].owner))

    @property
    @in_float64
    def stderr(self) -> dict[str, Array]:
        """The standard error of each estimated parameter."""
        return {hole.name: self.standard_error(hole.name) for hole in holes(self.model)}

    @in_float64
    def standard_error(self, quantity: Any) -> Array:
        """The asymptotic standard error of the quantity's estimate."""
        return self._spread(quantity, "identity")[2]

    @in_float64
    def variance(self, quantity: Any) -> Array:
        """The asymptotic variance of the quantity's estimate."""
        return self.standard_error(quantity) ** 2

    @in_float64
    def interval(
        self, quantity: Any, link: str | None = None, *, level: Any = 0.95, side: str = "two"
    ) -> Interval:
        """The Wald interval of a test whose estimates turn out to be the truth."""
        require_choice("link", link, (None, *LINKS))
        z = -ndtri(tail_probability(level, side))
        link = link or as_quantity(quantity, self.model)._link(self.dist)
        local = Linearised(*self._spread(quantity, link), LINKS[link])
        margin = z * local.stderr
        return on_own_scale(local, local.centre - margin, local.centre + margin, side)

    @in_float64
    def sample_size(
        self,
        quantity: Any,
        *,
        factor: Any = None,
        half_width: Any = None,
        stderr: Any = None,
        level: Any = 0.95,
        side: str = "two",
    ) -> Any:
        """The units that give a wanted precision, if the whole design grows in proportion.

        Give one of these. The result is an int for one concrete plan and quantity.

        Args:
            factor: The interval should run from estimate/factor to estimate·factor.
            half_width: The interval should be estimate ± half_width.
            stderr: The wanted standard error.
        """
        goals = {"factor": factor, "half_width": half_width, "stderr": stderr}
        goals = {name: as_floats(name, goal) for name, goal in goals.items() if goal is not None}
        if len(goals) != 1:
            raise ValueError("give exactly one of factor=, half_width= and stderr=")
        ((name, goal),) = goals.items()
        least = int(name == "factor")
        require(name, goal > least, f"must be above {least}", goal)
        designs = self.design if isinstance(self.design, tuple) else (self.design,)
        arms = [arm for design in designs for arm, _ in design._subtests()]
        if any(isinstance(arm, UpperRecords) for arm in arms):
            raise ValueError("precision does not grow in proportion to the records: try several r")
        z = -ndtri(tail_probability(level, side))
        wanted = {"factor": jnp.log(goal) / z, "half_width": goal / z, "stderr": goal}[name]
        value, _, error = self._spread(quantity, "log" if least else "identity")
        if least and not self.batch_shape:
            require("factor", value > 0, "needs a positive quantity; use half_width", value)
        units = jnp.asarray(sum(arm.n for arm in arms))
        units = units.reshape(units.shape + (1,) * (error.ndim - units.ndim))
        needed = jnp.maximum(jnp.ceil(units * (error / wanted) ** 2 * (1 - 64 * epsilon())), 1.0)
        needed = jnp.where(goal > least, needed, jnp.nan)
        plain = needed.shape == () and not is_traced(needed) and np.isfinite(needed)
        return int(needed) if plain else needed

    @in_float64
    def __repr__(self) -> str:
        if is_traced(self) or getattr(self.expected_failures, "shape", None) != ():
            return f"Plan({self.dist!r}, {self.design!r})"
        errors = np.sqrt(np.diag(self.covariance))
        rows = list(zip(self.labels, errors.tolist(), strict=True))
        notes = [f"expected failures {float(self.expected_failures):.6g}"]
        title = f"Plan for {self.dist!r} under {self.design!r}"
        return Table(["parameter", "stderr"], rows, title, notes).text()

    def _spread(self, quantity: Any, link: str) -> tuple[Array, Array, Array]:
        own = self.model, self.dist, self._root
        return run_batch(
            spread, self.batch_shape, own, as_quantity(quantity, self.model), link=link
        )


@in_float64
def plan(truth: Any, design: Any, *, model: Any = None) -> Plan:
    """How precise a fit will be, from the expected Fisher information. Nothing is simulated.

    Args:
        truth: The planning values: a distribution, or a tuple of them for several samples.
        design: A design, or a tuple with one for each distribution.
        model: The model to be fitted, if some parameters are known or `Shared`.

    >>> rj.plan(rj.Exponential(0.01), rj.TypeII(50, 25)).sample_size("rate", factor=1.2)
    232
    """
    return require_identified(_planned(truth, design, model))


@in_float64
def expected_information(truth: Any, design: Any, *, model: Any = None) -> Array:
    """The matrix `plan(...).information`, which here may be singular."""
    return _require_finite(_planned(truth, design, model)).information


def plan_one(model: Any, truth: Any, designs: tuple[Design, ...]) -> Plan:
    """With no batch axes and no checks."""
    scores = pooled(scores_by_arm(model, truth, designs))
    jacobian = parameter_jacobian(model, truth)
    # The inverse of a singular information must not send NaN back to the other results.
    usable = jnp.all(jnp.isfinite(covariance_root(jax.lax.stop_gradient(scores))))
    root = covariance_root(gate_gradient(usable, scores))
    shifts = matmul(gate_gradient(usable, jacobian), root)
    information = scores.information(jnp.linalg.inv(jacobian))
    failures = nan_unless(~jnp.any(jnp.isnan(scores.weight)), jnp.sum(scores.failures))
    design = like(truth, designs)
    return Plan(model, truth, design, information, matmul(shifts, shifts.T), failures, root)


def spread(
    model: Any, truth: Any, root: Array, quantity: Quantity, *, link: str | None
) -> tuple[Array, Array, Array]:
    """The quantity, and its value and standard error on the scale of the link."""
    usable = jnp.all(jnp.isfinite(root))
    truth, root, quantity = gate_gradient(usable, (truth, root, quantity))
    centre, gradient = linked_gradient(model, truth, quantity, link)
    return nan_unless(usable, (quantity(truth), centre, length(matmul(gradient, root))))


def linked_gradient(
    model: Any, truth: Any, quantity: Quantity, link: str | None
) -> tuple[Array, Array]:
    def linked(step: Array) -> tuple[Array, Array]:
        dist = moved(model, truth, step)
        natural = link is None or link == quantity._link(truth)
        value = quantity._linked(dist) if natural else LINKS[str(link)].forward(quantity(dist))
        return value, value

    gradient, centre = jax.jacfwd(linked, has_aux=True)(origin(model))
    # At an end of its range, as R(0) is, a quantity does not depend on the parameters.
    return centre, jnp.where(jnp.isinf(centre)[..., None], 0.0, gradient)


def require_identified(found: Plan) -> Plan:
    if _is_single(_require_finite(found)) and not np.all(np.isfinite(found._root)):
        raise ValueError(
            f"{found.design!r} cannot determine all of {', '.join(found.labels)}: the expected "
            "information is singular. Add inspections or levels of stress, let failures occur in "
            "every step, or give known values with model="
        )
    return found


def _planned(truth: Any, design: Any, model: Any) -> Plan:
    inputs = checked_inputs(truth, design, model)
    shape = batch_shape(inputs)
    return run_batch(plan_one, shape, broadcast(inputs, shape))


def _require_finite(found: Plan) -> Plan:
    if _is_single(found) and not np.all(np.isfinite(found.information)):
        raise ValueError(
            f"the expected information of {found.dist!r} is infinite, or out of reach in this "
            "precision: it gathers at an end of the support, as that of a threshold can. Give "
            "that parameter's value with model=, or simulate with rj.study"
        )
    return found


def _is_single(found: Plan) -> bool:
    return not found.batch_shape and not is_traced(found)
