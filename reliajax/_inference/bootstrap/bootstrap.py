"""`bootstrap`: refitting a model to samples like the observed one."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import as_key, as_whole, require_choice
from reliajax._core.types import PyTree
from reliajax._designs.base import Design
from reliajax._inference.bootstrap.failures import (
    require_fit,
    too_many_imprecise,
    warn_of_failures,
)
from reliajax._inference.bootstrap.result import Bootstrap, BootstrapKind
from reliajax._inference.bootstrap.simulation import Samples, parametric_samplers, refit, replicate
from reliajax._inference.bootstrap.supremum import limit_direction, supremum
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.methods import METHODS
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._likelihood.likelihood import Sampler
from reliajax._likelihood.objective import Objective
from reliajax._runtime.batching import member_keys, nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

_Fields = TypeVar("_Fields", bound=NamedTuple)


@in_float64
def bootstrap(
    key: Array,
    fit: Fit,
    replicates: int = 2000,
    *,
    kind: BootstrapKind = "parametric",
    design: Design | Sequence[Design | None] | None = None,
    max_units: int | None = None,
) -> Bootstrap:
    """Refit a model, by the fit's own method, to many samples like the observed one.

    An `rj.Model` is simulated by its own `simulate(key, data)`, and takes no `design` or
    `max_units`. Under kind="nonparametric" its arrays are resampled along their first axis.

    Args:
        key: A JAX random key.
        fit: A result of `rj.fit`, of one sample or a tuple of them, or a batch of fits.
        replicates: The number of new samples, at least 2.
        kind: "parametric" simulates the fitted distribution under the data's own design. Where
            the data has none, its units keep their entries, covariates and pattern of censoring.
            "nonparametric" draws the observed units with replacement.
        design: A design to simulate in place of the data's own, or a tuple with one for each
            sample.
        max_units: For data with no design and with counts above 1, the most units that can
            fail in one new sample. Only traced counts need it; without it they give NaN.

    Returns:
        A `Bootstrap`. Outside `jit`, a RuntimeWarning says if more than 1% of the refits failed.

    Raises:
        ValueError: If an argument is invalid; if one concrete fit failed; or if the data cannot
            be drawn again, as when its counts are fractional or stand for too many lives.

    Example:
        The standard error of an exponential mean is mean/√n, which is 72.2/√23 here.

        >>> fit = rj.fit(rj.Exponential(), rj.datasets.load("ball_bearings"))
        >>> boot = rj.bootstrap(jax.random.key(0), fit)
        >>> round(float(boot.standard_error(rj.Mean())))
        15
    """
    key, replicates = as_key(key), as_whole("replicates", replicates, minimum=2)
    require_fit("fit", fit)
    require_choice("kind", kind, get_args(BootstrapKind))
    if kind == "parametric":
        samplers = parametric_samplers(fit.dist, fit._given_likelihoods(), design, max_units)
    elif design is not None:
        raise ValueError("a nonparametric bootstrap simulates no design: leave design= out")
    else:
        spare_rows = METHODS[fit.method].row_for_each_failure
        samplers = tuple(each.unit_sampler(spare_rows) for each in fit._given_likelihoods())
    own = fit._replace(data=None, _likelihoods=()), samplers
    refits, scores, limit_directions = run_batch(
        _refits,
        fit.batch_shape,
        (member_keys(key, fit.batch_shape), *own),
        one_at_a_time=True,
        replicates=replicates,
    )
    result = Bootstrap(fit, refits, scores, limit_directions, kind)
    if not is_traced(refits):
        failed = np.asarray(result.failed) * np.asarray(fit.ok)
        warn_of_failures(failed, replicates, "intervals may be too narrow; print the result")
    return result


def _refits(
    key: Array, fit: Fit, samplers: tuple[Sampler, ...], *, replicates: int
) -> tuple[Estimation, Array, Array]:
    """For one fit: the refits, their scores, and their directions toward a limit.

    A score is the gradient of a new sample's log-likelihood at the original estimate. Of each
    refit, only what intervals need is kept.
    """
    coordinates, point = fit._estimation.coordinates, fit._estimation.optimum.point

    def analyse(samples: Samples) -> tuple[Estimation, Array, Array, Array]:
        refitted = refit(fit, samples)
        estimation, highest = refitted._estimation, supremum(refitted)
        score = jax.jacfwd(Objective.prepared(coordinates, refitted._likelihoods).loglik)(point)
        kept = _keep_only(
            estimation,
            status=jnp.where(fit.ok, estimation.status, fit._estimation.status),
            estimates=nan_unless(fit.ok, estimation.estimates),
            coordinates=estimation.coordinates,
            optimum=_keep_only(estimation.optimum, point=estimation.optimum.point),
            covariance_factor=estimation.covariance_factor,
        )
        return kept, score, limit_direction(estimation, highest), highest.imprecise

    refits, scores, limit_directions, imprecise = replicate(
        key, samplers, fit.dist, replicates, analyse
    )
    unreliable = fit.ok & too_many_imprecise(imprecise)
    refits = refits._replace(
        status=jnp.where(unreliable, jnp.int32(Status.IMPRECISE), refits.status),
        estimates=nan_unless(~unreliable, refits.estimates),
    )
    return refits, scores, jnp.where(fit.ok & ~unreliable, limit_directions, 0.0)


def _keep_only(record: _Fields, **fields: PyTree) -> _Fields:
    """A named tuple with None, which takes no memory, in all its other fields."""
    return record._replace(**(dict.fromkeys(record._fields) | fields))
