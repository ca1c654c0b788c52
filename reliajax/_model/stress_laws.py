"""The life-stress laws.

Each gives the log of a positive parameter, a location such as the lognormal `mu` itself, or the
logit of a probability. The physical laws change sign on a rate, so that a positive `energy` or
`power` always means that stress shortens life.
"""

from collections.abc import Sequence

from reliajax._model.covariate_model import ActsOn, CovariateModel, Term
from reliajax._model.fields import Value
from reliajax._model.temperature import TemperatureUnit


class Arrhenius(CovariateModel):
    """The life-stress law for temperature: log life = intercept + energy/(kT).

    On a rate it is log rate = intercept − energy/(kT). k is Boltzmann's constant, in eV per
    kelvin. A coefficient that is left out is estimated, and any may be `Shared`. Laws for
    several stresses multiply, as in `Arrhenius("kelvin") * InversePower("humidity")`.

    Args:
        covariate: The name of the temperature. T is its value in kelvin.
        unit: "kelvin", "celsius" or "fahrenheit": that of the covariate, in the data and in every
            condition. Left out it is kelvin, with a warning if the name or the values suggest not.
        intercept: The log of the parameter at an infinite temperature.
        energy: The activation energy, in electronvolts.
        acts_on: "life" or "rate". Left out, it follows from the parameter that the law fills.

    Raises:
        ValueError: If `covariate` is not a name, an option is unknown, or a coefficient is not
            finite.

    Example:
        >>> law = rj.Arrhenius("t", unit="celsius", intercept=-15.0, energy=0.7)
        >>> round(float(rj.Weibull(2.0, law).at(t=85.0).scale))
        2167
    """

    def __init__(
        self,
        covariate: str,
        *,
        unit: TemperatureUnit | None = None,
        intercept: Value = None,
        energy: Value = None,
        acts_on: ActsOn | None = None,
    ) -> None:
        values = {"intercept": intercept, "energy": energy}
        self._define([Term("energy", covariate, "thermal", unit)], acts_on, values)


class InversePower(CovariateModel):
    """The life-stress law for a voltage or a load v: log life = intercept − power·log v.

    On a rate it is log rate = intercept + power·log v. A coefficient that is left out is
    estimated, and any may be `Shared`.

    Args:
        covariate: The name of the stress v, which must be positive.
        intercept: The log of the parameter at v = 1.
        power: The exponent. Doubling the stress divides life by 2**power.
        acts_on: "life" or "rate". Left out, it follows from the parameter that the law fills.

    Raises:
        ValueError: If `covariate` is not a name, `acts_on` is unknown, or a coefficient is not
            finite.

    Example:
        >>> law = rj.InversePower("volts", intercept=np.log(8000.0), power=3.0)
        >>> round(float(rj.Weibull(2.0, law).at(volts=2.0).scale))
        1000
    """

    def __init__(
        self,
        covariate: str,
        *,
        intercept: Value = None,
        power: Value = None,
        acts_on: ActsOn | None = None,
    ) -> None:
        values = {"intercept": intercept, "power": power}
        self._define([Term("power", covariate, "power")], acts_on, values)


class Eyring(CovariateModel):
    """The life-stress law log life = intercept + energy/(kT) − power·log T, for temperature.

    On a rate the last two terms have the opposite signs. k is Boltzmann's constant, in eV per
    kelvin. A coefficient that is None is estimated, and any may be `Shared`.

    Args:
        covariate: The name of the temperature. T is its value in kelvin.
        unit: "kelvin", "celsius" or "fahrenheit": that of the covariate, in the data and in every
            condition. Left out it is kelvin, with a warning if the name or the values suggest not.
        intercept: The constant in the log of the parameter.
        energy: The activation energy, in electronvolts.
        power: 1 in Eyring's theory. None estimates it, but few tests can tell it from `energy`.
        acts_on: "life" or "rate". Left out, it follows from the parameter that the law fills.

    Raises:
        ValueError: If `covariate` is not a name, an option is unknown, or a coefficient is not
            finite.

    Example:
        >>> rj.Weibull(scale=rj.Eyring("kelvin")).params
        {'shape': None, 'scale.intercept': None, 'scale.energy': None, 'scale.power': array(1.)}
    """

    def __init__(
        self,
        covariate: str,
        *,
        unit: TemperatureUnit | None = None,
        intercept: Value = None,
        energy: Value = None,
        power: Value = 1.0,
        acts_on: ActsOn | None = None,
    ) -> None:
        terms = [
            Term("energy", covariate, "thermal", unit),
            Term("power", covariate, "power", unit),
        ]
        self._define(terms, acts_on, {"intercept": intercept, "energy": energy, "power": power})


class LogLinear(CovariateModel):
    """A regression: log parameter = intercept + Σ coefficient × covariate.

    The signs are the same for a life and for a rate. Each coefficient has its covariate's name.

    Args:
        *covariates: The names of the covariates, or one list of them. Left out, they are the
            names in `coefficients`.
        intercept: The log of the parameter where every covariate is 0. Left out, it is estimated.
        **coefficients: By covariate, those coefficients that are known or `Shared`. The others
            are estimated.

    Raises:
        ValueError: If there is no covariate, a name is repeated or reserved, or a coefficient
            names no covariate or is not finite.

    Example:
        >>> rj.Weibull(scale=rj.LogLinear("age", "dose", dose=-0.5)).params
        {'shape': None, 'scale.intercept': None, 'scale.age': None, 'scale.dose': array(-0.5)}
    """

    def __init__(
        self, /, *covariates: str | Sequence[str], intercept: Value = None, **coefficients: Value
    ) -> None:
        if len(covariates) == 1 and isinstance(covariates[0], list | tuple):
            covariates = tuple(covariates[0])
        names = _checked_names(covariates, tuple(coefficients))
        values = {"intercept": intercept} | {name: coefficients.get(name) for name in names}
        self._define([Term(name, name, "linear") for name in names], None, values)


def _checked_names(covariates: Sequence[object], coefficients: Sequence[str]) -> list[str]:
    """The covariates of a `LogLinear`. Each becomes an attribute, so some names are reserved."""
    for name in (*covariates, *coefficients):
        if not isinstance(name, str):
            raise ValueError(f"LogLinear takes the names of covariates; got {name!r}")
        if name in ("intercept", "self") or name.startswith("_") or hasattr(CovariateModel, name):
            raise ValueError(f"a covariate cannot be named {name!r}; rename it")
        if covariates.count(name) > 1:
            raise ValueError(f"LogLinear names the covariate {name!r} twice")
    if covariates and (unknown := [name for name in coefficients if name not in covariates]):
        raise ValueError(f"{unknown} are not among the covariates {list(covariates)}")
    if not (covariates or coefficients):
        raise ValueError("LogLinear needs the name of at least one covariate")
    return list(map(str, covariates or coefficients))
