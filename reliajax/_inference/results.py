"""The answers that every kind of inference gives."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import as_floats, require, require_choice
from reliajax._numerics.special.normal import log_ndtr

SIDES = ("two", "lower", "upper")
ALTERNATIVES = ("two-sided", "less", "greater")


class Interval(NamedTuple):
    """An estimate with its bounds. A one-sided interval runs to the end of the range."""

    estimate: Array
    lower: Array
    upper: Array


class Test(NamedTuple):
    """A test's statistic and its p-value."""

    statistic: Array
    pvalue: Array


Test.__test__ = False  # type: ignore[attr-defined]  # or pytest would collect it from users' tests


def tail_probability(level: Any, side: str) -> Any:
    """The chance left beyond each bound of an interval. Checks both arguments."""
    require_choice("side", side, SIDES)
    level = as_floats("level", level)
    if level.ndim:
        raise ValueError("level must be one number; use jax.vmap for several")
    require("level", (level > 0) & (level < 1), "must lie between 0 and 1, as 0.95 does", level)
    return (1.0 - level) / 2 if side == "two" else 1.0 - level


def checked_null(null: Any, alternative: str) -> Any:
    require_choice("alternative", alternative, ALTERNATIVES)
    null = as_floats("null", null)
    require("null", abs(null) < jnp.inf, "must be finite", null)
    return null


def pvalue_from_tails(less: Array, greater: Array, alternative: str) -> Array:
    """Given the p-values against the two one-sided alternatives."""
    if alternative == "two-sided":
        return jnp.minimum(1.0, 2.0 * jnp.minimum(less, greater))
    return less if alternative == "less" else greater


def normal_test(z: Array, alternative: str) -> Test:
    return Test(z, pvalue_from_tails(jnp.exp(log_ndtr(z)), jnp.exp(log_ndtr(-z)), alternative))
