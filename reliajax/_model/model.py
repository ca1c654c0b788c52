"""The base class of a user's own likelihood."""

import math
from typing import ClassVar

from jax import Array

from reliajax._core.record import Record
from reliajax._core.types import AnyArray, PyTree, Shape
from reliajax._model import parametric
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.fields import Declaration


class Model(Record):
    """Your own likelihood, over any pytree of arrays.

    Subclass it, declare each parameter with `rj.positive`, `rj.real` or `rj.probability`, and
    define `loglik`. As in a distribution, a parameter that is left out is to be estimated. The
    model then works in `rj.fit`, `rj.loglik`, `rj.bayes`, `rj.likelihood_ratio_test` and
    `rj.compare`. With `simulate`, it also works in the parametric bootstrap and in `rj.study`.

    A field may hold a distribution, whose holes are then estimated too. No axis of the data makes
    a batch: use `jax.vmap` for many data sets.

    Raises:
        TypeError: If a subclass has no `loglik`, or names a parameter as one of these members.
        ValueError: If a value lies outside its parameter's range.

    Example:
        >>> class Counts(rj.Model):
        ...     level: float = rj.positive()
        ...
        ...     def loglik(self, data):
        ...         mean = self.level * data["years"]
        ...         return data["events"] * jnp.log(mean) - mean
        >>> fit = rj.fit(Counts(), {"events": [3, 0, 6], "years": [1.5, 0.5, 3.0]})
        >>> round(float(fit.params["level"]), 4), round(float(fit.stderr["level"]), 4)
        (1.8, 0.6)
    """

    _declared: ClassVar[dict[str, Declaration]] = {}
    _event_axes: ClassVar[float] = math.inf  # so that no axis of the data is taken for a batch

    def __init_subclass__(cls) -> None:
        parametric.require_free_names(cls, Model)
        parametric.declare_bare_fields(cls)
        super().__init_subclass__()
        cls._declared = parametric.declarations(cls)

    def __post_init__(self) -> None:
        name = type(self).__name__
        if type(self).loglik is Model.loglik:
            raise TypeError(f"{name} must define loglik(self, data)")
        for path, child in parametric.children(self):
            if isinstance(child, CovariateModel):
                raise ValueError(
                    f"{name}'s {path} cannot be {child!r}: an rj.Model reads its covariates from "
                    "the data, in its loglik"
                )
        parametric.check_parameters(self)

    @property
    def params(self) -> dict[str, AnyArray | None]:
        """The parameters by path, such as "level" or "life.shape". A hole's value is None."""
        return parametric.params(self)

    @property
    def batch_shape(self) -> Shape:
        """The shape to which the known parameters broadcast."""
        return parametric.batch_shape(self)

    def loglik(self, data: PyTree) -> Array:
        """Define this, with `jax.numpy`. It is called with a value for every parameter.

        It is compiled once for each shape of data, so it should read only `self` and `data`.

        Args:
            data: What was passed to `rj.fit`, with a JAX array for each array, list of numbers
                or column of a data frame.

        Returns:
            A vector with each observation's log-likelihood. Its length is the n of BIC. Constants
            may be dropped, if every model that you compare drops the same ones.
        """
        raise NotImplementedError

    def simulate(self, key: Array, data: PyTree) -> PyTree:
        """Define this to draw new data from the model.

        Args:
            key: A JAX random key.
            data: The data to imitate: in a bootstrap what was fitted, and in a study the design.
                Keep its sizes, exposures and covariates, and draw its outcomes anew.

        Returns:
            New data that `loglik` can take.
        """
        raise NotImplementedError
