"""An `rj.Model` and its data as a `Likelihood`."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.checks import brief
from reliajax._core.record import static
from reliajax._core.types import AnyArray, PyTree, Shape
from reliajax._likelihood.coordinates.rescaling import ModelSummary
from reliajax._likelihood.custom.data import as_arrays
from reliajax._likelihood.custom.samplers import ObservedRows, Simulated
from reliajax._likelihood.likelihood import Likelihood, Observations, Sampler
from reliajax._likelihood.starts.exploration import at_origin, explore
from reliajax._model.model import Model
from reliajax._model.parametric import map_batch_axes
from reliajax._numerics.derivatives import total
from reliajax._numerics.optimize.step import NEGLIGIBLE_POWER
from reliajax._runtime.user_code import needing_jax, with_own_constants

# A user's formula may cancel badly near a limit, as gammaln(y + k) − gammaln(k) does for a large k.
# So a search ignores an increase or a curvature below this, which no inference would notice.
_LEAST_INCREASE = 1e-4
# If float32 rounds the sum by more than this, a search that fails may owe that to rounding.
_LARGEST_ROUNDING = 0.05


class CustomLikelihood(Likelihood[Model]):
    """Each term of the user's `loglik` is one row, and counts as one unit and one event."""

    data: PyTree
    size: AnyArray  # the number of terms, as an array whose shape shows any batch axes
    length: int = static()

    kind = "the data of an rj.Model"
    advice = (
        "The search can also miss a maximum of your own likelihood: pass init=, and centre any "
        "covariates that are nearly collinear, such as a year and its square"
    )
    may_hold_codes = True

    @classmethod
    def of(cls, model: Model, data: PyTree) -> Self:
        """From what the user gave. It raises if `loglik` returns anything but a vector."""
        arrays = as_arrays(data)
        one = map_batch_axes(model, lambda _, value_shape: np.zeros(value_shape))
        (length,) = _terms_at_origin.eval_shape(one, arrays).shape
        return cls(arrays, np.asarray(float(length)), length)

    @property
    def batch_shape(self) -> Shape:
        return self.size.shape

    @property
    def n_rows(self) -> int:
        return self.length

    @property
    def n_units(self) -> AnyArray:
        return self.size

    @property
    def n_events(self) -> AnyArray:
        return self.size

    @property
    def rounding_scale(self) -> AnyArray:
        return jnp.maximum(self.size, _LEAST_INCREASE / epsilon() ** NEGLIGIBLE_POWER)

    def parametric_sampler(self, dist: Model, design: PyTree, max_units: int | None) -> Sampler:
        if design is not None or max_units is not None:
            raise ValueError("an rj.Model simulates its own data: leave design= and max_units= out")
        return Simulated.of(dist, self.data)

    def unit_sampler(self, spare_rows: bool = False) -> Sampler:
        leaves = jax.tree.leaves(self.data)
        has_rows = any(leaf.ndim > len(self.batch_shape) for leaf in leaves)
        if not (has_rows and all(map(self._has_rows_or_none, leaves))):
            raise ValueError(
                f"to be resampled, each array of the data needs a first axis of {self.length}, "
                "with an entry for each term of loglik"
            )
        return ObservedRows(self.data, self.length)

    def terms(self, model: Model, dist: Model) -> Array:
        return _terms(dist, self.data)

    def summary(self, model: Model, init: Model | None, alone: bool) -> ModelSummary:
        return explore(model, self, self.data, init)

    def is_coarse(self, summary: ModelSummary) -> Array:
        best = (
            jax.tree.map(lambda leaf: leaf[0], summary.starts)
            if summary.rescalings
            else summary.starts
        )
        size = total(jnp.abs(_terms(best, self.data)))
        return jnp.isfinite(size) & (epsilon() * size > _LARGEST_ROUNDING)

    def why_not_finite(self, model: Model) -> str:
        terms = np.asarray(_terms_at_origin(model, self.data))
        where = f"{type(model).__name__}.loglik"
        if np.all(np.isfinite(terms)):
            return (
                f"{where} is finite at {at_origin(model)!r}, so its derivative is not. A root or a "
                "power of 0 can cause that: select such terms away with jnp.where"
            )
        index = int(np.argmin(np.isfinite(terms)))
        return f"At {at_origin(model)!r}, term {index} of {where} is {terms[index]}"

    def observations(self) -> Observations:
        """Arrays with an entry for each term may come in any order. Others must be equal."""
        columns: dict[str, AnyArray] = {}
        leaves = jax.tree.leaves_with_path(self.data)
        if all(self._has_rows_or_none(leaf) for _, leaf in leaves):
            for path, leaf in leaves:
                name = f"{jax.tree_util.keystr(path)} {leaf.shape[1:]}"
                table = jnp.broadcast_to(leaf, (self.length, *leaf.shape[1:]))
                entries = table.reshape(self.length, -1).T
                columns |= {f"{name} {index}": entry for index, entry in enumerate(entries)}
        else:
            values = jnp.concatenate([jnp.ravel(leaf).astype(float_dtype()) for _, leaf in leaves])
            columns = {"position": jnp.arange(len(values)), "value": values}
        # A NaN that `loglik` passes over must equal its copy.
        columns = {name: jnp.where(jnp.isnan(c), jnp.inf, c) for name, c in columns.items()}
        count = jnp.ones(len(next(iter(columns.values()))))
        return Observations(count, columns, jnp.asarray(self.size))

    def _has_rows_or_none(self, leaf: AnyArray) -> bool:
        return leaf.shape[len(self.batch_shape) :][:1] in ((), (self.length,))


def _terms(model: Model, data: PyTree) -> Array:
    label = f"{type(model).__name__}.loglik"

    def evaluate() -> Array:
        with needing_jax(label):
            terms = model.loglik(jax.tree.map(jnp.asarray, data))
        if not hasattr(terms, "shape") or jnp.iscomplexobj(terms):
            found = f"a {type(terms).__name__}" if jax.tree.leaves(terms) else brief(terms)
            raise ValueError(f"{label} must return an array of real numbers; got {found}")
        if terms.ndim != 1 or not terms.size:
            advice = "do not sum them" if terms.ndim == 0 else "check how its arrays broadcast"
            raise ValueError(
                f"{label} must return a vector, with a term for each observation, but its result "
                f"has the shape {terms.shape}: {advice}"
            )
        return jnp.asarray(terms, float_dtype())

    return with_own_constants(evaluate)


@jax.jit
def _terms_at_origin(model: Model, data: PyTree) -> Array:
    return _terms(at_origin(model), data)
