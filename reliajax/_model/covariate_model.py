"""The base of the life-stress laws, which make a parameter depend on covariates."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias, get_args

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require, require_choice
from reliajax._core.record import Record, field_text
from reliajax._core.types import AnyArray, Shape
from reliajax._model.domains import REAL
from reliajax._model.fields import Declaration, Value
from reliajax._model.parametric import (
    Parametric,
    ParametricTree,
    batch_shape,
    check_parameters,
    is_parametric,
    params,
    sites,
)
from reliajax._model.temperature import (
    TemperatureUnit,
    above_absolute_zero,
    in_kelvin,
    warn_unless_kelvin,
)

BOLTZMANN = 1.380649e-23 / 1.602176634e-19  # in eV per kelvin; both are exact in the SI

# As the value of a covariate, this leaves its terms in the model, to be evaluated later.
DEFERRED: Any = object()

ActsOn: TypeAlias = Literal["life", "rate"]
Covariates: TypeAlias = Mapping[str, AnyArray]


class Term(NamedTuple):
    """One coefficient, and the feature of a covariate x that it multiplies."""

    coefficient: str
    covariate: str
    # The features are x, −log x and 1/(kx). On a rate, the last two change sign.
    form: Literal["linear", "power", "thermal"]
    unit: TemperatureUnit | None = None  # with none stated, x is the covariate itself


# The static part of a covariate model, as a pytree.
_Structure: TypeAlias = tuple[tuple[Term, ...], ActsOn | None]


class CovariateModel(Record):
    """Makes a parameter depend on covariates.

    On the scale of its domain's link (the log, if it is positive) the parameter is
    intercept + Σ coefficient × feature. The terms, and so the fields, belong to the instance.
    """

    _declared: ClassVar[dict[str, Declaration]] = {}

    def _define(
        self, terms: Iterable[Term], acts_on: ActsOn | None, values: Mapping[str, Value]
    ) -> None:
        """For constructors. `values` holds the intercept and the coefficients."""
        require_choice("acts_on", acts_on, (None, *get_args(ActsOn)))
        terms = tuple(terms)
        for term in terms:
            require_choice("unit", term.unit, (None, *get_args(TemperatureUnit)))
            if not isinstance(term.covariate, str) or not term.covariate:
                raise ValueError(
                    f"{type(self).__name__} takes the name of a covariate, such as 'kelvin'; "
                    f"got {term.covariate!r}"
                )
        for name, value in values.items():
            if is_parametric(value):
                raise ValueError(f"{name} must be a number, Shared or left out; got {value!r}")
        self._set(**_instance_fields(terms, acts_on), **values)
        check_parameters(self)

    def _flatten(self) -> tuple[list[Value], _Structure]:
        return [self.__dict__[name] for name in self._leaf_names], (self._terms, self._acts_on)

    @classmethod
    def _unflatten(cls, structure: Any, leaves: Iterable[Value]) -> Self:
        model = object.__new__(cls)
        model._set(**_instance_fields(*structure))
        model._set(**dict(zip(model._leaf_names, leaves, strict=True)))
        return model

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self.__dict__["_terms"]

    @property
    def _acts_on(self) -> ActsOn | None:
        return self.__dict__["_acts_on"]

    @property
    def _intercept(self) -> Value:
        return self.__dict__["intercept"]

    @property
    def params(self) -> dict[str, Value]:
        """The intercept and the coefficients by name. A hole's value is None."""
        return params(self)

    @property
    def batch_shape(self) -> Shape:
        """The shape to which the intercept and the coefficients broadcast."""
        return batch_shape(self)

    def __mul__(self, other: "CovariateModel") -> "CovariateModel":
        """The model in which both stresses act. It has one intercept."""
        if not isinstance(other, CovariateModel):
            return NotImplemented
        if len(acts_on := {self._acts_on, other._acts_on} - {None}) > 1:
            raise ValueError("a law that acts on life cannot multiply one that acts on a rate")
        factors = (self, other)
        intercepts = [factor._intercept for factor in factors if factor._intercept is not None]
        if len(intercepts) > 1:
            raise ValueError("a product of laws has one intercept: give it in one factor only")
        terms = _with_distinct_coefficients(self._terms + other._terms)
        if len({(term.covariate, term.form) for term in terms}) < len(terms):
            raise ValueError(f"{self!r} and {other!r} hold the same term twice")
        values = [intercepts[0] if intercepts else None]
        values += [getattr(factor, t.coefficient) for factor in factors for t in factor._terms]
        return CovariateModel._unflatten((terms, acts_on.pop() if acts_on else None), values)

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self._leaf_names}
        shown = list(map(repr, self._covariate_names()))
        shown += [
            f"{name}={field_text(value)}" for name, value in values.items() if value is not None
        ]
        units = {term.covariate: term.unit for term in self._terms if term.unit}
        if len(self._covariate_names()) == 1:
            shown += [f"unit={unit!r}" for unit in units.values()]
        elif units:
            shown.append(f"unit={units!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _filling(self, owner: Parametric, field: str) -> Self:
        """This model as the value of a family's parameter, which settles its signs."""
        if field not in owner._declared or owner._declared[field].domain.ndim:
            raise ValueError(f"a life-stress law cannot fill {type(owner).__name__}'s {field}")
        if self._acts_on is not None:
            return self
        declared = owner._declared[field]
        power = declared.rate_power or 0.0
        # Only the power's sign matters, so any positive values will do for the other parameters.
        ones = owner._replace(**dict.fromkeys(owner._declared, 1.0))
        shortens_life = declared.shortens_life or (power(ones) if callable(power) else power) > 0
        return self._replace(_acts_on="rate" if shortens_life else "life")

    def _covariate_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.covariate for term in self._terms))

    def _keeping(self, names: Iterable[str]) -> Self:
        """With only the terms in these covariates."""
        kept = set(names)
        terms = tuple(term for term in self._terms if term.covariate in kept)
        values = [self._intercept, *(getattr(self, term.coefficient) for term in terms)]
        return self._unflatten((terms, self._acts_on), values)

    # ---- Checking covariates

    def _check_covariates(self, covariates: Covariates) -> None:
        """Raise if a covariate that the model needs is not given."""
        for name in self._covariate_names():
            if name not in covariates:
                raise ValueError(
                    f"{type(self).__name__} needs the covariate {name!r}, "
                    f"but the covariates given are {sorted(covariates)}"
                )

    def _requirements(
        self, covariates: Covariates
    ) -> Iterator[tuple[str, AnyArray, str, AnyArray]]:
        """For each term, the arguments of `require` that check its covariate."""
        for term in self._terms:
            values = covariates[term.covariate]
            if term.form == "thermal" or term.unit:
                bound, requirement = above_absolute_zero(term.unit)
            elif term.form == "power":
                bound = 0.0
                requirement = "must be positive and finite, as the law takes its logarithm"
            else:
                bound, requirement = -math.inf, "must be finite"
            allowed = (values > bound) & (values < math.inf)
            yield f"covariate {term.covariate!r}", allowed, requirement, values

    def _check_condition(self, condition: Covariates) -> None:
        """Raise if a concrete value, of those covariates that are given, is impossible."""
        for requirement in self._keeping(condition)._requirements(condition):
            require(*requirement)
        # A traced value is most often the library's own copy of one that was already checked.
        concrete = {name: value for name, value in condition.items() if not is_traced(value)}
        self._check_units(concrete, tested=False)

    def _check_units(self, covariates: Covariates, tested: bool = True) -> None:
        """Warn of a temperature that has no stated unit, and does not seem to be in kelvin."""
        for term in self._keeping(covariates)._terms:
            if term.form == "thermal" and term.unit is None:
                warn_unless_kelvin(term.covariate, covariates[term.covariate], tested)

    # ---- Evaluating

    def _feature(self, term: Term, covariates: Covariates) -> Array:
        x = in_kelvin(jnp.asarray(covariates[term.covariate]), term.unit)
        if term.form == "linear":
            return x
        x = jnp.where(x > 0, x, jnp.nan)
        feature = -jnp.log(x) if term.form == "power" else (1.0 / BOLTZMANN) / x
        return -feature if self._acts_on == "rate" else feature

    def _effect(self, covariates: Covariates) -> Array | Literal[0]:
        """Σ coefficient × feature."""
        return sum(
            getattr(self, term.coefficient) * self._feature(term, covariates)
            for term in self._terms
        )

    def _predictor(self, covariates: Covariates) -> Array | Self:
        """The linear predictor, or a model with fewer terms if some covariates are `DEFERRED`."""
        self._check_covariates(covariates)
        deferred = {name for name in self._covariate_names() if covariates[name] is DEFERRED}
        evaluated = self._keeping(set(self._covariate_names()) - deferred)
        evaluated._check_condition(covariates)
        predictor = self._intercept + evaluated._effect(covariates)
        return self._keeping(deferred)._replace(intercept=predictor) if deferred else predictor


def require_condition(model: ParametricTree, condition: Covariates) -> None:
    """Check a condition against a model while it is still concrete, before a kernel traces it.

    Covariate models check their covariates, and a step-stress model checks a step.
    """
    for site in sites(model):
        if hasattr(site.owner, "_check_condition"):
            site.owner._check_condition(condition)


def _instance_fields(terms: tuple[Term, ...], acts_on: ActsOn | None) -> dict[str, object]:
    """What a record of fixed fields would have on its class."""
    names = ("intercept", *(term.coefficient for term in terms))
    declared = dict.fromkeys(names, Declaration(REAL))
    return {"_terms": terms, "_acts_on": acts_on, "_leaf_names": names, "_declared": declared}


def _with_distinct_coefficients(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """Coefficients that share a name take their covariate's as a suffix."""
    names = [term.coefficient for term in terms]
    return tuple(
        term._replace(coefficient=f"{term.coefficient}_{term.covariate}")
        if names.count(term.coefficient) > 1
        else term
        for term in terms
    )
