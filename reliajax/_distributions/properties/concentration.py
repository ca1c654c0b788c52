"""How concentrated a distribution is: entropies, the Lorenz curve and the Gini index."""

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import AnyArray
from reliajax._distributions.properties.expectation import Node, Window, average, is_defective
from reliajax._distributions.properties.moments import mean, median_of_failures
from reliajax._distributions.properties.transforms import scaled_expm1, scaled_log1p
from reliajax._distributions.protocol import DistributionLike
from reliajax._numerics.quadrature.adaptive import Scaled

# The log cumulative hazards at the two quartiles, rounded.
_QUARTILES = (-1.25, 0.33)
# The most panels that the adaptive rule may use for an entropy.
_ENTROPY_PANELS = 96


def shannon_entropy(dist: DistributionLike) -> Array:
    value = dist._entropy()
    return renyi_entropy(dist, jnp.ones(())) if value is None else value


def renyi_entropy(dist: DistributionLike, order: AnyArray) -> Array:
    """−log E[f^b]/b with b = order − 1, in a form that passes smoothly through b = 0."""
    allowed = (order > 0) & (order < jnp.inf)
    b = jnp.where(allowed, order - 1.0, 0.0)
    shannon = b == 0
    divisor = jnp.where(shannon, 1.0, b)
    quartiles = jnp.array(_QUARTILES).reshape(2, *(1,) * len(dist.batch_shape))
    early, late = jax.lax.stop_gradient(dist)._quantile(quartiles)
    # In units of this width the density is about 1, whatever the unit of time is.
    log_width = jnp.log(2.0 * (late - early))

    def excess(node: Node) -> Scaled:
        assert node.logpdf is not None
        log_height = node.logpdf + log_width
        factor, log = scaled_expm1(b * log_height)
        factor = jnp.where(shannon, log_height * (1.0 + 0.5 * b * log_height), factor)
        return Scaled(jnp.where(jnp.isfinite(log_height), factor, jnp.nan), log)

    total = average(dist, excess, panels=_ENTROPY_PANELS, density=True).total
    plain = Scaled(*(jnp.where(shannon, part, 0.0) for part in total)).value
    other = scaled_log1p(Scaled(*(jnp.where(shannon, 0.0, part) for part in total))) / divisor
    value = log_width - jnp.where(shannon, plain * (1.0 - 0.5 * b * plain), other)
    return jnp.where(allowed & ~is_defective(dist), value, jnp.nan)


def lorenz(dist: DistributionLike, p: Array) -> Array:
    inside = (p > 0) & (p < 1)
    share = jnp.where(inside, p, 0.5)
    total = mean(dist)
    value = dist._lorenz(share)
    if value is None:
        window = Window(high=jnp.log(-jnp.log1p(-share)))
        value = share * average(dist, lambda node: Scaled(node.x, 0.0), window).total.value / total
    value = jnp.where(inside, value, jnp.where((p == 0) | (p == 1), p, jnp.nan))
    return jnp.where((total > 0) & (total < jnp.inf), value, jnp.nan)


def gini(dist: DistributionLike) -> Array:
    """E[X (2F − 1)]/E[X]. About the median, the integrand is positive and nothing cancels."""
    total = mean(dist)
    value = dist._gini()
    if value is None:
        centre = median_of_failures(dist)
        spread = average(dist, lambda node: Scaled((node.x - centre) * jnp.tanh(node.z / 2), 0.0))
        value = spread.total.value / total
    return jnp.where((total > 0) & (total < jnp.inf), value, jnp.nan)
