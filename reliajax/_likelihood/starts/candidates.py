"""Points to try for a likelihood of unknown form, on the scales of the parameters' links."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._core.types import LinkName, PyTree, Shape

# The sizes that the grid tries, each with both signs, on the scale of each link. Later ones are
# more extreme, and are charged that many times `_PENALTY`, so that a plateau does not attract.
_REAL_SIZES = (1.0, 0.1, 10.0, 1e2, 1e-3, 1e3, 1e4, 1e-6, 1e6, 1e9)
_LOG_SIZES = (0.7, 2.3, 4.6, 6.9, 9.2, 11.5, 13.8, 17.3, 20.7, 27.6)
_LOGIT_SIZES = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 9.0, 12.0)
_PENALTY = 0.5
_MIXED_POINTS = 64  # of the grid, with a size drawn for each coordinate
# The share of draws that ignore the data, as many parameters, such as shapes, have no unit.
_UNITLESS_SHARE = 0.4
_UNITLESS = (0.0, 1.0, 0.0, -1.0)
_MOST_ARRAYS = 8  # of the data, whose sizes are used


def grid(links: Sequence[LinkName]) -> tuple[Array, Array]:
    """Points over many orders of magnitude, with the origin first, and the penalty of each."""
    count = len(links)
    levels = np.array([k for size in range(1, len(_REAL_SIZES) + 1) for k in (size, -size)])
    directions = np.unique(np.vstack([np.eye(count, dtype=int), np.ones(count, int)]), axis=0)
    parts = [np.zeros((1, count), int), np.kron(directions, levels[:, None])]
    if count > 1:
        parts.append(np.random.default_rng(0).choice([0, *levels], (_MIXED_POINTS, count)))
    indices = np.vstack(parts)
    by_link = {"identity": _REAL_SIZES, "log": _LOG_SIZES}
    sizes = np.array([(0.0, *by_link.get(link, _LOGIT_SIZES)) for link in links])
    points = np.sign(indices) * sizes[np.arange(count), np.abs(indices)]
    penalties = _PENALTY * np.abs(indices).sum(axis=1)
    return jnp.asarray(points, float_dtype()), jnp.asarray(penalties, float_dtype())


def draws_near_data(links: Sequence[LinkName], data: PyTree, shape: Shape) -> Array:
    """Points whose coordinates are, at random, of order one or of a size that the data has.

    A location or a scale is often near the mean or the spread of an array, and a rate near the
    inverse of one. The draws are the same on every call.
    """
    arrays = [leaf for leaf in jax.tree.leaves(data) if leaf.dtype != bool][:_MOST_ARRAYS]
    sizes = jnp.concatenate([jnp.ones(1), *map(_typical_values, arrays)])
    sizes = jnp.where(jnp.isfinite(sizes) & (sizes != 0), sizes, 1.0)
    generator, shape = np.random.default_rng(1), (*shape, len(links))
    drawn = sizes[generator.integers(len(sizes), size=shape)]
    is_real, is_positive = (np.equal(links, link) for link in ("identity", "log"))
    has_unit = (is_real | is_positive) & (generator.random(shape) > _UNITLESS_SHARE)
    linked = jnp.where(is_real, drawn, jnp.log(jnp.abs(drawn)))
    return jnp.where(has_unit, linked, generator.choice(_UNITLESS, shape).astype(float_dtype()))


def _typical_values(array: Array) -> Array:
    values = jnp.asarray(array, float_dtype())
    finite = jnp.isfinite(values)
    mean, spread = jnp.mean(values, where=finite), jnp.std(values, where=finite)
    return jnp.stack([mean, mean - spread, mean + spread, spread, 1.0 / mean, 1.0 / spread])
