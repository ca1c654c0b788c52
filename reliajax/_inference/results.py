"""The answers that every kind of inference gives."""

from typing import NamedTuple, get_args

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.checks import as_floats, require, require_choice
from reliajax._core.types import Alternative, AnyArray, Side
from reliajax._numerics.special.normal import log_ndtr


class Interval(NamedTuple):
    """An estimate with its bounds. A one-sided interval runs to the end of the quantity's range.

    Each field has the batch axes first, and then the quantity's own.

    Attributes:
        estimate: The point estimate, in the units of the quantity.
        lower: The lower bound.
        upper: The upper bound.

    Example:
        >>> fit = rj.fit(rj.Weibull(), rj.datasets.load("ball_bearings"))
        >>> [round(float(value), 3) for value in fit.interval("shape")]
        [2.103, 1.548, 2.857]
    """

    estimate: Array
    lower: Array
    upper: Array


class Test(NamedTuple):
    """A test's statistic and its p-value.

    Attributes:
        statistic: The test statistic, which the function that gave the test defines.
        pvalue: The probability under the null hypothesis of a statistic at least as extreme.

    Example:
        >>> fit = rj.fit(rj.Weibull(), rj.datasets.load("ball_bearings"))
        >>> statistic, pvalue = fit.test("shape", 2.0)
        >>> round(float(statistic), 2), round(float(pvalue), 2)
        (0.32, 0.75)
    """

    statistic: Array
    pvalue: Array


# Otherwise pytest would collect this class from any test file that imports it.
Test.__test__ = False  # type: ignore[attr-defined]


def tail_probability(level: ArrayLike, side: Side) -> AnyArray:
    """The probability left beyond each bound of an interval. Checks both arguments."""
    require_choice("side", side, get_args(Side))
    level = as_floats("level", level)
    if level.ndim:
        raise ValueError("level must be one number; use jax.vmap for several")
    require("level", (level > 0) & (level < 1), "must lie between 0 and 1, as 0.95 does", level)
    return (1.0 - level) / 2 if side == "two" else 1.0 - level


def checked_null(null: ArrayLike, alternative: Alternative) -> AnyArray:
    """The null value as an array. Checks both arguments."""
    require_choice("alternative", alternative, get_args(Alternative))
    null = as_floats("null", null)
    require("null", (null > -jnp.inf) & (null < jnp.inf), "must be finite", null)
    return null


def pvalue_from_tails(less: Array, greater: Array, alternative: Alternative) -> Array:
    """The p-value, given those against the two one-sided alternatives."""
    if alternative == "two-sided":
        return jnp.minimum(1.0, 2.0 * jnp.minimum(less, greater))
    return less if alternative == "less" else greater


def normal_test(z: Array, alternative: Alternative) -> Test:
    """The test by a statistic that is standard normal under the null."""
    return Test(z, pvalue_from_tails(jnp.exp(log_ndtr(z)), jnp.exp(log_ndtr(-z)), alternative))
