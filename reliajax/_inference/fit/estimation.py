"""What a fit found: from a point in the coordinates to the estimates and their covariance."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._inference.fit.rounding import is_representable
from reliajax._inference.fit.status import Status
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import holes
from reliajax._model.parametric import map_sites
from reliajax._numerics.eigen import length, times_vector
from reliajax._numerics.optimize.optimum import Optimum
from reliajax._runtime.batching import gate_gradient, nan_unless

# A distribution that has narrowed to the spacing of the floats can show a false peak, made of
# rounding. The two empirical signs of one are a search that has moved a coordinate by more than
# this share of −log(epsilon), and a standard error below this many epsilons of its estimate.
_FALSE_PEAK_DISTANCE, _FALSE_PEAK_EPSILONS = 0.3, 1e3


class Estimation(NamedTuple):
    """What a fit found. The tuples follow the model's holes."""

    status: Array
    dist: ModelLike
    estimates: tuple[Array, ...]
    stderr: tuple[Array, ...]
    covariance: Array
    loglik: Array
    coordinates: Coordinates
    optimum: Optimum
    covariance_factor: Array  # R, where R Rᵀ is the covariance of the search coordinates.
    precision_bits: Array  # 32 or 64, as the fit ran. Its arrays may have been rounded since.

    @property
    def ok(self) -> Array:
        return self.status == Status.OK

    def guarded(self) -> tuple[Coordinates, Array]:
        """The coordinates and the point, through which a failed fit passes no derivative."""
        return gate_gradient(self.ok, self.coordinates), jnp.where(self.ok, self.optimum.point, 0.0)


def summarise(
    coordinates: Coordinates,
    optimum: Optimum,
    status: Array,
    covariance_factor: Array,
    loglik: Array,
) -> Estimation:
    """Carry a point and its covariance to the parameters, by the delta method."""
    coordinates = gate_gradient(status == Status.OK, coordinates)
    dist, linear = jax.linearize(coordinates.constrain, optimum.point)
    # How each estimate moves with each of the independent standard normal errors.
    loadings = jax.vmap(lambda column: coordinates.estimates(linear(column)), 1, -1)(
        covariance_factor
    )
    by_name, model_holes = coordinates.estimates(dist), holes(coordinates.model)
    estimates = tuple(by_name[hole.name] for hole in model_holes)
    stderr = tuple(length(loadings[hole.name]) for hole in model_holes)
    factor = jax.vmap(coordinates.independent, -1, -1)(loadings)
    covariance = jax.vmap(times_vector, (None, 0))(factor, factor)

    status = _checked_for_rounding(status, optimum, estimates, stderr)
    ok = status == Status.OK
    estimated = {site.path for hole in model_holes for site in hole.sites}
    dist = map_sites(dist, lambda s: nan_unless(ok, s.value) if s.path in estimated else s.value)
    estimates, stderr, covariance, loglik = nan_unless(ok, (estimates, stderr, covariance, loglik))
    return Estimation(
        status=status.astype(jnp.int32),
        dist=dist,
        estimates=estimates,
        stderr=stderr,
        covariance=covariance,
        loglik=loglik,
        coordinates=coordinates,
        optimum=optimum,
        covariance_factor=covariance_factor,
        precision_bits=jnp.int32(8 * float_dtype().itemsize),
    )


def _checked_for_rounding(
    status: Array, optimum: Optimum, estimates: tuple[Array, ...], stderr: tuple[Array, ...]
) -> Array:
    """The status, unless it is OK and the floats are too coarse for these standard errors."""
    pairs = list(zip(estimates, stderr, strict=True))
    distance = jnp.max(jnp.abs(optimum.point - optimum.origin))
    is_far = distance > -_FALSE_PEAK_DISTANCE * math.log(epsilon())
    is_narrow = jnp.asarray(False)
    for estimate, error in pairs:
        is_narrow |= jnp.any(error < _FALSE_PEAK_EPSILONS * epsilon() * jnp.abs(estimate))
    status = jnp.where((status == Status.OK) & is_far & is_narrow, Status.NO_MAXIMUM, status)
    if float_dtype() == np.float32:
        representable = jnp.stack([is_representable(*pair) for pair in pairs]).all()
        status = jnp.where((status == Status.OK) & ~representable, Status.IMPRECISE, status)
    return status
