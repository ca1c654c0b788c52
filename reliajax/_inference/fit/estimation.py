"""What a fit found: from a point in the coordinates to the estimates and their covariance."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._inference.fit.rounding import is_representable
from reliajax._inference.fit.status import Status
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._model.holes import holes
from reliajax._model.parametric import map_sites
from reliajax._numerics.eigen import length, times_vector
from reliajax._numerics.optimize.newton import (
    Optimum,
)
from reliajax._runtime.batching import gate_gradient, nan_unless


class Estimation(NamedTuple):
    """What a fit found. The tuples follow the model's holes."""

    status: Array
    dist: Any
    estimates: tuple[Array, ...]
    stderr: tuple[Array, ...]
    covariance: Array
    loglik: Array
    coordinates: Coordinates
    optimum: Optimum
    covariance_factor: Array  # R, where R Rᵀ is the covariance of the search coordinates
    bits: Array  # the precision that the fit ran in, which its arrays may no longer have

    @property
    def ok(self) -> Array:
        return self.status == Status.OK

    def guarded(self) -> tuple[Coordinates, Array]:
        """The space and the point, through which a failed fit passes no derivative."""
        return gate_gradient(self.ok, self.coordinates), jnp.where(self.ok, self.optimum.point, 0.0)


def summarise(
    coordinates: Coordinates,
    optimum: Optimum,
    status: Array,
    covariance_factor: Array,
    loglik: Array,
) -> Estimation:
    """Carry a point and its covariance from the search coordinates to the parameters."""
    coordinates = gate_gradient(status == Status.OK, coordinates)
    dist, linear = jax.linearize(coordinates.constrain, optimum.point)
    shifts = jax.vmap(lambda column: coordinates.estimates(linear(column)), 1, -1)(
        covariance_factor
    )
    values = coordinates.estimates(dist)
    names = [hole.name for hole in holes(coordinates.model)]
    stderr = {name: length(shifts[name]) for name in names}
    loadings = jax.vmap(coordinates.independent, -1, -1)(shifts)
    covariance = jax.vmap(times_vector, (None, 0))(loadings, loadings)

    # A law that has narrowed to the spacing of the floats can fake a peak out of rounding.
    far = jnp.max(jnp.abs(optimum.point - optimum.origin)) > -0.3 * math.log(epsilon())
    spike = jnp.asarray(False)
    for name in names:
        spike |= jnp.any(stderr[name] < 1e3 * epsilon() * jnp.abs(values[name]))
    status = jnp.where((status == Status.OK) & far & spike, Status.NO_MAXIMUM, status)
    if float_dtype() == np.float32:
        held = jnp.stack([is_representable(values[name], stderr[name]) for name in names]).all()
        status = jnp.where((status == Status.OK) & ~held, Status.IMPRECISE, status)

    ok = status == Status.OK
    estimated = {site.path for hole in holes(coordinates.model) for site in hole.sites}
    dist = map_sites(dist, lambda s: nan_unless(ok, s.value) if s.path in estimated else s.value)
    estimates, errors = (nan_unless(ok, tuple(d[n] for n in names)) for d in (values, stderr))
    covariance, loglik = nan_unless(ok, (covariance, loglik))
    status, bits = status.astype(jnp.int32), jnp.int32(8 * float_dtype().itemsize)
    return Estimation(
        status,
        dist,
        estimates,
        errors,
        covariance,
        loglik,
        coordinates,
        optimum,
        covariance_factor,
        bits,
    )
