"""How far one sample lies from a distribution.

Under the distribution, H(X) − H(entry) is a unit exponential whatever a unit's covariates and
entry. So each statistic compares a nonparametric estimate from those residuals with that
distribution. Below, u is the model's probability of failure, and G the nonparametric estimate.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import entry_times, left_truncation, with_truncation
from reliajax._distributions.base import Distribution
from reliajax._inference.nonparametric.curve import SurvivalCurve
from reliajax._inference.nonparametric.product_limit import step_curve
from reliajax._inference.nonparametric.total_time import total_times
from reliajax._inference.nonparametric.turnbull import turnbull_curve
from reliajax._model.components import at_covariates
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp

Distance: TypeAlias = Literal["ks", "cvm", "ad"]
Statistic: TypeAlias = Literal[Distance, "gini"]

_LARGEST_RESIDUAL = 1e30  # stands for an infinite one, which would be read as a censored row
# Simpson's rule is all but exact on a piece narrower than this share of its distance from 0 and 1.
_NARROW = 0.1
_NODES_IN_A_STEP = 8  # of the Gauss-Legendre rule within each of Turnbull's steps


def statistics(dist: Distribution, data: LifeData, names: Sequence[Statistic]) -> Array:
    """The value of each named statistic."""
    residual = residuals(dist, data)
    curve = (turnbull_curve if data._has_intervals else step_curve)(residual)
    found = _distances(curve, jnp.sum(data.count), data._has_intervals)
    return jnp.stack([_gini(residual) if name == "gini" else found[name] for name in names])


def residuals(dist: Distribution, data: LifeData) -> LifeData:
    """The same rows, with the cumulative hazard since entry as their time."""

    def cumhazard(times: AnyArray) -> Array:
        logsf = at_covariates(dist, data.covariates)._logsf_anywhere(Point.at(jnp.asarray(times)))
        return jnp.minimum(0.0 - logsf, _LARGEST_RESIDUAL)

    lower = cumhazard(data.lower)
    upper = cumhazard(data.upper) if data._has_intervals else lower
    upper = jnp.where(
        data.lower == data.upper, lower, jnp.where(data.upper < np.inf, upper, np.inf)
    )
    entry = entry_times(data, "goodness_of_fit")
    if entry is not None:
        # In a test with replacement a failure has no exposure of its own. There the residuals
        # keep their entries, so that the risk sets stay as they are.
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


class _FlatPieces(NamedTuple):
    """The ranges of u over which G is constant. Each lies between two of its steps."""

    h_from: Array  # the model's cumulative hazard at each end
    h_to: Array
    u_from: Array
    u_to: Array
    width: Array  # in u
    estimate: Array  # G
    survival: Array  # 1 − G
    gap_from: Array  # G − u at each end
    gap_to: Array


def _flat_pieces(curve: SurvivalCurve) -> _FlatPieces:
    starts, ends = (jnp.minimum(t, curve.horizon) for t in (curve.starts, curve.times))
    h_from, h_to = jnp.append(0.0, ends), jnp.append(starts, curve.horizon)
    cumhazard = jnp.append(0.0, curve.cumhazard)
    estimate, survival = -jnp.expm1(-cumhazard), jnp.exp(-cumhazard)
    u_from, u_to = -jnp.expm1(-h_from), -jnp.expm1(-h_to)
    # Near u = 1, differences are taken between survivals, which keep their digits there.
    gap_from = jnp.where(u_from < 0.5, estimate - u_from, jnp.exp(-h_from) - survival)
    gap_to = jnp.where(u_to < 0.5, estimate - u_to, jnp.exp(-h_to) - survival)
    width = -jnp.exp(-h_from) * jnp.expm1(jnp.where(h_to > h_from, h_from - h_to, 0.0))
    return _FlatPieces(h_from, h_to, u_from, u_to, width, estimate, survival, gap_from, gap_to)


def _distances(curve: SurvivalCurve, n: Array, has_intervals: bool) -> dict[Statistic, Array]:
    """sup |G − u|, n∫(G − u)² du and n∫(G − u)²/(u(1 − u)) du, as far as the data reaches."""
    pieces = _flat_pieces(curve)
    gap_from, gap_to = pieces.gap_from, pieces.gap_to
    ks = jnp.max(jnp.maximum(jnp.abs(gap_from), jnp.abs(gap_to)))
    cvm = jnp.sum(pieces.width * (gap_from**2 + gap_from * gap_to + gap_to**2)) / 3.0
    ad = jnp.sum(_anderson_darling_terms(pieces))
    if has_intervals:
        cvm_within, ad_within = _integrals_within_steps(pieces)
        cvm, ad = cvm + cvm_within, ad + ad_within
    return {"ks": ks, "cvm": n * cvm, "ad": n * ad}


def _anderson_darling_terms(pieces: _FlatPieces) -> Array:
    """∫(G − u)²/(u(1 − u)) du over each piece, which is [G² log u − (1 − G)² log(1 − u) − u]."""
    h_from, h_to, u_from, _, width, estimate, survival, gap_from, _ = pieces
    has_width = h_to > h_from
    log_ratio = log1mexp(-h_to) - log1mexp(-h_from)
    lower_tail = jnp.where(has_width & (estimate > 0), estimate**2 * log_ratio, 0.0)
    upper_tail = jnp.where(has_width & (survival > 0), survival**2 * (h_to - h_from), 0.0)
    exact = lower_tail + upper_tail - width
    if float_dtype() != np.float32:
        return exact
    # On a narrow piece those three terms cancel, so Simpson's rule takes their place.
    narrow = width < _NARROW * jnp.minimum(u_from, jnp.exp(-h_to))

    def integrand(share: float) -> Array:
        variance = (u_from + share * width) * (jnp.exp(-h_from) - share * width)
        return (gap_from - share * width) ** 2 / jnp.where(narrow, variance, 1.0)

    simpson = width * (integrand(0.0) + 4.0 * integrand(0.5) + integrand(1.0)) / 6.0
    return jnp.where(narrow, simpson, exact)


def _integrals_within_steps(pieces: _FlatPieces) -> tuple[Array, Array]:
    """Both integrals between the flat pieces, where Turnbull's G is taken to be linear in u."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_IN_A_STEP)
    share, weights = (0.5 + 0.5 * nodes)[:, None], 0.5 * weights[:, None]
    u_from, gap_from, gap_to = pieces.u_to[:-1], pieces.gap_to[:-1], pieces.gap_from[1:]
    width = pieces.u_from[1:] - u_from
    area = weights * width * (gap_from + share * (gap_to - gap_from)) ** 2
    variance = (u_from + share * width) * (jnp.exp(-pieces.h_from[1:]) + (1.0 - share) * width)
    return jnp.sum(area), jnp.sum(jnp.where(width > 0, area / variance, 0.0))


def _gini(residual: LifeData) -> Array:
    """Σ_{i<j} |D_i − D_j| / ((r − 1) ΣD), of the total time on test D between failures."""
    r = residual.n_failures
    # Tied failures have spacings of 0, which sort last and add nothing.
    spacings = -jnp.sort(-jnp.diff(total_times(residual).scaled, prepend=0.0), stable=False)
    value = jnp.sum((r - 1.0 - 2.0 * jnp.arange(len(spacings))) * spacings) / (r - 1.0)
    return jnp.where(r > 1, value, jnp.nan)
