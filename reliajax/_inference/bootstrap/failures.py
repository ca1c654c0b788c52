"""What to do when the original fit, or some of the refits, failed."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import brief
from reliajax._core.types import AnyArray
from reliajax._core.warnings import nan_with_warning, warn
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status

# Leaving out fewer refits than this hardly moves a 95% bound, and so draws no warning.
_TOLERATED_SHARE_FAILED = 0.01
_TOLERATED_SHARE_IMPRECISE = 0.025  # as many as lie beyond a 95% bound


def require_fit(name: str, fit: Fit, *, limits: bool = False) -> None:
    """Raise unless `fit` is a fit that succeeded. A batched or traced one may have failed.

    With `limits`, it may also have a status under which its likelihood can still have a supremum.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"{name} must be a result of rj.fit; got {brief(fit)}")
    allowed = (Status.OK, Status.NO_MAXIMUM, Status.NOT_IDENTIFIED) if limits else (Status.OK,)
    if isinstance(fit.status, Status) and fit.status not in allowed:
        raise ValueError(f"{name} failed with {fit.status}: {fit.message}")


def too_many_imprecise(imprecise: Array) -> Array:
    """Whether float32 lost so many refits that the rest, which are no random subset, mislead."""
    return (jnp.mean(imprecise) > _TOLERATED_SHARE_IMPRECISE) & (float_dtype() == np.float32)


def nan_if_unreliable(unreliable: Array, pvalue: Array) -> Array:
    """NaN with a warning where `too_many_imprecise` held. Call it outside the compiled kernel."""
    if float_dtype() == np.float64:
        return pvalue
    message = "float32 could not refit many samples, so the p-value is NaN; call rj.enable_x64()"
    flag = unreliable.reshape(unreliable.shape + (1,) * (pvalue.ndim - unreliable.ndim))
    return nan_with_warning(flag, pvalue, message)


def warn_of_failures(
    failed: AnyArray, replicates: int, consequence: str, *, reason: str = "failed"
) -> None:
    """Warn if more than a few refits are left out. Traced counts pass."""
    if is_traced(failed):
        return
    worst = int(np.max(failed, initial=0))
    if worst > _TOLERATED_SHARE_FAILED * replicates:
        count = f"up to {worst}" if np.ndim(failed) else worst
        message = f"{count} of {replicates} refits {reason}. They are left out, so {consequence}"
        warn(message, RuntimeWarning)
