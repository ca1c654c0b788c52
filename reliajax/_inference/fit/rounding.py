"""Whether float32 can place a fit to within a small part of its standard error."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.types import PyTree
from reliajax._core.warnings import warn
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.likelihood import Terms
from reliajax._likelihood.objective import Problem
from reliajax._model.point import Point
from reliajax._numerics.derivatives import total
from reliajax._numerics.eigen import inverse_factor, times_vector
from reliajax._numerics.optimize.optimum import Optimum, TermsFunction
from reliajax._numerics.optimize.step import negligible_increase

# A probe may move the estimate by this many standard errors. It changes the data by more than
# rounding does, so this keeps the true error under a tenth.
_LARGEST_SHIFT = 0.05
# `_perturbed` has this many ways to change the data.
_N_PROBES = 3
# A larger whole number is taken for a measurement, which rounding may have made whole.
_LARGEST_CODE = 2**16
# A float64 estimate that is returned in float32 may move by this many standard errors unremarked.
_LARGEST_LOSS = 0.1
# If the increases of the log-likelihood that a search ignores add up to more than this, it cannot
# tell that there is no maximum.
_LARGEST_NOISE = 0.5


def is_steady(
    criterion: TermsFunction,
    optimum: Optimum,
    arguments: tuple[Coordinates, PyTree],
    covariance_factor: Array,
) -> Array:
    """Whether a maximum stays put when the last digits of the data and of the arithmetic change.

    `arguments` are the criterion's: the coordinates, and its form of the data.
    """
    factor, optimum, (coordinates, data) = jax.lax.stop_gradient(
        (covariance_factor, optimum, arguments)
    )
    hessian_factor = inverse_factor(optimum.neg_hessian)
    whitening = inverse_factor(jnp.matmul(factor, factor.T, precision="highest"))

    def shift(probe: Array) -> Array:
        """The length, in standard errors, of the Newton step that the changed data calls for."""
        changed = (coordinates, _perturbed(data, probe))
        gradient = jax.jacfwd(lambda point: total(criterion(list(point), changed)))(optimum.point)
        step = times_vector(hessian_factor, times_vector(hessian_factor.T, gradient))
        return jnp.linalg.norm(times_vector(whitening.T, step))

    return jnp.all(jax.lax.map(shift, jnp.arange(_N_PROBES)) <= _LARGEST_SHIFT)


def may_hide_a_maximum(problem: Problem) -> Array:
    """Whether a search that finds no maximum may owe that to rounding, and not to the data."""
    hidden = negligible_increase(problem.objective.n_events, epsilon()) > _LARGEST_NOISE
    for sample, summary in zip(problem.objective.samples, problem.summaries, strict=True):
        hidden |= sample.is_coarse(summary)
    return hidden


def is_representable(estimate: Array, stderr: Array) -> Array:
    """Whether float32 holds these estimates closely enough. A fixed entry has an error of 0."""
    is_fine = (stderr == 0) | (0.5 * epsilon() * jnp.abs(estimate) <= _LARGEST_SHIFT * stderr)
    return jnp.all(is_fine & jnp.isfinite(estimate) & jnp.isfinite(stderr))


def warn_if_float32_loses(name: str, estimate: np.ndarray, stderr: np.ndarray) -> None:
    """For a float64 estimate and its standard error, which are about to be rounded."""
    with np.errstate(all="ignore"):
        lost = np.maximum(*(np.abs(x.astype(np.float32) - x) for x in (estimate, stderr)))
    if np.any(lost > _LARGEST_LOSS * stderr):
        warn(
            f"float32 cannot hold the estimate of {name}, {estimate}, to within a tenth of its "
            "standard error. Call rj.enable_x64() first, or change the unit or the origin of time"
        )


def _perturbed(data: PyTree, probe: Array) -> PyTree:
    """The data with its numbers moved towards 0 by `probe` units in their last place.

    So probe 0 tests the arithmetic alone. Probe 2 moves only about half of the numbers, chosen
    by a hash of their bits so that equal numbers stay equal. Whole numbers that may be codes stay
    whole. No time moves upward, which could carry a failure past a change of stress.
    """

    def last_places(values: Array) -> Array:
        bits = jax.lax.bitcast_convert_type(values, jnp.int32)
        return jnp.where(probe == 2, 2 * ((bits ^ (bits >> 3) ^ (bits >> 7)) & 1), probe)

    def lowered(values: Array) -> Array:
        bits = jax.lax.bitcast_convert_type(values, jnp.int32) - last_places(values)
        movable = (values != 0) & jnp.isfinite(values)
        return jnp.where(movable, jax.lax.bitcast_convert_type(bits, values.dtype), values)

    def sparing_codes(values: Array) -> Array:
        if values.dtype == np.int32:  # float32 would round a large one, were the two to meet
            return jnp.where(
                values > 1 / epsilon(), lowered(values.astype(np.float32)).astype(np.int32), values
            )
        if values.dtype != np.float32:
            return values
        return jnp.where(
            (values % 1 == 0) & (jnp.abs(values) < _LARGEST_CODE), values, lowered(values)
        )

    def perturb(leaf: PyTree) -> PyTree:
        if isinstance(leaf, Terms) and leaf.may_hold_codes:
            return jax.tree.map(sparing_codes, leaf)
        if isinstance(leaf, Point):
            # A logarithm near 0 has finer digits than the time that it came from.
            coarse = leaf.log - 0.5 * epsilon() * last_places(leaf.x)
            log = jnp.where(jnp.abs(leaf.log) < 1, coarse, lowered(leaf.log))
            return Point(lowered(leaf.x), log)
        return lowered(leaf) if leaf.dtype == np.float32 else leaf

    return jax.tree.map(
        perturb,
        data,
        is_leaf=lambda node: isinstance(node, Point) or getattr(node, "may_hold_codes", False),
    )
