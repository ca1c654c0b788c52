"""Expectations, integrated on the probability scale.

The variable is the log odds z = log(F/S). There every distribution has the same weight F·S,
whatever its unit or width. A singular density is harmless, and a power-law tail is an exponential.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.gating import gate_parameters
from reliajax._distributions.protocol import DistributionLike, Scalar
from reliajax._distributions.support import evaluate_anywhere, inner_point, is_fixed
from reliajax._model.parametric import sites
from reliajax._model.point import Point
from reliajax._numerics.quadrature.adaptive import Scaled, no_derivative
from reliajax._numerics.quadrature.real_line import LineIntegral, integrate_line
from reliajax._numerics.special.logspace import (
    log1mexp,
    log1mexp_neg_exp,
    log_expm1_exp,
    log_neg_log,
    log_softplus,
    softplus,
)

# The most panels that the adaptive rule may use, unless the caller allows more.
_PANELS = 64
# A log cumulative hazard this far into a window leaves no probability that a float can hold.
_DEEPEST_LOG_CUMHAZARD = 20.0


class Window(NamedTuple):
    """The lives between two log cumulative hazards. None, or ∓inf, is an open end."""

    low: Array | None = None
    high: Array | None = None

    def log_cumhazard(self, z: Array) -> Array:
        """The log cumulative hazard at which the log odds within the window are `z`."""
        log_h = log_softplus(z)
        if self.high is not None:
            closed, width = self._log_width()
            log_mass = log1mexp_neg_exp(width)
            log_sf = jnp.logaddexp(-jnp.exp(width), log_mass - softplus(z))
            log_h = jnp.where(closed, log_neg_log(log_sf, log_mass - softplus(-z)), log_h)
        return log_h if self.low is None else jnp.logaddexp(self.low, log_h)

    def log_odds(self, log_h: Array) -> Array:
        """The inverse of `log_cumhazard`, with 0 for a point outside the window."""
        low = -jnp.inf if self.low is None else self.low
        deepest = _DEEPEST_LOG_CUMHAZARD + jnp.maximum(low, 0)
        high = jnp.minimum(jnp.inf if self.high is None else self.high, deepest)
        inside = (log_h > low) & (log_h < high)
        log_h = jnp.where(inside, log_h, 0.0)
        gained = log_h + log1mexp(jnp.where(inside, low - log_h, -1.0))
        z = log_expm1_exp(gained)
        if self.high is not None:
            closed, width = self._log_width()
            cut = closed & inside
            left = width + log1mexp(jnp.where(cut, gained - width, -1.0))
            z -= jnp.where(cut, log1mexp_neg_exp(left), 0.0)
        return jnp.where(inside, z, 0.0)

    def log_share_beyond(self) -> Array:
        """log P(past the window | past its start)."""
        closed, width = self._log_width()
        return jnp.where(closed, -jnp.exp(width), -jnp.inf)

    def _log_width(self) -> tuple[Array, Array]:
        """Whether the window ends, and the log of the cumulative hazard that it spans."""
        assert self.high is not None
        closed = self.high < jnp.inf
        high = jnp.where(closed, self.high, 0.0)
        if self.low is None:
            return closed, high
        return closed, high + log1mexp(jnp.where(closed, self.low - high, -1.0))


class Node(NamedTuple):
    """What an integrand may depend on."""

    x: Array
    z: Array
    logpdf: Array | None  # only on request


def expectation(
    dist: DistributionLike,
    function: Callable[[Array], Array],
    *,
    given_above: Scalar | None = None,
    points: Sequence[Scalar] = (),
    panels: int = _PANELS,
) -> Array:
    """E[function(X) | X > given_above]: inf or NaN if it diverges, NaN if it is not accurate.

    `function` acts element-wise on times of shape (nodes, *batch), and may close over arrays that
    add batch axes. `points` are the times at which it has a kink or a jump.
    """
    return scaled_expectation(
        dist, lambda x: Scaled(function(x), 0.0), given_above, points, panels
    ).value


def scaled_expectation(
    dist: DistributionLike,
    function: Callable[[Array], Scaled],
    given_above: Scalar | None = None,
    points: Sequence[Scalar] = (),
    panels: int = _PANELS,
) -> Scaled:
    """As `expectation`, for values of any size. Units that never fail count as function(inf)."""
    window = Window(None, _log_final_cumhazard(dist))
    possible = jnp.asarray(True)
    if given_above is not None:
        low = log_cumhazard_anywhere(dist, jnp.asarray(given_above, float))
        possible = low < jnp.inf
        window = window._replace(low=jnp.where(possible, low, 0.0))
    only_cured_left = jnp.asarray(False)
    if window.low is not None and window.high is not None:
        # The age may be so great that, to rounding, only the units that never fail are left.
        only_cured_left = window.low >= window.high
        window = window._replace(low=jnp.where(only_cured_left, -jnp.inf, window.low))

    total, jumps = average(dist, lambda node: function(node.x), window, points, panels)
    # The nodes move with the parameters, and so miss the probability that crosses a jump. The
    # derivative in every parameter is then made NaN.
    moving = total.factor + sum(
        jnp.sum(site.value, tuple(range(-site.declared.domain.ndim, 0)))
        for site in sites(dist)
        if site.known
    )
    total = total._replace(factor=total.factor + no_derivative(jumps, jnp.asarray(moving)))
    if window.high is not None:
        log_cure = jnp.where(only_cured_left, 0.0, window.log_share_beyond())
        total = _with_survivors(total, function, log_cure, dist)
    return total._replace(factor=jnp.where(possible, total.factor, jnp.nan))


def average(
    dist: DistributionLike,
    function: Callable[[Node], Scaled],
    window: Window = Window(),  # noqa: B008
    points: Sequence[Scalar] = (),
    panels: int = _PANELS,
    density: bool = False,
) -> LineIntegral:
    """The mean of `function` over a window, which must exclude the units that never fail."""

    def integrand(dist: DistributionLike, window: Window, z: Array) -> Scaled:
        def time(z: Array) -> Array:
            return jnp.broadcast_to(dist._quantile(window.log_cumhazard(z)), z.shape)

        log_weight = -softplus(z) - softplus(-z)
        if density:
            # The quantile's slope gives the density even where x rounds to an end of the support.
            x, slope = jax.jvp(time, (z,), (jnp.ones_like(z),))
            node = Node(x, z, log_weight - jnp.log(slope))
        else:
            node = Node(time(z), z, None)
        factor, log = function(node)
        return Scaled(jnp.where(jnp.isfinite(node.x), factor, jnp.nan), log + log_weight)

    shapes = [dist.batch_shape, *map(jnp.shape, (*jax.tree.leaves(window), *points))]
    one = jax.ShapeDtypeStruct(jnp.broadcast_shapes(*shapes), jnp.result_type(float))
    outputs = jax.eval_shape(lambda x: function(Node(x, x, x)), one)
    shape = jnp.broadcast_shapes(one.shape, *(part.shape for part in outputs))

    kinks = []
    if times := _inner_times(dist, points):
        column = jnp.stack([jnp.broadcast_to(jnp.asarray(time, float), shape) for time in times])
        kinks = list(window.log_odds(log_cumhazard_anywhere(dist, column)))
    fixed = jax.lax.stop_gradient((dist, window))
    return integrate_line(
        lambda z: integrand(dist, window, z), lambda z: integrand(*fixed, z), shape, kinks, panels
    )


def log_cumhazard_anywhere(dist: DistributionLike, x: Array) -> Array:
    """The log cumulative hazard at any time, with a finite derivative even where it is infinite."""
    fixed = jax.lax.stop_gradient(dist)
    plain = evaluate_anywhere(
        fixed, fixed._log_cumhazard, Point.at(jax.lax.stop_gradient(x)), -jnp.inf, jnp.inf
    )
    finite = jnp.isfinite(plain)
    t = Point.at(jnp.where(finite, x, inner_point(fixed.support).x))
    return jnp.where(finite, gate_parameters(finite, dist)._log_cumhazard(t), plain)


def is_defective(dist: DistributionLike) -> Array:
    """Whether some units never fail."""
    if not dist._may_be_defective:
        return jnp.asarray(False)
    return jax.lax.stop_gradient(dist)._log_cure() > -jnp.inf


def _log_final_cumhazard(dist: DistributionLike) -> Array | None:
    """The log of the level at which the cumulative hazard ends, or None if it cannot level off."""
    if not dist._may_be_defective:
        return None
    log_cure = dist._log_cure()
    proper = log_cure == -jnp.inf
    return jnp.where(proper, jnp.inf, jnp.log(-jnp.where(proper, -1.0, log_cure)))


def _with_survivors(
    failing: Scaled, function: Callable[[Array], Scaled], log_cure: Array, dist: DistributionLike
) -> Scaled:
    """The mean over all units, from the mean over those that fail and the value at infinity."""
    cured = jnp.broadcast_to(log_cure > -jnp.inf, jnp.shape(failing.factor))
    stand_in = jax.lax.stop_gradient(inner_point(dist.support).x)
    factor, log = function(jnp.where(cured, jnp.inf, stand_in)[None])
    factor, log = (jnp.broadcast_to(part, (1, *cured.shape))[0] for part in (factor, log))
    infinite = cured & (Scaled(factor, log).log_size() == jnp.inf)
    counts = cured & ~infinite
    never = Scaled(jnp.where(counts, factor, 0.0), jnp.where(counts, log + log_cure, -jnp.inf))
    unit = jax.lax.stop_gradient(jnp.maximum(failing.log, never.log_size()))
    total = -jnp.expm1(log_cure) * failing.in_unit(unit) + never.in_unit(unit)
    return Scaled(
        jnp.where(infinite, jnp.sign(factor) * jnp.inf, total), jnp.where(infinite, 0, unit)
    )


def _inner_times(dist: DistributionLike, points: Sequence[Scalar]) -> list[Scalar]:
    """The kinks, less those that are known at once to repeat or to lie outside the support."""
    start, end = dist.support
    times = (*dist._breakpoints(), *points)
    fixed = {
        time
        for time in times
        if is_fixed(time) and not (is_fixed(start) and time <= start)
        if not (is_fixed(end) and time >= end)
    }
    return [*sorted(fixed), *(time for time in times if not is_fixed(time))]
