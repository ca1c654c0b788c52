"""How much faster units fail under stress."""

from collections.abc import Mapping
from typing import Any

from jax import Array

from reliajax._core.checks import as_floats, require
from reliajax._model.covariate_model import require_condition
from reliajax._quantities.base import Quantity
from reliajax._quantities.standard import UnivariateQuantity


class AccelerationFactor(UnivariateQuantity):
    """Life at the `use` condition over life at the `test` condition, each a dict of covariates.

    Life is the quantile `p`. Where stress only scales time, every `p` gives the same factor.

    >>> life = rj.Weibull(2.0, rj.InversePower("volts", intercept=9.0, power=3.0))
    >>> round(float(rj.AccelerationFactor(use={"volts": 2}, test={"volts": 4})(life)), 6)
    8.0
    """

    use: Any
    test: Any
    p: Any = 0.5

    def __post_init__(self) -> None:
        for label in ("use", "test"):
            condition = getattr(self, label)
            if not isinstance(condition, Mapping) or not condition:
                raise ValueError(
                    f"{label} must be a dict of covariates, such as {{'kelvin': 300.0}}; "
                    f"got {condition!r}"
                )
            self._set(**{label: {name: as_floats(name, v) for name, v in condition.items()}})
        self._set(p=as_floats("p", self.p))
        require("p", (self.p > 0) & (self.p < 1), "must lie strictly between 0 and 1", self.p)

    def __call__(self, dist: Any) -> Array:
        if isinstance(dist, tuple | list):
            self._only(dist)
        return dist.at(**self.use).ppf(self.p) / dist.at(**self.test).ppf(self.p)

    def _bound_to(self, model: Any) -> Quantity:
        require_condition(model, self.use)
        require_condition(model, self.test)
        return self

    def _link(self, dist: Any) -> str:
        return "log"
