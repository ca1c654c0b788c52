"""`LifeData` as a `Likelihood`."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, is_traced
from reliajax._core.types import AnyArray, Shape
from reliajax._data.life_data import LifeData, as_life_data
from reliajax._data.truncation import filled_truncation
from reliajax._designs.base import Design
from reliajax._distributions.base import Distribution
from reliajax._likelihood.broadcasting import broadcast_loglik, require_row_axis
from reliajax._likelihood.life import checks
from reliajax._likelihood.life.resampling.samplers import parametric_sampler, unit_sampler
from reliajax._likelihood.life.rows import (
    Rows,
    differentiable_rows,
    row_terms,
    sort_rows,
    summary_of,
)
from reliajax._likelihood.likelihood import Likelihood, Likelihoods, Observations, Sampler, Terms
from reliajax._likelihood.types import Sample
from reliajax._model.components import covariate_models_of
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.derivatives import total
from reliajax._runtime.batching import bucket

# With fewer floats than this between the first failure and the last, rounding may hide a maximum.
_FEWEST_FLOATS = 1e3


class LifeLikelihood(Likelihood[Distribution]):
    """One life for each unit, which may be censored or truncated, and may have covariates."""

    data: LifeData

    kind = "life data"
    counts_failures = True

    @classmethod
    def of(cls, model: Distribution, data: Sample) -> Self:
        """From what the user gave, which must have the covariates that the model needs."""
        table = as_life_data(data)
        for covariate_model in covariate_models_of(model):
            covariate_model._check_covariates(table.covariates)
            covariate_model._check_units(table.covariates)
        return cls(table)

    @property
    def batch_shape(self) -> Shape:
        return self.data.batch_shape

    @property
    def n_rows(self) -> int:
        return self.data.lower.shape[-1]

    @property
    def n_units(self) -> AnyArray:
        return self.data.n_units

    @property
    def n_events(self) -> AnyArray:
        return self.data.n_failures

    @property
    def repeats_units(self) -> bool:
        return self.data._recounts

    def compact(self, pad: bool = True) -> Self:
        table = self.data._table()
        fixed = not pad or self.batch_shape or is_traced(table)
        return self._replace(data=table if fixed else table._padded(bucket(self.n_rows)))

    def require_possible(self, model: Distribution) -> None:
        checks.require_possible(model, self.data)

    def check_batch_axes(self, dist: Distribution) -> None:
        require_row_axis(dist, self)

    def parametric_sampler(
        self, dist: Distribution, design: Design | None, max_units: int | None
    ) -> Sampler:
        return parametric_sampler(dist, self.data, design, max_units)

    def unit_sampler(self, spare_rows: bool = False) -> Sampler:
        return unit_sampler(self.data, spare_rows)

    def terms(self, model: Distribution, dist: Distribution) -> Array:
        return row_terms(dist, differentiable_rows(model, self.data, dist))

    def prepared(self, model: Distribution) -> Terms[Distribution]:
        return _SortedRows(sort_rows(model, self.data))

    def is_possible(self, model: Distribution) -> Array:
        return checks.is_possible(model, self.data)

    def observations(self) -> Observations:
        table = self.data
        exact = table.lower == table.upper
        if table._lost_width is not None:
            exact &= table._lost_width == 0
        columns = {"lower": table.lower, "upper": table.upper, "exact": exact}
        columns |= filled_truncation(table)
        columns |= {f"covariate {name}": values for name, values in table.covariates.items()}
        # The probability of an interval changes by the share that rounding adds to its width.
        lower, upper = jnp.asarray(table.lower), jnp.asarray(table.upper)
        in_widths = jnp.where(lower < upper, jnp.abs(upper) / (upper - lower), 0.0)
        counted = (upper < np.inf) & (table.count != 0)
        sensitivity = jnp.sum(jnp.where(counted, table.count * (1.0 + in_widths), 0.0))
        return Observations(table.count, columns, sensitivity)

    def loglik(self, dist: Distribution) -> Array:
        return broadcast_loglik(dist, self)


class _SortedRows(Terms[Distribution]):
    rows: Rows

    def terms(self, model: Distribution, dist: Distribution) -> Array:
        return row_terms(dist, self.rows)

    @property
    def n_events(self) -> Array:
        failures = jnp.where(self.rows.failed, self.rows.count, 0.0)
        intervals = self.rows.intervals
        return total(failures if intervals is None else failures + intervals.count)

    def summary(self, model: Distribution, init: Distribution | None, alone: bool) -> SampleSummary:
        summary = summary_of(model, self.rows)
        return summary if alone else summary.or_all_failed()

    def is_coarse(self, summary: SampleSummary) -> Array:
        first, last = summary.earliest(summary.time.x), -summary.earliest(-summary.time.x)
        return (last > first) & (last - first < _FEWEST_FLOATS * epsilon() * jnp.abs(last))


def life_tables(likelihoods: Likelihoods, user: str = "this method") -> tuple[LifeData, ...]:
    """For a method that reads life data itself. `user` names it, to refuse any other kind."""
    for likelihood in likelihoods:
        if not isinstance(likelihood, LifeLikelihood):
            raise ValueError(f"{user} needs one life for each unit, and not {likelihood.kind}")
    return tuple(likelihood.data for likelihood in likelihoods)
