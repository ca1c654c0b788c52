"""Checking how the arguments of `StepStress` fit together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from reliajax._core.arrays import namespace
from reliajax._core.checks import as_floats, brief, require
from reliajax._core.types import AnyArray
from reliajax._distributions.base import Distribution
from reliajax._model.components import covariate_models_of
from reliajax._model.covariate_model import CovariateModel, Covariates
from reliajax._model.domains import FiniteVector
from reliajax._model.vector_domains import PositiveVector


class ChangeTimes(FiniteVector):
    requirement = "must be finite, increasing, and after the start of life"

    def __init__(self, after: float) -> None:
        self.after = after

    def contains(self, value: AnyArray) -> AnyArray:
        increasing = (value[..., 1:] > value[..., :-1]).all(axis=-1)
        return super().contains(value) & increasing & (value[..., 0] > self.after)


def _number_of_changes(model: Any) -> int:
    return model.changes.shape[-1]


# One for each step after the first. An instance holds this domain, so a lambda would not pickle.
FACTORS = PositiveVector(_number_of_changes)


def as_vector(name: str, values: ArrayLike | Sequence[float]) -> AnyArray:
    values = as_floats(name, values)
    return values if values.ndim else values[None]


def checked_changes(times: ArrayLike | Sequence[float], after: float) -> AnyArray:
    changes = as_vector("changes", times)
    require("changes", changes.shape[-1] > 0, "must hold at least one time")
    require("changes", namespace(changes).isfinite(changes), "must be finite", changes)
    require("changes", changes > after, f"must come after the start of life at {after:g}", changes)
    if isinstance(changes, np.ndarray):
        rising = np.diff(changes, axis=-1, prepend=-np.inf) > 0
        require("changes", rising, "must be in increasing order, with no ties", changes)
    return changes


def checked_steps(
    steps: Distribution | Sequence[Distribution], tied_by: str | None
) -> Distribution | tuple[Distribution, ...]:
    """`tied_by` names what calls for one distribution in place of a tuple, if anything does."""
    members: tuple[Any, ...] = tuple(steps) if isinstance(steps, tuple | list) else (steps,)
    if not members or not all(isinstance(member, Distribution) for member in members):
        raise ValueError(
            f"StepStress's steps takes distributions, such as rj.Weibull(); got {brief(steps)}"
        )
    if tied_by and len(members) > 1:
        raise ValueError(f"{tied_by} takes one distribution for all steps, not {len(members)}")
    return members if isinstance(steps, tuple | list) and not tied_by else members[0]


def check_profile(
    stresses: Covariates, steps: int, covariate_models: list[CovariateModel], holder: str
) -> None:
    """`covariate_models` may follow the stresses. They are in the argument named `holder`."""
    levels = next(iter(stresses.values())).shape[-1]
    if levels != steps:
        raise ValueError(
            f"{steps - 1} changes make {steps} steps, but stresses has {levels} levels"
        )
    used = {name for model in covariate_models for name in model._covariate_names()}
    if unused := [name for name in stresses if name not in used]:
        raise ValueError(
            f"no life-stress law in {holder} depends on the stress {unused[0]!r}. Put one there, "
            f"such as rj.InversePower({unused[0]!r})"
        )
    for model in covariate_models:
        model._check_condition(stresses)
        model._check_units(stresses)


def checked_factor_model(
    model: CovariateModel, stresses: Covariates, base: Distribution
) -> CovariateModel:
    """The tampering factors are ratios, so the intercept of their covariate model plays no part."""
    if missing := [name for name in model._covariate_names() if name not in stresses]:
        raise ValueError(f"the law of factors needs the level of {missing[0]!r} in stresses=")
    if any(
        name in stresses for own in covariate_models_of(base) for name in own._covariate_names()
    ):
        raise ValueError("in a tampered model the stresses act through factors= alone")
    if model._intercept is not None and not np.array_equal(model._intercept, 0.0):
        raise ValueError("factors are relative to the first step, so their law takes no intercept")
    return model._replace(intercept=np.zeros(()))
