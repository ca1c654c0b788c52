"""The step-stress distribution."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self, TypeAlias, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require, require_choice
from reliajax._core.record import static
from reliajax._core.types import AnyArray
from reliajax._distributions.base import Distribution
from reliajax._distributions.ends import PowerTail, probed_tail, start_tail_of
from reliajax._distributions.protocol import Range, Scalar
from reliajax._distributions.step_stress import arguments
from reliajax._distributions.step_stress.stacking import nan_unless, pick, pick_step, stacked
from reliajax._distributions.step_stress.tampered import ScaledHazard, ScaledTime
from reliajax._distributions.step_stress.timelines import AddedHazards, CarriedAges
from reliajax._distributions.support import is_fixed, is_unbounded
from reliajax._model.components import (
    at_covariates,
    covariate_models_of,
    covariates_seen_by,
    held_at,
    profile_names_of,
)
from reliajax._model.covariate_model import DEFERRED, CovariateModel, Covariates
from reliajax._model.domains import POSITIVE
from reliajax._model.fields import Declaration, Value, component
from reliajax._model.parametric import add_batch_axis, hole_names, is_open
from reliajax._model.point import Point
from reliajax._model.stress_table import STRESS_TABLE, as_stress_table, by_name, described

StepModel: TypeAlias = Literal[
    "failure-rate", "cumulative-exposure", "tampered-random-variable", "tampered-failure-rate"
]

# No unit outlives the step that reaches this log cumulative hazard, near the limit of float32.
_LAST_LOG_CUMHAZARD = -math.log(np.finfo(np.float32).tiny)

_TIMELINES: dict[StepModel, type[AddedHazards | CarriedAges]] = {
    "failure-rate": AddedHazards,
    "cumulative-exposure": CarriedAges,
    "tampered-random-variable": CarriedAges,
    "tampered-failure-rate": AddedHazards,
}


class StepStress(Distribution):
    """Life in a test whose stress changes at set times.

    `.at(step=j)`, or `.at(volts=...)` for a stress in `stresses`, is life at a constant stress.

    Args:
        steps: A tuple with each step's life distribution. A single one is repeated, each step
            with its own parameters, unless `stresses` or a tampered model ties the steps together.
        changes: The increasing times at which one step gives way to the next.
        model: "failure-rate": each step has its own hazard at the time on test.
            "cumulative-exposure": a unit enters a step at the age that has failed the same share.
            "tampered-random-variable": in later steps, time runs faster by `factors`.
            "tampered-failure-rate": in later steps, the hazard is multiplied by `factors`.
        stresses: Each step's level, by name, for the life-stress laws in `steps` or `factors`.
        factors: For a tampered model, one for each step after the first, relative to the first.
            Left out, they are estimated. A life-stress law gives them from `stresses`.

    Raises:
        ValueError: If `changes` do not increase from the start of life, the numbers of steps,
            levels and factors disagree, or no life-stress law uses one of the `stresses`.

    Example:
        >>> life = rj.StepStress((rj.Exponential(0.1), rj.Exponential(0.5)), changes=[5.0])
        >>> round(float(life.cumhazard(7.0)), 6)
        1.5
    """

    steps: Distribution | tuple[Distribution, ...] = component()
    changes: Value = None
    factors: Value = None
    _levels: Value = None
    model: StepModel = static(default="failure-rate")
    _stress_names: tuple[str, ...] = static(default=())
    _earliest: float = static(default=0.0)  # every change must come after this time

    def __init__(
        self,
        steps: Distribution | Sequence[Distribution],
        changes: ArrayLike | Sequence[float],
        model: StepModel = "failure-rate",
        *,
        stresses: Mapping[str, ArrayLike | Sequence[float]] | None = None,
        factors: Value = None,
    ) -> None:
        require_choice("model", model, get_args(StepModel))
        names, levels = ((), None) if stresses is None else as_stress_table(stresses)
        self._set(model=model, _stress_names=names, _levels=levels)
        self._set_steps(steps, changes)
        self._set(factors=self._checked_factors(factors))
        if names:
            self._check_profile()
        self._declare().__post_init__()

    def _set_steps(
        self, steps: Distribution | Sequence[Distribution], changes: ArrayLike | Sequence[float]
    ) -> None:
        """One distribution is kept where the steps are tied together, and else one for each."""
        tied_by = "a tampered model" if self._tampered else None
        tied_by = tied_by or ("stresses=" if self._stress_names else None)
        self._set(steps=arguments.checked_steps(steps, tied_by))
        start = self._step(0).support[0]
        earliest = float(start) if is_fixed(start) else -math.inf
        self._set(changes=arguments.checked_changes(changes, earliest), _earliest=earliest)
        if tied_by:
            return
        if not isinstance(self.steps, tuple):
            self._set(steps=(self.steps,) * self._step_count)
        elif (given := len(self.steps)) != self._step_count:
            raise ValueError(f"{given} steps need {given - 1} changes, got {self._step_count - 1}")

    def _check_profile(self) -> None:
        if self._tampered:
            holder = "factors"
            followers = [self.factors] if isinstance(self.factors, CovariateModel) else []
        else:
            holder, followers = "steps", covariate_models_of(self._step(0))
        arguments.check_profile(self.stresses, self._step_count, followers, holder)

    def _checked_factors(self, factors: Value) -> Value:
        if factors is not None and not self._tampered:
            raise ValueError(f"factors belong to the tampered models, not to {self.model!r}")
        if isinstance(factors, CovariateModel):
            return arguments.checked_factor_model(factors, self.stresses, self._step(0))
        if is_open(factors):
            return factors
        factors = arguments.as_vector("factors", factors)
        if factors.shape[-1] != self._step_count - 1:
            raise ValueError(
                f"{self._step_count - 1} changes need as many factors, got {factors.shape[-1]}"
            )
        return factors

    def _declare(self) -> Self:
        """Only the fields that this model uses are parameters; the others are no holes."""
        declared = {"changes": Declaration(arguments.ChangeTimes(self._earliest), estimable=False)}
        if self._tampered:
            by_covariates = isinstance(self.factors, CovariateModel)
            declared["factors"] = Declaration(
                POSITIVE if by_covariates else arguments.FACTORS, shortens_life=True
            )
        if self._stress_names:
            declared["_levels"] = Declaration(STRESS_TABLE, estimable=False)
        self._set(_declared=declared)
        return self

    @classmethod
    def _unflatten(cls, structure: Any, leaves: Iterable[Value]) -> Self:
        return super()._unflatten(structure, leaves)._declare()

    def __repr__(self) -> str:
        shown = super().__repr__()
        if not self._stress_names:
            return shown
        return f"{shown[:-1]}, stresses={described(self._stress_names, self._levels)})"

    @property
    def stresses(self) -> dict[str, AnyArray]:
        """The level of each stress in each step."""
        return by_name(self._stress_names, self._levels)

    @property
    def _tampered(self) -> bool:
        return self.model.startswith("tampered")

    @property
    def _carries_age(self) -> bool:
        return _TIMELINES[self.model] is CarriedAges

    @property
    def _step_count(self) -> int:
        return self.changes.shape[-1] + 1

    def _step(self, index: int) -> Distribution:
        return self.steps[index] if isinstance(self.steps, tuple) else self.steps

    # ---- The distribution

    def _stacked(self) -> Distribution:
        if isinstance(self.steps, tuple):
            return stacked(self.steps)
        return at_covariates(add_batch_axis(self.steps), self.stresses)

    def _factors_at(self, stresses: Covariates) -> Array:
        """From the covariate model of the factors, for stresses with a last axis of their own."""
        model = add_batch_axis(self.factors)
        return jnp.exp(model._effect(stresses) - model._effect(self.stresses)[..., :1])

    def _all_factors(self) -> Array:
        if isinstance(self.factors, CovariateModel):
            return self._factors_at(self.stresses)
        return jnp.concatenate([jnp.ones_like(self.factors[..., :1]), self.factors], axis=-1)

    def _timeline(self) -> AddedHazards | CarriedAges:
        factors = self._all_factors() if self._tampered else None
        return _TIMELINES[self.model].joining(self._stacked(), jnp.asarray(self.changes), factors)

    @property
    def support(self) -> Range:
        """From the start of the first step's support to the time that no unit can outlive."""
        start, end = self._step(0).support[0], self._step(-1).support[1]
        start = start if is_fixed(start) else jnp.minimum(start, self.changes[..., 0])
        if is_unbounded(end) or not self._carries_age:
            return start, end
        if hole_names(self) or covariate_models_of(self):
            return start, math.inf
        timeline = self._timeline()
        assert isinstance(timeline, CarriedAges)
        last = timeline.step_reaching(_LAST_LOG_CUMHAZARD)
        return start, timeline.time_at(pick_step(timeline.steps, last).support[1], last)

    @property
    def includes_start(self) -> bool:
        """Whether a unit may fail at the very start of the support, as in the first step."""
        return self._step(0).includes_start

    def _logpdf(self, t: Point) -> Array:
        return self._timeline().logpdf(t)

    def _logcdf(self, t: Point) -> Array:
        return self._timeline().logcdf(t)

    def _logsf(self, t: Point) -> Array:
        return self._timeline().logsf(t)

    def _log_hazard(self, t: Point) -> Array:
        return self._timeline().log_hazard(t)

    def _log_cumhazard(self, t: Point) -> Array:
        return self._timeline().log_cumhazard(t)

    def _quantile(self, log_h: Array) -> Array:
        return self._timeline().quantile(log_h)

    def _start_tail(self) -> PowerTail:
        first = pick_step(self._stacked(), 0)
        if is_fixed(self.support[0]):
            return start_tail_of(first)
        # If no unit can fail in the first step, the support starts with the second.
        early = first.support[0] < self.changes[..., 0]
        return start_tail_of(first).where(early, probed_tail(self, 1))

    def _breakpoints(self) -> tuple[Scalar, ...]:
        timeline = self._timeline()
        points = [self.changes[..., index] for index in range(self._step_count - 1)]
        for index in range(self._step_count):
            step = pick_step(timeline.steps, index)
            ages = [*step._breakpoints(), *(e for e in step.support if not is_unbounded(e))]
            points += [timeline.time_at(a, index) for a in ages if not (is_fixed(a) and a == 0)]
        return tuple(points)

    # ---- Life at a constant stress

    def _check_condition(self, condition: Covariates) -> None:
        if "step" in condition:
            self._checked_step(condition["step"])

    def _checked_step(self, index: AnyArray) -> AnyArray:
        """Whether each index is that of a step. A concrete one must be."""
        valid = (index >= 0) & (index < self._step_count) & (index == index.round())
        require("step", valid, f"must be a whole number from 0 to {self._step_count - 1}", index)
        return valid

    def _in_step(self, step: AnyArray) -> Distribution:
        valid = self._checked_step(step)
        index = step if is_traced(step) or step.ndim else int(step)
        if self._tampered:
            return nan_unless(valid, self._tampered_by(pick(self._all_factors(), index)))
        return nan_unless(valid, pick_step(self._stacked(), index))

    def _tampered_by(self, factor: Array) -> Distribution:
        return (ScaledTime if self._carries_age else ScaledHazard)(self._step(0), factor)


