"""What a test can be expected to show, before it is run."""

from typing import get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from reliajax._core.arrays import epsilon, is_traced
from reliajax._core.checks import as_floats, require, require_choice
from reliajax._core.record import Record
from reliajax._core.table import Table
from reliajax._core.types import AnyArray, LinkName, Shape, Side
from reliajax._designs.base import Design
from reliajax._designs.records import UpperRecords
from reliajax._inference.fit.wald import Linearised, on_own_scale
from reliajax._inference.results import Interval, tail_probability
from reliajax._model.holes import holes, like
from reliajax._model.parametric import batch_shape, broadcast
from reliajax._numerics.eigen import length
from reliajax._planning.information import covariance_factor, matmul, pooled, scores_by_subtest
from reliajax._planning.inputs import (
    DesignsLike,
    Distributions,
    DistributionsLike,
    checked_inputs,
    units_by_subtest,
)
from reliajax._planning.perturbation import linked_value_and_gradient, parameter_jacobian
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._quantities.links import LINKS
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.batching import gate_gradient, nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

# A sample size this many epsilons above a whole number is that number, and is not rounded up.
_WHOLE_NUMBER_EPSILONS = 64


class Plan(Record):
    """The large-sample precision of a fit of `model`, if `dist` is true and `design` is run.

    `rj.plan` and the `rj.best_*` functions return it. It is a pytree, and differentiable in the
    parameters and in the design's times and stresses.

    Attributes:
        model: The model to be fitted, with a hole for each parameter to be estimated.
        dist: The planning values: a distribution, or a tuple with one for each sample.
        design: The design, or a tuple with one for each sample.
        information: The expected Fisher information matrix, in the order of `labels`.
        covariance: Its inverse, the asymptotic covariance matrix of the estimates.
        expected_failures: The mean number of failures that the test sees.

    Example:
        With r failures, the estimate of an exponential rate has the standard error rate/√r.

        >>> plan = rj.plan(rj.Exponential(0.01), rj.TypeII(50, 25))
        >>> round(float(plan.expected_failures), 4), round(float(plan.stderr["rate"]), 6)
        (25.0, 0.002)
    """

    model: Distributions
    dist: Distributions
    design: Design | tuple[Design, ...]
    information: Array
    covariance: Array
    expected_failures: Array
    _covariance_factor: Array  # in the coordinates of a step away from the truth

    @property
    def batch_shape(self) -> Shape:
        """The leading axes of every result. It is () for one plan."""
        return self.expected_failures.shape

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the rows and columns of `covariance` and `information`."""
        return tuple(
            hole.name + suffix
            for hole in holes(self.model)
            for suffix in hole.domain.suffixes(hole.sites[0].owner)
        )

    @property
    @in_float64
    def stderr(self) -> dict[str, Array]:
        """The standard error of each estimated parameter."""
        return {hole.name: self.standard_error(hole.name) for hole in holes(self.model)}

    @in_float64
    def standard_error(self, quantity: QuantityLike) -> Array:
        """The asymptotic standard error of a quantity's estimate, by the delta method.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of `dist`.

        Returns:
            The standard error, with the batch axes first and then the quantity's own.
        """
        return self._linearised(quantity, "identity").stderr

    @in_float64
    def variance(self, quantity: QuantityLike) -> Array:
        """The asymptotic variance of a quantity's estimate, by the delta method.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of `dist`.

        Returns:
            The square of `standard_error(quantity)`.
        """
        return self.standard_error(quantity) ** 2

    @in_float64
    def interval(
        self,
        quantity: QuantityLike,
        link: LinkName | None = None,
        *,
        level: ArrayLike = 0.95,
        side: Side = "two",
    ) -> Interval:
        """The Wald interval of a test whose estimates turn out to be the truth.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of `dist`.
            link: The scale on which the interval is symmetric: "identity", "log", "logit",
                "loglog" or "atanh". Left out, it is the quantity's natural scale.
            level: The confidence level, between 0 and 1.
            side: "two", or "lower" or "upper" for that bound alone.

        Returns:
            The true value of the quantity, with the bounds.

        Raises:
            ValueError: If `link`, `level` or `side` is not one of the values above.
        """
        require_choice("link", link, (None, *get_args(LinkName)))
        z = -ndtri(tail_probability(level, side))
        link = link or as_quantity(quantity, self.model)._link(self.dist)
        local = self._linearised(quantity, link)
        margin = z * local.stderr
        return on_own_scale(local, local.centre - margin, local.centre + margin, side)

    @in_float64
    def sample_size(
        self,
        quantity: QuantityLike,
        *,
        factor: ArrayLike | None = None,
        half_width: ArrayLike | None = None,
        stderr: ArrayLike | None = None,
        level: ArrayLike = 0.95,
        side: Side = "two",
    ) -> int | Array:
        """The units that give a wanted precision, if the whole design grows in proportion.

        Give exactly one of `factor`, `half_width` and `stderr`.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of `dist`.
            factor: The interval should run from estimate/factor to estimate·factor. Above 1.
            half_width: The interval should be estimate ± half_width, in the quantity's units.
            stderr: The wanted standard error, in the quantity's units.
            level: The confidence level of the interval, between 0 and 1.
            side: "two", or "lower" or "upper" if only that bound matters.

        Returns:
            The number of units over all samples and levels of stress, rounded up. It is an int
            for one concrete plan and a scalar quantity, and otherwise an array.

        Raises:
            ValueError: If there is not exactly one goal, or it is out of range; if `factor` is
                given for a quantity that is not positive; or if the design is `UpperRecords`.
        """
        name, goal = _one_goal(factor=factor, half_width=half_width, stderr=stderr)
        on_logs = name == "factor"
        bound = 1 if on_logs else 0
        require(name, goal > bound, f"must be above {bound}", goal)
        units = self._total_units()
        z = -ndtri(tail_probability(level, side))
        wanted = {"factor": jnp.log(goal) / z, "half_width": goal / z, "stderr": goal}[name]
        value, _, error, _ = self._linearised(quantity, "log" if on_logs else "identity")
        if on_logs and not self.batch_shape:
            require("factor", value > 0, "needs a positive quantity; use half_width", value)
        units = units.reshape(units.shape + (1,) * (error.ndim - units.ndim))
        exact = units * (error / wanted) ** 2
        needed = jnp.maximum(jnp.ceil(exact * (1 - _WHOLE_NUMBER_EPSILONS * epsilon())), 1.0)
        needed = jnp.where(goal > bound, needed, jnp.nan)
        is_number = needed.shape == () and not is_traced(needed) and np.isfinite(needed)
        return int(needed) if is_number else needed

    @in_float64
    def __repr__(self) -> str:
        if is_traced(self) or getattr(self.expected_failures, "shape", None) != ():
            return f"Plan({self.dist!r}, {self.design!r})"
        errors = np.sqrt(np.diag(self.covariance))
        rows = list(zip(self.labels, errors.tolist(), strict=True))
        notes = [f"expected failures {float(self.expected_failures):.6g}"]
        title = f"Plan for {self.dist!r} under {self.design!r}"
        return Table(["parameter", "stderr"], rows, title, notes).text()

    def _linearised(self, quantity: QuantityLike, link: LinkName) -> Linearised:
        own = self.model, self.dist, self._covariance_factor
        quantity = as_quantity(quantity, self.model)
        found = run_batch(_delta_method, self.batch_shape, own, quantity, link=link)
        return Linearised(*found, LINKS[link])

    def _total_units(self) -> Array:
        designs = self.design if isinstance(self.design, tuple) else (self.design,)
        subtests = [subtest for design in designs for subtest, _ in design._subtests()]
        if any(isinstance(subtest, UpperRecords) for subtest in subtests):
            raise ValueError("precision does not grow in proportion to the records: try several r")
        return jnp.asarray(sum(units for design in designs for units in units_by_subtest(design)))


@in_float64
def plan(
    truth: DistributionsLike, design: DesignsLike, *, model: DistributionsLike | None = None
) -> Plan:
    """How precise a fit will be, from the expected Fisher information. Nothing is simulated.

    The answers hold for large samples. When few failures are expected, check them with `rj.study`.

    Args:
        truth: The planning values: a distribution, or a tuple of them for several samples.
        design: A design, or a tuple with one for each distribution.
        model: The model to be fitted, if some parameters are known or `Shared`. Its known values
            must be the truth's. Left out, every parameter that can be a hole by default is one.

    Returns:
        The `Plan`, with the batch axes of the truth and the design. In a batch, or under `jit`,
        a plan whose information is singular or infinite has NaN for its covariance.

    Raises:
        ValueError: If the truth has holes, or the model is not the truth with holes in it; or if
            the information of one concrete plan is singular or infinite.

    Example:
        How many units estimate a rate within a factor of 1.2, if the test stops when half fail?

        >>> rj.plan(rj.Exponential(0.01), rj.TypeII(50, 25)).sample_size("rate", factor=1.2)
        232
    """
    found = _finite_plan(truth, design, model)
    if _is_one_concrete(found) and not np.all(np.isfinite(found._covariance_factor)):
        raise ValueError(
            f"{found.design!r} cannot determine all of {', '.join(found.labels)}: the expected "
            "information is singular. Add inspections or levels of stress, let failures occur in "
            "every step, or give known values with model="
        )
    return found


@in_float64
def expected_information(
    truth: DistributionsLike, design: DesignsLike, *, model: DistributionsLike | None = None
) -> Array:
    """The expected Fisher information of a test, which may be singular.

    It is ∫ g gᵀ · E[units at risk] · h(t) dt, where h is the hazard and g is the gradient of
    log h in the parameters. For `Inspection` it is a sum over the intervals.

    Args:
        truth: The planning values: a distribution, or a tuple of them for several samples.
        design: A design, or a tuple with one for each distribution.
        model: The model to be fitted, if some parameters are known or `Shared`, as in `rj.plan`.

    Returns:
        The matrix `rj.plan(...).information`, after any batch axes. Its rows follow the model's
        holes in order. In a batch, or under `jit`, an infinite information is NaN.

    Raises:
        ValueError: If the truth has holes, or the model is not the truth with holes in it; or if
            the information of one concrete plan is infinite, as that of a threshold can be.

    Example:
        With r failures, the information about an exponential rate is r/rate².

        >>> information = rj.expected_information(rj.Exponential(0.01), rj.TypeII(50, 25))
        >>> round(float(information[0, 0]))
        250000
    """
    return _finite_plan(truth, design, model).information


def _finite_plan(
    truth: DistributionsLike, design: DesignsLike, model: DistributionsLike | None
) -> Plan:
    """The plan, whose information may be singular."""
    inputs = checked_inputs(truth, design, model)
    shape = batch_shape(inputs)
    found = run_batch(_plan_one, shape, broadcast(inputs, shape))
    if _is_one_concrete(found) and not np.all(np.isfinite(found.information)):
        raise ValueError(
            f"the expected information of {found.dist!r} is infinite, or out of reach in this "
            "precision: it gathers at an end of the support, as that of a threshold can. Give "
            "that parameter's value with model=, or simulate with rj.study"
        )
    return found


def _is_one_concrete(found: Plan) -> bool:
    return not found.batch_shape and not is_traced(found)


def _one_goal(**goals: ArrayLike | None) -> tuple[str, AnyArray]:
    """The name and the value of the only goal that is given."""
    given = [(name, as_floats(name, goal)) for name, goal in goals.items() if goal is not None]
    if len(given) != 1:
        raise ValueError("give exactly one of factor=, half_width= and stderr=")
    return given[0]


def _plan_one(model: Distributions, truth: Distributions, designs: tuple[Design, ...]) -> Plan:
    """The plan of one member of a batch, with no checks."""
    scores = pooled(scores_by_subtest(model, truth, designs))
    jacobian = parameter_jacobian(model, truth)
    # The inverse of a singular information must not put NaN in the gradients of the other results.
    regular = jnp.all(jnp.isfinite(covariance_factor(jax.lax.stop_gradient(scores))))
    factor = covariance_factor(gate_gradient(regular, scores))
    parameter_factor = matmul(gate_gradient(regular, jacobian), factor)
    information = scores.information(jnp.linalg.inv(jacobian))
    failures = nan_unless(~jnp.any(jnp.isnan(scores.weight)), jnp.sum(scores.failures))
    covariance = matmul(parameter_factor, parameter_factor.T)
    return Plan(model, truth, like(truth, designs), information, covariance, failures, factor)


def _delta_method(
    model: Distributions, truth: Distributions, factor: Array, quantity: Quantity, *, link: LinkName
) -> tuple[Array, Array, Array]:
    """The quantity, and its value and standard error on the scale of the link."""
    regular = jnp.all(jnp.isfinite(factor))
    truth, factor, quantity = gate_gradient(regular, (truth, factor, quantity))
    linked, gradient = linked_value_and_gradient(model, truth, quantity, link)
    return nan_unless(regular, (quantity(truth), linked, length(matmul(gradient, factor))))
