"""How far one sample lies from a distribution.

Under the distribution, H(X) − H(entry) is a unit exponential whatever a unit's covariates and
entry. So each statistic compares a nonparametric estimate from those residuals with that law.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import entry_times, left_truncation, with_truncation
from reliajax._distributions.base import Distribution
from reliajax._inference.nonparametric.curve import SurvivalCurve
from reliajax._inference.nonparametric.product_limit import step_curve
from reliajax._inference.nonparametric.total_time import total_times
from reliajax._inference.nonparametric.turnbull import turnbull_curve
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp

STATISTICS = ("ks", "cvm", "ad", "gini")
_LARGEST_RESIDUAL = 1e30
_NARROW = 0.1  # the width of a piece of G, beside its distance from 0 and from 1


def statistics(dist: Distribution, data: LifeData, names: Sequence[str]) -> Array:
    """The value of each named statistic."""
    residual = residuals(dist, data)
    curve = (turnbull_curve if data._has_intervals else step_curve)(residual)
    found = _distances(curve, jnp.sum(data.count), data._has_intervals)
    return jnp.stack([_gini(residual) if name == "gini" else found[name] for name in names])


def residuals(dist: Distribution, data: LifeData) -> LifeData:
    """The same rows, with the cumulative hazard since entry as their time."""

    def cumhazard(times: Array) -> Array:
        logsf = dist._at(data.covariates)._logsf_anywhere(Point.at(jnp.asarray(times)))
        return jnp.minimum(0.0 - logsf, _LARGEST_RESIDUAL)

    lower = cumhazard(data.lower)
    upper = cumhazard(data.upper) if data._has_intervals else lower
    upper = jnp.where(
        data.lower == data.upper, lower, jnp.where(data.upper < np.inf, upper, np.inf)
    )
    entry = entry_times(data, "goodness_of_fit")
    if entry is not None:
        # Under replacement a failure has no exposure of its own, so the risk sets must stay.
        entered = cumhazard(entry)
        replaced = jnp.any((entry >= data.upper) & (data.count > 0))
        lower, upper = (
            jnp.maximum(end - jnp.where(replaced, 0.0, entered), 0.0) for end in (lower, upper)
        )
        entered = jnp.where(entry >= data.upper, lower, entered)
        entry = jnp.where(replaced & (entry > -np.inf), entered, -np.inf)
    count = jnp.asarray(data.count, float_dtype())
    data = data._replace(lower=lower, upper=upper, count=count, covariates={})
    return with_truncation(data, left_truncation(entry))


def _distances(curve: SurvivalCurve, n: Array, sloping: bool) -> dict[str, Array]:
    """With u the model's F and G the estimate, as far as the data reaches:

    sup |G − u|, n∫(G − u)² du and n∫(G − u)²/(u(1 − u)) du, summed over the flat pieces of G.
    """
    starts, ends = (jnp.minimum(t, curve.horizon) for t in (curve.starts, curve.times))
    h_from, h_to = jnp.append(0.0, ends), jnp.append(starts, curve.horizon)
    cumhazard = jnp.append(0.0, curve.cumhazard)
    level, left = -jnp.expm1(-cumhazard), jnp.exp(-cumhazard)
    a, b = -jnp.expm1(-h_from), -jnp.expm1(-h_to)
    # Near u = 1, differences are taken between survivals, which keep their digits there.
    before = jnp.where(a < 0.5, level - a, jnp.exp(-h_from) - left)
    after = jnp.where(b < 0.5, level - b, jnp.exp(-h_to) - left)
    wide = h_to > h_from
    span = -jnp.exp(-h_from) * jnp.expm1(jnp.where(wide, h_from - h_to, 0.0))

    ks = jnp.max(jnp.maximum(jnp.abs(before), jnp.abs(after)))
    cvm = jnp.sum(span * (before**2 + before * after + after**2)) / 3.0
    low = jnp.where(wide & (level > 0), level**2 * (log1mexp(-h_to) - log1mexp(-h_from)), 0.0)
    high = jnp.where(wide & (left > 0), left**2 * (h_to - h_from), 0.0)
    pieces = low + high - span
    if float_dtype() == np.float32:
        # On a narrow piece those three terms cancel, and Simpson's rule is all but exact.
        narrow = span < _NARROW * jnp.minimum(a, jnp.exp(-h_to))

        def height(share: float) -> Array:
            variance = (a + share * span) * (jnp.exp(-h_from) - share * span)
            return (before - share * span) ** 2 / jnp.where(narrow, variance, 1.0)

        simpson = span * (height(0.0) + 4.0 * height(0.5) + height(1.0)) / 6.0
        pieces = jnp.where(narrow, simpson, pieces)
    ad = jnp.sum(pieces)
    if sloping:
        # Within one of Turnbull's steps G is taken to be linear in u, as the model has it.
        nodes, weights = np.polynomial.legendre.leggauss(8)
        share, weights = (0.5 + 0.5 * nodes)[:, None], 0.5 * weights[:, None]
        width = a[1:] - b[:-1]
        area = weights * width * (after[:-1] + share * (before[1:] - after[:-1])) ** 2
        variance = (b[:-1] + share * width) * (jnp.exp(-ends) + (1.0 - share) * width)
        cvm += jnp.sum(area)
        ad += jnp.sum(jnp.where(width > 0, area / variance, 0.0))
    return {"ks": ks, "cvm": n * cvm, "ad": n * ad}


def _gini(residual: LifeData) -> Array:
    """Σ_{i<j} |D_i − D_j| / ((r − 1) ΣD), of the total time on test D between failures."""
    r = residual.n_failures
    # Tied failures have spacings of 0, which sort last and add nothing.
    spacings = -jnp.sort(-jnp.diff(total_times(residual).scaled, prepend=0.0), stable=False)
    value = jnp.sum((r - 1.0 - 2.0 * jnp.arange(len(spacings))) * spacings) / (r - 1.0)
    return jnp.where(r > 1, value, jnp.nan)