# ---- The profile, and not the data, gives the stresses.


@covariate_models_of.register
def _other_covariate_models(model: StepStress) -> list[CovariateModel]:
    """Without the terms in the stresses, which the profile supplies."""
    others = (
        each._keeping(set(each._covariate_names()) - set(model._stress_names))
        for each in covariate_models_of.dispatch(Distribution)(model)
    )
    return [each for each in others if each._terms]


@covariates_seen_by.register
def _covariates_but_stresses(model: StepStress, covariates: Covariates) -> Covariates | None:
    """The stresses come from the profile, even if the data has a column of that name."""
    if not covariate_models_of(model):
        return None
    return {**covariates, **dict.fromkeys(model._stress_names, DEFERRED)}


@profile_names_of.register
def _profile_names(model: StepStress) -> set[str]:
    return {"step", *model._stress_names} | profile_names_of.dispatch(Distribution)(model)


@held_at.register
def _held_at(model: StepStress, condition: Covariates) -> Distribution:
    given = [name for name in model._stress_names if name in condition]
    if "step" in condition and given:
        raise ValueError(f"give a step or a level of {given[0]!r}, not both")
    if "step" in condition:
        return at_covariates(model, condition)._in_step(condition["step"])
    if not given:
        return held_at.dispatch(Distribution)(model, condition)
    if not model._tampered:
        return model._step(0)
    model.factors._check_covariates(condition)
    model.factors._check_condition(condition)
    levels = {name: jnp.expand_dims(condition[name], -1) for name in given}
    return model._tampered_by(model._factors_at(levels)[..., 0])
