"""The life-stress laws.

Each gives the log of a positive parameter, a location such as the lognormal `mu` itself, or the
logit of a probability. The physical laws change sign on a rate, so that a positive `energy` or
`power` always means that stress shortens life.
"""

from typing import Any

from reliajax._model.covariate_model import CovariateModel, Term
from reliajax._model.fields import Value


class Arrhenius(CovariateModel):
    """log life = intercept + energy/(kT), or log rate = intercept − energy/(kT).

    Args:
        covariate: The name of the temperature. T is its value in kelvin.
        unit: "kelvin", "celsius" or "fahrenheit": that of the covariate, in the data and in every
            condition. Left out it is kelvin, with a warning if the name or the values suggest not.
        energy: The activation energy, in electronvolts.
        acts_on: "life" or "rate". Left out, it follows from the parameter that the law fills.

    >>> rj.LogNormal(mu=rj.Arrhenius("kelvin", energy=0.7)).params
    {'mu.intercept': None, 'mu.energy': array(0.7), 'sigma': None}
    """

    def __init__(
        self,
        covariate: str,
        *,
        unit: str | None = None,
        intercept: Value = None,
        energy: Value = None,
        acts_on: str | None = None,
    ) -> None:
        values = {"intercept": intercept, "energy": energy}
        self._define([Term("energy", covariate, "thermal", unit)], acts_on, values)


class InversePower(CovariateModel):
    """log life = intercept − power·log v, or log rate = intercept + power·log v.

    Args:
        covariate: The name of the positive stress v, such as a voltage or a load.
        acts_on: "life" or "rate". Left out, it follows from the parameter that the law fills.
    """

    def __init__(
        self,
        covariate: str,
        *,
        intercept: Value = None,
        power: Value = None,
        acts_on: str | None = None,
    ) -> None:
        values = {"intercept": intercept, "power": power}
        self._define([Term("power", covariate, "power")], acts_on, values)


class Eyring(CovariateModel):
    """log life = intercept + energy/(kT) − power·log T; a rate has the opposite signs.

    Args:
        covariate: The name of the temperature. T is its value in kelvin.
        unit: "kelvin", "celsius" or "fahrenheit": that of the covariate, in the data and in every
            condition. Left out it is kelvin, with a warning if the name or the values suggest not.
        energy: The activation energy, in electronvolts.
        power: 1 in Eyring's theory. None estimates it, but few tests can tell it from `energy`.
        acts_on: "life" or "rate". Left out, it follows from the parameter that the law fills.
    """

    def __init__(
        self,
        covariate: str,
        *,
        unit: str | None = None,
        intercept: Value = None,
        energy: Value = None,
        power: Value = 1.0,
        acts_on: str | None = None,
    ) -> None:
        terms = [
            Term("energy", covariate, "thermal", unit),
            Term("power", covariate, "power", unit),
        ]
        self._define(terms, acts_on, {"intercept": intercept, "energy": energy, "power": power})


class LogLinear(CovariateModel):
    """log parameter = intercept + Σ coefficient × covariate, for a life and a rate alike.

    Each coefficient has its covariate's name. Give it as a keyword to make it known or `Shared`.

    >>> rj.Weibull(scale=rj.LogLinear("age", "dose", dose=-0.5)).params
    {'shape': None, 'scale.intercept': None, 'scale.age': None, 'scale.dose': array(-0.5)}
    """

    def __init__(self, /, *covariates: Any, intercept: Value = None, **coefficients: Value) -> None:
        if len(covariates) == 1 and isinstance(covariates[0], list | tuple):
            covariates = tuple(covariates[0])
        for name in (*covariates, *coefficients):
            if not isinstance(name, str):
                raise ValueError(f"LogLinear takes the names of covariates; got {name!r}")
            if (
                name in ("intercept", "self")
                or name.startswith("_")
                or hasattr(CovariateModel, name)
            ):
                raise ValueError(f"a covariate cannot be named {name!r}; rename it")
            if covariates.count(name) > 1:
                raise ValueError(f"LogLinear names the covariate {name!r} twice")
        if covariates and (unknown := [name for name in coefficients if name not in covariates]):
            raise ValueError(f"{unknown} are not among the covariates {list(covariates)}")
        names = covariates or tuple(coefficients)
        if not names:
            raise ValueError("LogLinear needs the name of at least one covariate")
        values = {"intercept": intercept} | {name: coefficients.get(name) for name in names}
        self._define([Term(name, name, "linear") for name in names], None, values)
