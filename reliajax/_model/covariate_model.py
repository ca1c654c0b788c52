"""The base of the life-stress laws."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require, require_choice
from reliajax._core.record import Record, _brief
from reliajax._model.domains import REAL
from reliajax._model.fields import Declaration, Value
from reliajax._model.parametric import batch_shape, check_parameters, is_parametric, params, sites
from reliajax._model.temperature import (
    UNITS,
    above_absolute_zero,
    in_kelvin,
    warn_unless_kelvin,
)

BOLTZMANN = 1.380649e-23 / 1.602176634e-19  # in eV per kelvin; both are exact in the SI

# As the value of a covariate, this leaves its terms in the law, to be evaluated later.
LATER: Any = object()


class Term(NamedTuple):
    """One coefficient, and the feature of a covariate that it multiplies."""

    coefficient: str
    covariate: str
    form: str  # "linear": x; "power": −log x; "thermal": 1/(kx). A rate negates the last two
    unit: str | None = None  # of a temperature. With none stated, x is the covariate itself


class CovariateModel(Record):
    """Makes a parameter depend on covariates.

    On the scale of its domain's link (the log, if it is positive) the parameter is
    intercept + Σ coefficient × feature. The terms, and so the fields, belong to the instance.
    """

    _declared: ClassVar[dict[str, Declaration]] = {}

    def _define(self, terms: Iterable[Term], acts_on: str | None, values: dict[str, Any]) -> None:
        """For constructors. `values` holds the intercept and the coefficients."""
        require_choice("acts_on", acts_on, (None, "life", "rate"))
        terms = tuple(terms)
        for term in terms:
            require_choice("unit", term.unit, (None, *UNITS))
            if not isinstance(term.covariate, str) or not term.covariate:
                raise ValueError(
                    f"{type(self).__name__} takes the name of a covariate, such as 'kelvin'; "
                    f"got {term.covariate!r}"
                )
        for name, value in values.items():
            if is_parametric(value):
                raise ValueError(f"{name} must be a number, Shared or left out; got {value!r}")
        self._set(**_layout(terms, acts_on), **values)
        check_parameters(self)

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        return [self.__dict__[name] for name in self._leaf_names], (self._terms, self._acts_on)

    @classmethod
    def _unflatten(cls, structure: Any, leaves: Iterable[Any]) -> Self:
        law = object.__new__(cls)
        law._set(**_layout(*structure))
        law._set(**dict(zip(law._leaf_names, leaves, strict=True)))
        return law

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self.__dict__["_terms"]

    @property
    def _acts_on(self) -> str | None:
        return self.__dict__["_acts_on"]

    @property
    def _intercept(self) -> Any:
        return self.__dict__["intercept"]

    @property
    def params(self) -> dict[str, Value]:
        """The intercept and the coefficients by name. A hole's value is None."""
        return params(self)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        return batch_shape(self)

    def __mul__(self, other: "CovariateModel") -> "CovariateModel":
        """The law in which both stresses act. It has one intercept."""
        if not isinstance(other, CovariateModel):
            return NotImplemented
        if len(senses := {self._acts_on, other._acts_on} - {None}) > 1:
            raise ValueError("a law that acts on life cannot multiply one that acts on a rate")
        given = [law._intercept for law in (self, other) if law._intercept is not None]
        if len(given) > 1:
            raise ValueError("a product of laws has one intercept: give it in one factor only")
        pairs = [(t, getattr(law, t.coefficient)) for law in (self, other) for t in law._terms]
        names = [term.coefficient for term, _ in pairs]
        terms = [
            t._replace(coefficient=f"{t.coefficient}_{t.covariate}")
            if names.count(t.coefficient) > 1
            else t
            for t, _ in pairs
        ]
        if len({(t.covariate, t.form) for t in terms}) < len(terms):
            raise ValueError(f"{self!r} and {other!r} hold the same term twice")
        values = [given[0] if given else None, *(value for _, value in pairs)]
        return CovariateModel._unflatten((tuple(terms), senses.pop() if senses else None), values)

    def __repr__(self) -> str:
        known = ((n, v) for n in self._leaf_names if (v := getattr(self, n)) is not None)
        shown = [*map(repr, self._covariate_names()), *(f"{n}={_brief(v)}" for n, v in known)]
        units = self._units()
        if len(self._covariate_names()) == 1:
            shown += [f"unit={unit!r}" for unit in units.values()]
        elif units:
            shown.append(f"unit={units!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _filling(self, owner: Any, field: str) -> Self:
        """This law as the value of a family's parameter, which settles its signs."""
        if field not in owner._declared or owner._declared[field].domain.ndim:
            raise ValueError(f"a life-stress law cannot fill {type(owner).__name__}'s {field}")
        if self._acts_on is not None:
            return self
        declared = owner._declared[field]
        power = declared.rate_power
        if callable(power):
            power = power(owner._replace(**dict.fromkeys(owner._declared, 1.0)))
        shortens_life = declared.shortens_life or (power or 0) > 0
        return self._replace(_acts_on="rate" if shortens_life else "life")

    # ---- Values

    def _covariate_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.covariate for term in self._terms))

    def _units(self) -> dict[str, str]:
        """The units that were stated, by covariate."""
        return {term.covariate: term.unit for term in self._terms if term.unit}

    def _keeping(self, names: Iterable[str]) -> Self:
        """With only the terms in these covariates."""
        kept = set(names)
        terms = tuple(term for term in self._terms if term.covariate in kept)
        values = [self._intercept, *(getattr(self, term.coefficient) for term in terms)]
        return self._unflatten((terms, self._acts_on), values)

    def _check_covariates(self, covariates: Mapping[str, Any]) -> None:
        for name in self._covariate_names():
            if name not in covariates:
                raise ValueError(
                    f"{type(self).__name__} needs the covariate {name!r}, "
                    f"but the covariates given are {sorted(covariates)}"
                )

    def _requirements(self, covariates: Mapping[str, Any]) -> Iterator[tuple[str, Any, str, Any]]:
        """For each term, the arguments of `require` that check its covariate."""
        for term in self._terms:
            values = covariates[term.covariate]
            if term.form == "thermal" or term.unit:
                least, requirement = above_absolute_zero(term.unit)
            elif term.form == "power":
                least = 0.0
                requirement = "must be positive and finite, as the law takes its logarithm"
            else:
                least, requirement = -math.inf, "must be finite"
            allowed = (values > least) & (values < math.inf)
            yield f"covariate {term.covariate!r}", allowed, requirement, values

    def _check_condition(self, condition: Mapping[str, Any]) -> None:
        """Raise if a concrete value, of those covariates that are given, is impossible."""
        for requirement in self._keeping(condition)._requirements(condition):
            require(*requirement)
        # A traced value is most often the library's own copy of one that was already checked.
        self._check_units({n: v for n, v in condition.items() if not is_traced(v)}, tested=False)

    def _check_units(self, covariates: Mapping[str, Any], tested: bool = True) -> None:
        """Warn of a temperature that has no stated unit, and does not seem to be in kelvin."""
        for term in self._keeping(covariates)._terms:
            if term.form == "thermal" and term.unit is None:
                warn_unless_kelvin(term.covariate, covariates[term.covariate], tested)

    def _feature(self, term: Term, covariates: Mapping[str, Any]) -> Array:
        x = in_kelvin(jnp.asarray(covariates[term.covariate]), term.unit)
        if term.form == "linear":
            return x
        x = jnp.where(x > 0, x, jnp.nan)
        feature = -jnp.log(x) if term.form == "power" else (1.0 / BOLTZMANN) / x
        return -feature if self._acts_on == "rate" else feature

    def _effect(self, covariates: Mapping[str, Any]) -> Any:
        """Σ coefficient × feature."""
        return sum(getattr(self, t.coefficient) * self._feature(t, covariates) for t in self._terms)

    def _predictor(self, covariates: Mapping[str, Any]) -> Any:
        """The linear predictor, or a shorter law if some covariates are `LATER`."""
        self._check_covariates(covariates)
        later = {name for name in self._covariate_names() if covariates[name] is LATER}
        now = self._keeping(set(self._covariate_names()) - later)
        now._check_condition(covariates)
        linear = self._intercept + now._effect(covariates)
        return self._keeping(later)._replace(intercept=linear) if later else linear

    # ---- Search coordinates
    # A fit searches over the value at a typical condition, and the change per standard deviation
    # of each feature. So a covariate such as 20000 ± 10 is as easy as a centred one.


def require_condition(model: Any, condition: Mapping[str, Any]) -> None:
    """Check a condition against a model while it is still concrete, before a kernel traces it."""
    for site in sites(model):
        if hasattr(site.owner, "_check_condition"):
            site.owner._check_condition(condition)


def _layout(terms: tuple[Term, ...], acts_on: str | None) -> dict[str, Any]:
    """What a record of fixed fields would have on its class."""
    names = ("intercept", *(term.coefficient for term in terms))
    declared = dict.fromkeys(names, Declaration(REAL))
    return {"_terms": terms, "_acts_on": acts_on, "_leaf_names": names, "_declared": declared}
