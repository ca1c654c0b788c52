"""How much faster units fail under stress."""

from collections.abc import Mapping
from typing import cast

from jax import Array
from jax.typing import ArrayLike

from reliajax._core.checks import as_floats, require
from reliajax._core.types import LinkName
from reliajax._distributions.base import Distribution
from reliajax._model.covariate_model import Covariates, require_condition
from reliajax._model.parametric import ParametricTree
from reliajax._quantities.base import Quantity
from reliajax._quantities.standard import UnivariateQuantity


class AccelerationFactor(UnivariateQuantity):
    """Life at the `use` condition over life at the `test` condition, each a dict of covariates.

    Life is the quantile `p`. Where stress only scales time, every `p` gives the same factor. Its
    natural scale is the log.

    Args:
        use: The value of each covariate in service.
        test: The value of each covariate in the accelerated test.
        p: The share failed at which the lives are compared, strictly between 0 and 1.

    Raises:
        ValueError: If a condition is not a dict with at least one covariate, or `p` is out of
            range.

    Example:
        >>> life = rj.Weibull(2.0, rj.InversePower("volts", intercept=9.0, power=3.0))
        >>> round(float(rj.AccelerationFactor(use={"volts": 2}, test={"volts": 4})(life)), 6)
        8.0
    """

    use: Mapping[str, ArrayLike]
    test: Mapping[str, ArrayLike]
    p: ArrayLike = 0.5

    def __post_init__(self) -> None:
        for label in ("use", "test"):
            condition = getattr(self, label)
            if not isinstance(condition, Mapping) or not condition:
                raise ValueError(
                    f"{label} must be a dict of covariates, such as {{'kelvin': 300.0}}; "
                    f"got {condition!r}"
                )
            self._set(**{label: {name: as_floats(name, v) for name, v in condition.items()}})
        p = as_floats("p", self.p)
        require("p", (p > 0) & (p < 1), "must lie strictly between 0 and 1", p)
        self._set(p=p)

    def __call__(self, dist: ParametricTree) -> Array:
        if isinstance(dist, tuple | list):
            self._only(dist)  # It raises the error for a tuple.
        life = cast(Distribution, dist)
        return life.at(**self.use).ppf(self.p) / life.at(**self.test).ppf(self.p)

    def _bound_to(self, model: ParametricTree) -> Quantity:
        for condition in (self.use, self.test):
            require_condition(model, cast(Covariates, condition))
        return self

    def _link(self, dist: ParametricTree) -> LinkName:
        return "log"
