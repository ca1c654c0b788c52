"""What a kind of data must give, so that every method of inference can use it."""

from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._core.record import Record
from reliajax._core.types import AnyArray, PyTree, Shape
from reliajax._likelihood.types import Member
from reliajax._model.parametric import batch_shape, broadcast, in_domain
from reliajax._numerics.derivatives import total
from reliajax._runtime.batching import gate_gradient, map_batch

ModelT = TypeVar("ModelT", bound=Member)

# From a random key to new data, which `rj.fit` accepts.
Draw: TypeAlias = Callable[[Array], PyTree]


class Sampler(Record):
    """A way to draw data like an observed sample. Every leaf carries that sample's batch axes."""

    def prepare(self, dist: PyTree) -> Draw:
        """For one member of the batch, do the work that all its replicates share."""
        raise NotImplementedError


class Observations(NamedTuple):
    """A sample as a list of rows, to tell whether two fits are of the same data."""

    count: AnyArray  # type: ignore[assignment]
    columns: dict[str, AnyArray]
    # About how far a relative error of 1 in the columns would move the log-likelihood.
    sensitivity: Array


class Terms(Generic[ModelT], Record):
    """The part of a likelihood that a search needs. Nothing here has batch axes.

    In each method, `model` is the sample's model with its holes, and `dist` has them filled.
    """

    # Whether a whole number in the data may be a code, which no check of rounding may change.
    may_hold_codes: ClassVar[bool] = False

    def terms(self, model: ModelT, dist: ModelT) -> Array:
        """A vector with each row's contribution to the log-likelihood."""
        raise NotImplementedError

    @property
    def n_events(self) -> AnyArray:
        """How many informative observations there are: for life data, the failures.

        A fit with none has the status NO_FAILURES.
        """
        raise NotImplementedError

    @property
    def rounding_scale(self) -> AnyArray:
        """The size of the numbers that the terms are summed from, which sets their noise."""
        return self.n_events

    def summary(self, model: ModelT, init: ModelT | None, alone: bool) -> PyTree:
        """What the coordinates and the starts of this kind of model need to know of the data.

        `init` has the user's starting values. Unless it is `alone`, the sample may have no events.
        """
        raise NotImplementedError

    def is_coarse(self, summary: PyTree) -> Array:
        """Whether the observations lie so close together that float32 hardly separates them."""
        return jnp.asarray(False)


class Likelihood(Terms[ModelT]):
    """The likelihood of one sample, or of a batch. Its `terms` are differentiable in the data."""

    data: PyTree

    # Likelihoods of different kinds may differ by a constant, and so cannot be compared.
    kind: ClassVar[str]
    advice: ClassVar[str] = ""  # what else to try when a search fails
    counts_failures: ClassVar[bool] = False  # whether `n_events` is printed as failures

    @property
    def batch_shape(self) -> Shape:
        """The leading axes of every leaf."""
        raise NotImplementedError

    @property
    def n_rows(self) -> int:
        """The length of `terms`."""
        raise NotImplementedError

    @property
    def n_units(self) -> AnyArray:
        """The n of the information criteria."""
        raise NotImplementedError

    @property
    def repeats_units(self) -> bool:
        """Whether another sample holds the same units, which then count only once."""
        return False

    # ---- Before a kernel is called

    def public_data(self) -> PyTree:
        """The data as `Fit.data` shows it."""
        return self.data

    def with_public_data(self, data: PyTree) -> Self:
        """The inverse of `public_data`, which undoes `compact`."""
        return self._replace(data=data)

    def compact(self, pad: bool = True) -> Self:
        """With only what `terms` reads, so that more samples share compiled code.

        If `pad`, one concrete sample may also be lengthened to a common number of rows.
        """
        return self

    def broadcast_to(self, shape: Shape) -> Self:
        """With these batch axes."""
        if shape == (own := self.batch_shape):
            return self
        return jax.tree.map(
            lambda leaf: namespace(leaf).broadcast_to(leaf, shape + leaf.shape[len(own) :]), self
        )

    def require_possible(self, model: ModelT) -> None:
        """Raise a ValueError that names the first row for which `is_possible` fails."""

    def why_not_finite(self, model: ModelT) -> str:
        """A hint, or "", for a concrete fit whose likelihood was not finite at any start."""
        return ""

    def check_batch_axes(self, dist: ModelT) -> None:
        """Raise unless `loglik` can pair the batch axes of `dist` with those of the data."""

    def parametric_sampler(self, dist: ModelT, design: PyTree, max_units: int | None) -> Sampler:
        """Simulates `dist`. The last two arguments are those of `rj.bootstrap`, or None."""
        raise ValueError(f"{self.kind} cannot be simulated")

    def unit_sampler(self, spare_rows: bool = False) -> Sampler:
        """Draws the observed units with replacement; if `spare_rows`, with a row for each one."""
        raise ValueError(f"{self.kind} has no units to resample")

    # ---- Inside a kernel

    def prepared(self, model: ModelT) -> Terms[ModelT]:
        """The same terms, with all that does not depend on the parameters done once.

        Their derivatives in the data need not be right.
        """
        return self

    def is_possible(self, model: ModelT) -> Array:
        """Whether the model could have produced this data."""
        return jnp.asarray(True)

    def observations(self) -> Observations:
        """The rows, in any order."""
        raise NotImplementedError

    def loglik(self, dist: ModelT) -> Array:
        """The sum of the terms, over the batch axes of `dist` and of the data; NaN if invalid."""
        shape = jnp.broadcast_shapes(batch_shape(dist), self.batch_shape)

        def one(likelihood: Likelihood[ModelT], dist: ModelT) -> Array:
            valid = likelihood.is_possible(dist) & in_domain(dist)
            dist = gate_gradient(valid, dist)
            return jnp.where(valid, total(likelihood.terms(dist, dist)), jnp.nan)

        return map_batch(one, shape, self.broadcast_to(shape), broadcast(dist, shape))


Likelihoods: TypeAlias = tuple[Likelihood, ...]
