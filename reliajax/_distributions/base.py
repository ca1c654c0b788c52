"""`Distribution`: the hooks that a family may give, and the public methods built on them.

docs/own-families.md states the contract, and a test keeps it in step with this class.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import epsilon, is_traced
from reliajax._core.checks import as_floats, as_key, as_shape, require
from reliajax._core.record import Record
from reliajax._core.types import Shape
from reliajax._distributions import derived, subclassing
from reliajax._distributions.ends import end_limits, landmarks, probed_log_cure
from reliajax._distributions.methods import (
    compiled_method,
    in_working_precision,
    require_values,
    warns_of_nan,
)
from reliajax._distributions.plain_formulas import jax_formula
from reliajax._distributions.properties import concentration, moments, transforms
from reliajax._distributions.properties.expectation import expectation
from reliajax._distributions.properties.inversion import quantile_by_search
from reliajax._distributions.properties.mode import find_mode
from reliajax._distributions.protocol import Range, Scalar, Tail
from reliajax._distributions.rates import declared_gamma_shape
from reliajax._distributions.support import evaluate_anywhere
from reliajax._model.components import (
    at_covariates,
    components_of,
    covariate_models_of,
    held_at,
    profile_names_of,
)
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.fields import Declaration, Value
from reliajax._model.holes import require_no_holes
from reliajax._model.parametric import (
    batch_shape,
    check_parameters,
    children,
    declarations,
    declare_bare_fields,
    in_domain,
    params,
    require_free_names,
)
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.elementary import log, log1p
from reliajax._numerics.special.logspace import log1mexp
from reliajax._runtime.batching import gate_gradient
from reliajax._runtime.precision import in_float64

# The most panels that `expect` may use. A user's function may have jumps that are not listed.
_EXPECT_PANELS = 160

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


class Distribution(Record):
    """A lifetime distribution, or with parameters left out, a model to fit.

    To add a family, subclass this, declare the parameters, and define `cumhazard`, or `logpdf`
    with `logcdf` or `logsf`, or `exposure` (see `rate`). Those are called only inside the
    `support`, which is (0, inf) unless the class sets another. The manual's page "Your own
    families" lists what else a family may give, for accuracy, for speed and for fitting.

    The methods broadcast their arguments against the parameters, and work under `jax.jit`,
    `jax.vmap` and `jax.grad`. A traced parameter that is out of its range gives NaN.

    Raises:
        TypeError: If a subclass's formulas are missing, contradictory or not written with JAX.
        ValueError: From any method that evaluates the distribution, if a parameter has no value
            or still depends on covariates, or if an argument is not real numbers.

    Example:
        >>> class LinearHazard(rj.Distribution):
        ...     chance: float = rj.positive()
        ...     wear: float = rj.positive()
        ...
        ...     def cumhazard(self, x):
        ...         return self.chance * x + (x / self.wear) ** 2
        >>> round(float(LinearHazard(chance=0.001, wear=1000.0).cumhazard(500.0)), 4)
        0.75
    """

    _declared: ClassVar[dict[str, Declaration]] = {}
    _rate_field: ClassVar[str | None] = None  # the parameter that is declared with `rate`
    _given_formulas: ClassVar[frozenset[str]] = frozenset()  # the others are derived from these

    def __init_subclass__(cls) -> None:
        require_free_names(cls, Distribution, settable=("support", "includes_start"))
        declare_bare_fields(cls)
        super().__init_subclass__()
        cls._declared = declarations(cls)
        subclassing.require_scalar_parameters(cls)
        cls._rate_field = subclassing.find_rate_field(cls)
        subclassing.adopt_support(cls)
        cls._given_formulas = subclassing.adopt_formulas(cls, Distribution)

    def __post_init__(self) -> None:
        subclassing.require_complete(type(self))
        check_parameters(self)
        for name, child in list(children(self)):
            if isinstance(child, CovariateModel):
                self._set(**{name: child._filling(self, name)})

    # ==== The contract. A hook sees only times inside the support, and parameters with values.

    # ---- Required: one of the first three, or the exposure, in this form or as a plain formula.
    # The others are optional, for accuracy or speed. `derived` has the routes between them.

    def _log_cumhazard(self, t: Point) -> Array:
        return derived.log_cumhazard(self, t)

    def _logsf(self, t: Point) -> Array:
        return derived.logsf(self, t)

    def _logcdf(self, t: Point) -> Array:
        return derived.logcdf(self, t)

    def _logpdf(self, t: Point) -> Array:
        return derived.logpdf(self, t)

    def _log_hazard(self, t: Point) -> Array:
        return derived.log_hazard(self, t)

    def _log_exposure(self, t: Point) -> Array:
        """log A(x), in a family with a rate. The rate itself may be a hole."""
        return derived.log_exposure(self, t)

    def _gamma_shape(self) -> Array | None:
        """ν if θ·A(X) is gamma with that shape, and None if S = exp(−θ A(x))."""
        return declared_gamma_shape(self)

    # ---- Optional: the support

    @property
    def support(self) -> Range:
        """The ends of the support. They are Python floats, unless they depend on a parameter."""
        return 0.0, math.inf

    @property
    def includes_start(self) -> bool:
        """Whether the density at the support's start is finite and positive for all parameters.

        Only then may a sample hold a failure at exactly that time.
        """
        return False

    # ---- Optional: quantiles and draws

    def _quantile(self, log_h: Array) -> Array:
        """The time at which the log cumulative hazard is `log_h`, a scale that suits both tails."""
        return quantile_by_search(self, log_h)

    def _sample(self, key: Array, shape: Shape) -> Array:
        """Draws of this shape, which includes the batch axes."""
        return self._quantile(log(unit_exponentials(key, shape)))

    # ---- Optional: closed forms. None leaves the value to quadrature or to a search. A formula
    # for something that may not exist must come with the range in which it does.

    def _log_moment(self, r: Array) -> Array | None:
        """log E[X^r], for a distribution of positive times."""
        return None

    def _mean(self) -> Array | None:
        return None

    def _variance(self) -> Array | None:
        return None

    def _skewness(self) -> Array | None:
        return None

    def _kurtosis(self) -> Array | None:
        """The excess kurtosis."""
        return None

    def _mode(self) -> Array | None:
        return None

    def _mean_residual_life(self, t: Point) -> Array | None:
        return None

    def _entropy(self) -> Array | None:
        """Shannon's entropy."""
        return None

    def _gini(self) -> Array | None:
        return None

    def _lorenz(self, p: Array) -> Array | None:
        """The Lorenz curve, for p strictly between 0 and 1."""
        return None

    def _cgf(self, t: Array) -> Array | None:
        return None

    def _cf(self, t: Array) -> Array | None:
        return None

    # ---- Optional: the tails and kinks. None leaves a tail to be examined numerically.

    def _moment_range(self) -> Range | None:
        """E|X|^r is finite exactly for r strictly between these."""
        return None

    def _cgf_range(self) -> Range | None:
        """E[e^(tX)] is finite for t strictly between these, and otherwise only at 0."""
        return None

    def _start_tail(self) -> Tail | None:
        """(p, log c), where F ≈ c·d^p at a small distance d from a finite start of the support."""
        return None

    def _end_tail(self) -> Tail | None:
        """(p, log c), where S ≈ c·d^p at a small distance d from a finite end of the support."""
        return None

    def _breakpoints(self) -> tuple[Scalar, ...]:
        """Times at which the density may jump or have a kink, in any order."""
        return tuple(time for _, part in components_of(self) for time in landmarks(part))

    @property
    def _may_be_defective(self) -> bool:
        """Whether some units may never fail. A class with plain formulas has True by default."""
        return any(part._may_be_defective for _, part in components_of(self))

    def _log_cure(self) -> Array:
        """The log of the share that never fails. It is asked for only if there may be one."""
        return probed_log_cure(self)

    # ---- Optional: for fitting

    def _guess(self, summary: SampleSummary) -> Mapping[str, ArrayLike] | None:
        """Starting values for this family's own parameters, other than the rate.

        Each is a scalar, or a vector with an entry for each of several starts, best first.
        Any parameter of `self` may be a hole. With None, a fit tries a grid of guesses.
        """
        return None

    @property
    def _multimodal(self) -> bool:
        """Whether a fit should try all its starts, and not stop at the first maximum."""
        return False

    # ---- Only for distributions that are built from others

    def _poles(self) -> list[tuple[Scalar, Array]]:
        """Times inside the support, each with whether the density grows without bound there."""
        return []

    def _logpdf_anywhere(self, t: Point) -> Array:
        """`_logpdf` at any time, taking the density at the ends of the support as 0."""
        return evaluate_anywhere(self, self._logpdf, t, -jnp.inf, -jnp.inf)

    def _logcdf_anywhere(self, t: Point) -> Array:
        return evaluate_anywhere(self, self._logcdf, t, -jnp.inf, 0.0)

    def _logsf_anywhere(self, t: Point) -> Array:
        return evaluate_anywhere(self, self._logsf, t, 0.0, -jnp.inf)

    # ==== What a family may call, and does not override

    def _log_of(self, field: str, log: Callable[[Array], Array] = jnp.log) -> Array:
        """The log of a parameter. From a covariate model it is right where the value overflows."""
        value, known = self.__dict__.get("_known_logs", {}).get(field, (None, None))
        return known if value is getattr(self, field) else log(getattr(self, field))

    # ==== The public methods

    @property
    def params(self) -> dict[str, Value]:
        """The parameters by path, such as "shape" or "base.rate". A hole's value is None."""
        return params(self)

    @property
    def batch_shape(self) -> Shape:
        """The shape to which the parameters broadcast."""
        return batch_shape(self)

    @in_float64
    def at(self, **covariates: ArrayLike) -> Self:
        """The distribution under a condition, where covariate models give its parameters.

        Args:
            covariates: The value of each covariate, by name. Arrays give a batch.

        Returns:
            The distribution with each covariate model replaced by its value, and each stress
            that changes over time held constant.

        Raises:
            ValueError: If a parameter has no value, a covariate is missing, or no parameter
                depends on one that is given.
        """
        require_no_holes(self)
        needed = {name for model in covariate_models_of(self) for name in model._covariate_names()}
        needed |= profile_names_of(self)
        if unused := sorted(set(covariates) - needed):
            raise ValueError(
                f"no parameter depends on {unused}; the covariates are {sorted(needed)}"
            )
        condition = {name: as_floats(name, value) for name, value in covariates.items()}
        return at_covariates(held_at(self, condition), condition)

    # ---- Functions of time

    @_limit_warning
    @compiled_method
    def logpdf(self, x: ArrayLike) -> Array:
        """The log of the density.

        Args:
            x: Times.

        Returns:
            log f(x). At an end of the support it is the limit from inside, and beyond it −inf.
        """
        x = jnp.asarray(x)
        return _with_end_limits(self, self._logpdf_anywhere(Point.at(x)), x)

    @compiled_method
    def logcdf(self, x: ArrayLike) -> Array:
        """The log of the distribution function.

        Args:
            x: Times.

        Returns:
            log P(X ≤ x), which stays accurate where the probability itself underflows.
        """
        x = jnp.asarray(x)
        return _with_cure(self, self._logcdf_anywhere(Point.at(x)), x, log1mexp)

    @compiled_method
    def logsf(self, x: ArrayLike) -> Array:
        """The log of the survival function.

        Args:
            x: Times.

        Returns:
            log P(X > x), which stays accurate where the probability itself underflows.
        """
        x = jnp.asarray(x)
        return _with_cure(self, self._logsf_anywhere(Point.at(x)), x, jnp.asarray)

    @_limit_warning
    @compiled_method
    def pdf(self, x: ArrayLike) -> Array:
        """The density.

        Args:
            x: Times.

        Returns:
            f(x). At an end of the support it is the limit from inside, and beyond it 0.
        """
        return jnp.exp(self.logpdf(x))

    @compiled_method
    def cdf(self, x: ArrayLike) -> Array:
        """The distribution function, or unreliability.

        Args:
            x: Times.

        Returns:
            F(x) = P(X ≤ x).
        """
        return jnp.exp(self.logcdf(x))

    @compiled_method
    def sf(self, x: ArrayLike) -> Array:
        """The survival function, or reliability.

        Args:
            x: Times.

        Returns:
            S(x) = P(X > x).
        """
        return jnp.exp(self.logsf(x))

    @warns_of_nan(_NO_LIMIT, lambda dist, x: x == dist.support[0])
    @compiled_method
    def hazard(self, x: ArrayLike) -> Array:
        """The hazard, or failure rate.

        Args:
            x: Times.

        Returns:
            f(x)/S(x). It is 0 before the support, and NaN from its end on.
        """
        x = jnp.asarray(x)
        value = evaluate_anywhere(self, self._log_hazard, Point.at(x), -jnp.inf, jnp.nan)
        before_end = x < self.support[1]
        return jnp.exp(jnp.where(before_end, _with_end_limits(self, value, x), jnp.nan))

    @compiled_method
    def cumhazard(self, x: ArrayLike) -> Array:
        """The cumulative hazard.

        Args:
            x: Times.

        Returns:
            H(x) = −log S(x).
        """
        return 0.0 - self.logsf(x)

    # ---- Quantiles and draws

    @_quantile_warning
    @compiled_method
    def ppf(self, p: ArrayLike) -> Array:
        """The quantile function, which is the inverse of `cdf`.

        Args:
            p: Probabilities, from 0 to 1.

        Returns:
            The time by which a share `p` has failed, or NaN if `p` is out of range.
        """
        p = jnp.asarray(p)
        inside = jnp.where((p > 0) & (p < 1), p, 0.5)
        return _with_ends(self, self._quantile(jnp.log(-jnp.log1p(-inside))), p, 0.0, 1.0)

    @_quantile_warning
    @compiled_method
    def isf(self, p: ArrayLike) -> Array:
        """The inverse of the survival function.

        Args:
            p: Probabilities, from 0 to 1.

        Returns:
            The time that a share `p` survives, or NaN if `p` is out of range.
        """
        p = jnp.asarray(p)
        inside = jnp.where((p > 0) & (p < 1), p, 0.5)
        return _with_ends(self, self._quantile(jnp.log(-jnp.log(inside))), p, 1.0, 0.0)

    @warns_of_nan(_NO_QUANTILE)
    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Draw independent lives, which are differentiable in the parameters.

        Args:
            key: One JAX random key.
            shape: The number of draws from each member of the batch, or their shape.

        Returns:
            An array of shape `shape + batch_shape`. A unit that never fails has the life inf.

        Raises:
            ValueError: If `key` is not one key, or `shape` is not whole numbers.
        """
        require_values(self)
        return _sample(self, as_key(key), as_shape(shape))

    # ---- Summaries

    @compiled_method
    def mean(self) -> Array:
        """The mean life.

        Returns:
            E[X]. Like every moment, it is inf or NaN if it does not exist.
        """
        return moments.mean(self)

    @compiled_method
    def var(self) -> Array:
        """The variance.

        Returns:
            E[(X − mean)²], or inf if that does not exist.
        """
        return moments.variance(self)

    @compiled_method
    def std(self) -> Array:
        """The standard deviation.

        Returns:
            The square root of the variance.
        """
        return moments.variance(self, root=True)

    @_quantile_warning
    @compiled_method
    def median(self) -> Array:
        """The median life.

        Returns:
            The time by which half have failed.
        """
        return self.ppf(0.5)

    @warns_of_nan(_NO_MODE)
    @compiled_method
    def mode(self) -> Array:
        """The most likely life.

        Returns:
            The time at which the density is highest, which may be an end of the support.
        """
        return find_mode(self)

    @compiled_method
    def skewness(self) -> Array:
        """The skewness.

        Returns:
            E[(X − mean)³]/std³.
        """
        return moments.skewness(self)

    @compiled_method
    def kurtosis(self) -> Array:
        """The excess kurtosis.

        Returns:
            E[(X − mean)⁴]/std⁴ − 3, which is 0 for a normal distribution.
        """
        return moments.kurtosis(self)

    @compiled_method
    def moment(self, r: ArrayLike) -> Array:
        """A moment about 0.

        Args:
            r: The order, which may be any real number.

        Returns:
            E[X^r]. It is NaN for a fractional order if X can be negative.
        """
        return moments.moment(self, jnp.asarray(r))

    @compiled_method
    def mean_residual_life(self, x: ArrayLike) -> Array:
        """The mean of the life that remains to a survivor.

        Args:
            x: Ages.

        Returns:
            E[X − x | X > x]. It is NaN from the end of the support on.
        """
        return moments.mean_residual_life(self, jnp.asarray(x))

    @in_float64
    def expect(
        self,
        g: Callable[[Array], Array],
        given_above: ArrayLike | None = None,
        *,
        points: Sequence[ArrayLike] = (),
    ) -> Array:
        """The expectation of a function of the life, by adaptive quadrature.

        Each call compiles anew, unless it is inside `jax.jit`.

        Args:
            g: An element-wise, real function of the time, written with `jax.numpy`.
            given_above: An age that the unit is known to have survived.
            points: Times at which `g` jumps or has a kink. The value rarely needs them, but the
                derivative across a jump does.

        Returns:
            E[g(X)], or E[g(X) | X > given_above]. It is inf or NaN if the integral diverges, and
            NaN if it cannot be found accurately.

        Raises:
            ValueError: If `g` is not a function.
            TypeError: If `g` is not written with JAX, or does not return real numbers.
        """
        require_values(self)
        if not callable(g):
            raise ValueError(f"g must be a function of time, such as jnp.log; got {g!r}")
        age = None if given_above is None else as_floats("given_above", given_above)
        listed = points if isinstance(points, list | tuple) else as_floats("points", points).ravel()
        times = [as_floats("points", point) for point in listed]

        # This is a new function each time, as what `g` reads may have changed since the last call.
        @jax.jit
        def kernel(dist: Distribution, age: Array | None, times: list[Array]) -> Array:
            dist = in_working_precision(dist)
            value = expectation(
                dist, jax_formula("g", g), given_above=age, points=times, panels=_EXPECT_PANELS
            )
            return jnp.where(in_domain(dist), value, jnp.nan)

        return kernel(self, age, times)

    @compiled_method
    def mgf(self, t: ArrayLike) -> Array:
        """The moment generating function.

        Args:
            t: Real numbers, per unit of time.

        Returns:
            E[e^(tX)], or inf where that does not exist.
        """
        return jnp.exp(self.cgf(t))

    @compiled_method
    def cgf(self, t: ArrayLike) -> Array:
        """The cumulant generating function.

        Args:
            t: Real numbers, per unit of time.

        Returns:
            log E[e^(tX)], or inf where that does not exist.
        """
        return transforms.cgf(self, jnp.asarray(t))

    @compiled_method
    def cf(self, t: ArrayLike) -> Array:
        """The characteristic function.

        Args:
            t: Real numbers, in radians per unit of time.

        Returns:
            The complex E[e^(itX)], or NaN where `t` is too large to resolve.
        """
        return transforms.cf(self, jnp.asarray(t))

    @in_float64
    def entropy(self, order: ArrayLike = 1) -> Array:
        """Rényi's entropy, which for order 1 is Shannon's.

        Args:
            order: Positive and finite.

        Returns:
            log(∫ f^order)/(1 − order), in nats. It is NaN if some units never fail.

        Raises:
            ValueError: If `order` is not positive and finite.
        """
        value = as_floats("order", order)
        require("order", (value > 0) & (value < np.inf), "must be positive and finite", value)
        if not is_traced(value) and value.ndim == 0 and value == 1:
            return _shannon_entropy(self)
        return _renyi_entropy(self, value)

    @compiled_method
    def lorenz(self, p: ArrayLike) -> Array:
        """The Lorenz curve.

        Args:
            p: Probabilities, from 0 to 1.

        Returns:
            The share of all life that is lived by the share `p` of units that fail first. It is
            NaN unless the mean is positive and finite.
        """
        return concentration.lorenz(self, jnp.asarray(p))

    @compiled_method
    def gini(self) -> Array:
        """The Gini index.

        Returns:
            Half the mean difference between two lives, over the mean life. It is NaN unless the
            mean is positive and finite.
        """
        return concentration.gini(self)


_shannon_entropy = compiled_method(concentration.shannon_entropy)
_renyi_entropy = compiled_method(concentration.renyi_entropy)


def _with_cure(
    dist: Distribution, value: Array, x: Array, from_log_cure: Callable[[Array], Array]
) -> Array:
    """`value`, except at x = inf, where only the units that never fail are left."""
    if not dist._may_be_defective:
        return value
    return jnp.where(x == jnp.inf, from_log_cure(dist._log_cure()), value)


def _with_end_limits(dist: Distribution, logpdf: Array, x: Array) -> Array:
    """`logpdf`, with its limit from inside at each finite end of the support."""
    # A limit that no time asks for must not pass a NaN derivative.
    wanted = jnp.any((x == dist.support[0]) | (x == dist.support[1]))
    for end, limit in end_limits(gate_gradient(wanted, dist)):
        logpdf = jnp.where(x == end, limit, logpdf)
    return logpdf


def _with_ends(dist: Distribution, x: Array, p: Array, at_start: float, at_end: float) -> Array:
    """The quantiles `x`, with the support's ends where `p` is 0 or 1, and NaN beyond those."""
    x = jnp.where(p == at_start, dist.support[0], jnp.where(p == at_end, dist.support[1], x))
    return jnp.where((p >= 0) & (p <= 1), x, jnp.nan)


@functools.partial(jax.jit, static_argnums=2)
def _sample(dist: Distribution, key: Array, shape: Shape) -> Array:
    return jnp.where(in_domain(dist), dist._sample(key, shape + dist.batch_shape), jnp.nan)


def unit_exponentials(key: Array, shape: Shape) -> Array:
    """Exponential draws of mean 1. None is 0, which float32 would draw once in 8 million times."""
    return -log1p(-jnp.maximum(jax.random.uniform(key, shape), epsilon() / 2))
