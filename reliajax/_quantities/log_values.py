"""A distribution's log density and log tails at points of the real line, never NaN or infinite.

`point_from_line` maps the line onto a support, which may be narrower than the distribution's.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._distributions.base import Distribution
from reliajax._distributions.protocol import Scalar
from reliajax._distributions.support import Support, is_fixed, point_from_line
from reliajax._runtime.batching import gate_gradient

# Some ends of a support, with None for the others.
_Ends: TypeAlias = tuple[Scalar | None, ...]
_Operands: TypeAlias = tuple[Distribution, _Ends, Array]


class LogValues(NamedTuple):
    """The logs of the density, the CDF and the survival function, with `log_zero()` for −inf."""

    pdf: Array
    cdf: Array
    sf: Array


def log_zero() -> float:
    """A finite stand-in for log 0, which keeps NaN out of differences and derivatives."""
    return -1.0 / epsilon()


def log_values(dist: Distribution, support: Support, y: Array) -> LogValues:
    """The values at `y`. Where a formula gives NaN far out, the tail on that side has ended."""
    t = point_from_line(y, support)
    start, end = dist.support
    both = getattr(dist, "_log_tails_together", None)
    pdf, (cdf, sf) = dist._logpdf(t), both(t) if both else (dist._logcdf(t), dist._logsf(t))
    # The log of a time still tells it from an end at 1, long after the time has rounded to it.
    before, after = t.x <= start, (t.x >= end) & ~((t.x == 1.0) & (t.log < 0))
    lost = jnp.isnan(cdf + sf) & ~before & ~after
    before, after = before | (lost & (y < 0)), after | (lost & (y >= 0))
    zero = log_zero()
    return LogValues(
        jnp.where(before | after | ~(jnp.abs(pdf) < -zero), zero, pdf),
        jnp.where(after, 0.0, jnp.where(before | (cdf < zero), zero, cdf)),
        jnp.where(before, 0.0, jnp.where(after | (sf < zero), zero, sf)),
    )


def differentiable_log_values(dist: Distribution, support: Support, y: Array) -> LogValues:
    """As `log_values`, with no derivative (not even NaN) from points at which a tail is 0."""
    # A fixed end must stay a Python number, so it cannot be an operand of a custom derivative.
    fixed = tuple(end if is_fixed(end) else None for end in support)
    moving = tuple(None if is_fixed(end) else end for end in support)
    return _gated_log_values(fixed, dist, moving, y)


def _from_ends(fixed: _Ends, dist: Distribution, moving: _Ends, y: Array) -> LogValues:
    start, end = (
        each for pair in zip(fixed, moving, strict=True) for each in pair if each is not None
    )
    return log_values(dist, (start, end), y)


_gated_log_values = jax.custom_jvp(_from_ends, nondiff_argnums=(0,))


@_gated_log_values.defjvp
def _gated_jvp(
    fixed: _Ends, primals: _Operands, tangents: _Operands
) -> tuple[LogValues, LogValues]:
    plain = _from_ends(fixed, *jax.lax.stop_gradient(primals))
    smaller_tail = jnp.minimum(plain.cdf, plain.sf)
    inside = smaller_tail > log_zero()

    def where_inside(dist: Distribution, moving: _Ends, y: Array) -> LogValues:
        y = jnp.where(inside, y, y.ravel()[jnp.argmax(smaller_tail)])
        values = _from_ends(fixed, *gate_gradient(jnp.any(inside), (dist, moving, y)))
        return jax.tree.map(lambda a, b: jnp.where(inside, a, b), values, plain)

    return jax.jvp(where_inside, primals, tangents)
