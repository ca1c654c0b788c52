"""The public face of every distribution."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import epsilon, is_traced
from reliajax._core.checks import as_floats, as_key, as_shape, require
from reliajax._distributions.closed_forms import ClosedForms
from reliajax._distributions.guards import (
    compiled_method,
    in_working_precision,
    require_distribution,
    require_filled,
    warns_of_nan,
)
from reliajax._distributions.own_families import (
    WHAT_TO_DEFINE,
    adopt_formulas,
    is_complete,
    jax_formula,
    require_free_names,
)
from reliajax._distributions.properties import concentration, moments, transforms
from reliajax._distributions.properties import mode as _mode
from reliajax._distributions.properties.expectation import expectation
from reliajax._distributions.properties.inversion import quantile_by_search
from reliajax._model.parametric import in_domain
from reliajax._model.point import Point
from reliajax._numerics.special.elementary import log, log1p
from reliajax._numerics.special.logspace import log1mexp, log1mexp_neg_exp
from reliajax._runtime.batching import gate_gradient
from reliajax._runtime.precision import in_float64

_NO_QUANTILE = (
    "no time was found at which the CDF has that value. The family's formulas may overflow, "
    "lose their digits or be undefined there"
)
_NO_MODE = "the search found no peak or end that is as high as the density elsewhere"
_NO_LIMIT = "the density's formula does not show its limit at the end of the support"
_quantile_warning = warns_of_nan(_NO_QUANTILE, lambda dist, p=0.5: (p > 0) & (p < 1))
_limit_warning = warns_of_nan(
    _NO_LIMIT, lambda dist, x: (x == dist.support[0]) | (x == dist.support[1])
)


class Distribution(ClosedForms):
    """A lifetime distribution, or with parameters left out, a model to fit.

    To add a family, subclass this, declare the parameters, and define `cumhazard`, or `logpdf`
    with `logcdf` or `logsf`, or `exposure` (see `rate`). Those are called only inside the
    `support`, which is (0, inf) unless the class sets another.
    """

    def __init_subclass__(cls) -> None:
        own = not cls.__module__.startswith("reliajax.")
        if own:
            require_free_names(cls, Distribution)
        super().__init_subclass__()
        if own:
            adopt_formulas(cls, Distribution)

    def __post_init__(self) -> None:
        if not is_complete(type(self)):
            raise TypeError(f"{type(self).__name__} must define {WHAT_TO_DEFINE}")
        super().__post_init__()

    @in_float64
    def at(self, **covariates: ArrayLike) -> Self:
        """The distribution under these conditions, where life-stress laws give parameters."""
        require_filled(self)
        needed = {name for law in self._covariate_models() for name in law._covariate_names()}
        needed |= self._profile_names()
        if unused := sorted(set(covariates) - needed):
            raise ValueError(
                f"no parameter depends on {unused}; the covariates are {sorted(needed)}"
            )
        condition = {name: as_floats(name, value) for name, value in covariates.items()}
        return self._held_at(condition)._at(condition)

    # ---- Functions of time

    @_limit_warning
    @compiled_method
    def logpdf(self, x: Array) -> Array:
        """The log density. At an end of the support it is the limit from inside."""
        return self._with_end_limits(self._logpdf_anywhere(Point.at(x)), x)

    @compiled_method
    def logcdf(self, x: Array) -> Array:
        """log P(X ≤ x)."""
        return self._with_cure(self._logcdf_anywhere(Point.at(x)), x, log1mexp)

    @compiled_method
    def logsf(self, x: Array) -> Array:
        """log P(X > x)."""
        return self._with_cure(self._logsf_anywhere(Point.at(x)), x, jnp.asarray)

    @_limit_warning
    @compiled_method
    def pdf(self, x: Array) -> Array:
        """The density."""
        return jnp.exp(self.logpdf(x))

    @compiled_method
    def cdf(self, x: Array) -> Array:
        """P(X ≤ x), the unreliability."""
        return jnp.exp(self.logcdf(x))

    @compiled_method
    def sf(self, x: Array) -> Array:
        """P(X > x), the reliability."""
        return jnp.exp(self.logsf(x))

    @warns_of_nan(_NO_LIMIT, lambda dist, x: x == dist.support[0])
    @compiled_method
    def hazard(self, x: Array) -> Array:
        """The failure rate f/S: 0 before the support, and NaN from its end on."""
        value = self._anywhere(self._log_hazard, Point.at(x), -jnp.inf, jnp.nan)
        return jnp.exp(jnp.where(x < self.support[1], self._with_end_limits(value, x), jnp.nan))

    @compiled_method
    def cumhazard(self, x: Array) -> Array:
        """−log S."""
        return 0.0 - self.logsf(x)

    def _with_cure(self, value: Array, x: Array, of_log_cure: Callable[[Array], Array]) -> Array:
        if not self._may_be_defective:
            return value
        return jnp.where(x == jnp.inf, of_log_cure(self._log_cure()), value)

    def _with_end_limits(self, logpdf: Array, x: Array) -> Array:
        # A limit that no time asks for must not pass a NaN derivative.
        wanted = jnp.any((x == self.support[0]) | (x == self.support[1]))
        for end, limit in gate_gradient(wanted, self)._end_limits():
            logpdf = jnp.where(x == end, limit, logpdf)
        return logpdf

    # ---- Inverses and draws

    @_quantile_warning
    @compiled_method
    def ppf(self, p: Array) -> Array:
        """The time by which a share `p` has failed."""
        inside = jnp.where((p > 0) & (p < 1), p, 0.5)
        return self._at_ends(self._quantile(jnp.log(-jnp.log1p(-inside))), p, 0.0, 1.0)

    @_quantile_warning
    @compiled_method
    def isf(self, p: Array) -> Array:
        """The time that a share `p` survives."""
        inside = jnp.where((p > 0) & (p < 1), p, 0.5)
        return self._at_ends(self._quantile(jnp.log(-jnp.log(inside))), p, 1.0, 0.0)

    def _quantile(self, log_h: Array) -> Array:
        return quantile_by_search(self, log_h)

    def _at_ends(self, x: Array, p: Array, at_start: float, at_end: float) -> Array:
        x = jnp.where(p == at_start, self.support[0], jnp.where(p == at_end, self.support[1], x))
        return jnp.where((p >= 0) & (p <= 1), x, jnp.nan)

    @warns_of_nan(_NO_QUANTILE)
    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Draws of shape `shape + batch_shape`, differentiable in the parameters."""
        require_distribution(self)
        return _sample(self, as_key(key), as_shape(shape))

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        """`shape` includes the batch axes."""
        return self._quantile(log(unit_exponentials(key, shape)))

    # ---- Summaries

    @compiled_method
    def mean(self) -> Array:
        """The mean life. Like every moment, it is inf or NaN if it does not exist."""
        return moments.mean(self)

    @compiled_method
    def var(self) -> Array:
        """The variance."""
        return moments.variance(self)

    @compiled_method
    def std(self) -> Array:
        """The standard deviation."""
        return moments.variance(self, root=True)

    @_quantile_warning
    @compiled_method
    def median(self) -> Array:
        """The time by which half have failed."""
        return self.ppf(0.5)

    @warns_of_nan(_NO_MODE)
    @compiled_method
    def mode(self) -> Array:
        """Where the density is highest, which may be an end of the support."""
        return _mode.mode(self)

    @compiled_method
    def skewness(self) -> Array:
        """The third standardised moment."""
        return moments.skewness(self)

    @compiled_method
    def kurtosis(self) -> Array:
        """The excess kurtosis, which is 0 for a normal law."""
        return moments.kurtosis(self)

    @compiled_method
    def moment(self, r: Array) -> Array:
        """E[X^r], for any real `r`."""
        return moments.moment(self, r)

    @compiled_method
    def mean_residual_life(self, x: Array) -> Array:
        """E[X − x | X > x]. NaN from the end of the support on."""
        return moments.mean_residual_life(self, x)

    @in_float64
    def expect(
        self,
        g: Callable[[Array], Array],
        given_above: ArrayLike | None = None,
        *,
        points: Sequence[ArrayLike] = (),
    ) -> Array:
        """E[g(X)], or E[g(X) | X > given_above], for an element-wise JAX function `g`.

        `points` are times at which `g` jumps or has a kink. The value rarely needs them, but
        the derivative across a jump does. Each call compiles anew, unless it is inside `jax.jit`.
        """
        require_distribution(self)
        if not callable(g):
            raise ValueError(f"g must be a function of time, such as jnp.log; got {g!r}")
        age = None if given_above is None else as_floats("given_above", given_above)
        listed = points if isinstance(points, list | tuple) else as_floats("points", points).ravel()
        times = [as_floats("points", point) for point in listed]

        # A new function each time: what `g` reads may have changed since the last call.
        @jax.jit
        def kernel(dist: Any, age: Array | None, times: list[Array]) -> Array:
            dist = in_working_precision(dist)
            value = expectation(
                dist, jax_formula("g", g), given_above=age, points=times, panels=160
            )
            return jnp.where(in_domain(dist), value, jnp.nan)

        return kernel(self, age, times)

    @compiled_method
    def mgf(self, t: Array) -> Array:
        """The moment generating function E[e^(tX)]: inf where it does not exist."""
        return jnp.exp(self.cgf(t))

    @compiled_method
    def cgf(self, t: Array) -> Array:
        """The cumulant generating function log E[e^(tX)]."""
        return transforms.cgf(self, t)

    @compiled_method
    def cf(self, t: Array) -> Array:
        """The characteristic function E[e^(itX)]: NaN where `t` is too large to resolve."""
        return transforms.cf(self, t)

    @in_float64
    def entropy(self, order: ArrayLike = 1) -> Array:
        """Rényi's entropy log(∫ f^order)/(1 − order), in nats. Order 1 is Shannon's."""
        value = as_floats("order", order)
        require("order", (value > 0) & (value < np.inf), "must be positive and finite", value)
        if not is_traced(value) and value.ndim == 0 and value == 1:
            return _shannon_entropy(self)
        return _renyi_entropy(self, value)

    @compiled_method
    def lorenz(self, p: Array) -> Array:
        """The share of all life that is lived by the share `p` that fails first."""
        return concentration.lorenz(self, p)

    @compiled_method
    def gini(self) -> Array:
        """Half the mean difference between two lives, over the mean life."""
        return concentration.gini(self)


_shannon_entropy = compiled_method(concentration.shannon_entropy)
_renyi_entropy = compiled_method(concentration.renyi_entropy)


class HazardDistribution(Distribution):
    """The base of a family that gives `_log_cumhazard` and `_log_hazard`."""

    def _logpdf(self, t: Point) -> Array:
        return self._log_hazard(t) + self._logsf(t)

    def _logcdf(self, t: Point) -> Array:
        return log1mexp_neg_exp(self._log_cumhazard(t))

    def _logsf(self, t: Point) -> Array:
        return -jnp.exp(self._log_cumhazard(t))


@functools.partial(jax.jit, static_argnums=2)
def _sample(dist: Distribution, key: Array, shape: tuple[int, ...]) -> Array:
    return jnp.where(in_domain(dist), dist._sample(key, shape + dist.batch_shape), jnp.nan)


def unit_exponentials(key: Array, shape: tuple[int, ...]) -> Array:
    """Never exactly 0, which float32 would otherwise draw once in 8 million times."""
    return -log1p(-jnp.maximum(jax.random.uniform(key, shape), epsilon() / 2))
