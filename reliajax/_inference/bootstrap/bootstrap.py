"""`bootstrap`: refitting a model to samples like the observed one."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import as_key, as_whole, require_choice
from reliajax._inference.bootstrap.result import Bootstrap
from reliajax._inference.bootstrap.simulation import (
    Samples,
    is_spoiled,
    parametric_samplers,
    refit,
    replicate,
    require_fit,
    warn_of_failures,
)
from reliajax._inference.bootstrap.supremum import escape, supremum
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.methods import METHODS
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._likelihood.likelihood import Sampler
from reliajax._likelihood.objective import Objective
from reliajax._runtime.batching import member_keys, nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


@in_float64
def bootstrap(
    key: Array,
    fit: Fit,
    replicates: int = 2000,
    *,
    kind: str = "parametric",
    design: Any = None,
    max_units: int | None = None,
) -> Bootstrap:
    """Refit a model, by the fit's own method, to many samples like the observed one.

    Args:
        fit: A fit of one sample or a tuple of them, or a batch of fits.
        kind: "parametric" simulates the fitted distribution under the data's own design. Where
            the data has none, its units keep their entries, covariates and pattern of censoring.
            "nonparametric" draws the observed units with replacement.
        design: A design to simulate in place of the data's own, or a tuple of them.
        max_units: For data with no design and with counts above 1, the most units that can
            fail in one new sample. Only traced counts need it; without it they give NaN.
    """
    key, replicates = as_key(key), as_whole("replicates", replicates, minimum=2)
    require_fit("fit", fit)
    require_choice("kind", kind, ("parametric", "nonparametric"))
    if kind == "parametric":
        samplers = parametric_samplers(fit.dist, fit._given_likelihoods(), design, max_units)
    elif design is not None:
        raise ValueError("a nonparametric bootstrap simulates no design: leave design= out")
    else:
        spare_rows = METHODS[fit.method].row_for_each_failure
        samplers = tuple(each.unit_sampler(spare_rows) for each in fit._given_likelihoods())
    own = fit._replace(data=None, _likelihoods=()), samplers
    refits, scores, escapes = run_batch(
        _refits,
        fit.batch_shape,
        (member_keys(key, fit.batch_shape), *own),
        one_at_a_time=True,
        replicates=replicates,
    )
    result = Bootstrap(fit, refits, scores, kind, escapes)
    if not is_traced(refits):
        failed = np.asarray(result.failed) * np.asarray(fit.ok)
        warn_of_failures(failed, replicates, "intervals may be too narrow; print the result")
    return result


def _refits(
    key: Array, fit: Fit, samplers: tuple[Sampler, ...], *, replicates: int
) -> tuple[Estimation, Array, Array]:
    """What intervals need of each refit, each score at the first estimate, and each `escape`."""
    coordinates, point = fit._estimation.coordinates, fit._estimation.optimum.point

    def analyse(samples: Samples) -> tuple[Estimation, Array, Array, Array]:
        again = refit(fit, samples)
        estimation, top = again._estimation, supremum(again)
        score = jax.jacfwd(Objective.prepared(coordinates, again._likelihoods).loglik)(point)
        kept = _only(
            estimation,
            status=jnp.where(fit.ok, estimation.status, fit._estimation.status),
            estimates=nan_unless(fit.ok, estimation.estimates),
            coordinates=estimation.coordinates,
            optimum=_only(estimation.optimum, point=estimation.optimum.point),
            covariance_factor=estimation.covariance_factor,
        )
        return kept, score, escape(estimation, top), top.imprecise

    refits, scores, escapes, imprecise = replicate(key, samplers, fit.dist, replicates, analyse)
    spoiled = fit.ok & is_spoiled(imprecise)
    refits = refits._replace(
        status=jnp.where(spoiled, jnp.int32(Status.IMPRECISE), refits.status),
        estimates=nan_unless(~spoiled, refits.estimates),
    )
    return refits, scores, jnp.where(fit.ok & ~spoiled, escapes, 0.0)


def _only(record: Any, **fields: Any) -> Any:
    """A named tuple with None, which takes no memory, in all its other fields."""
    return record._replace(**(dict.fromkeys(record._fields) | fields))
