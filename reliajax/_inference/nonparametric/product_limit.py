"""The Kaplan-Meier and Nelson-Aalen estimates."""

import jax.numpy as jnp
import numpy as np

from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import (
    is_sound,
    last_time,
    one_table,
    product_limit_steps,
    risk_table,
)
from reliajax._inference.nonparametric.curve import CurveMethod, SurvivalCurve
from reliajax._likelihood.types import Sample
from reliajax._runtime.batching import nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


@in_float64
def kaplan_meier(data: Sample) -> SurvivalCurve:
    """The Kaplan-Meier estimate of reliability, with Greenwood's variance.

    R(t) = Π (1 − d/n) over the times up to t, where d of the n units at risk fail. A unit is at
    risk at t if entry < t ≤ its time. Where a unit fails at its own entry time, all the units that
    enter then are at risk at that time too.

    Args:
        data: One sample or a batch, of exact and right-censored rows. Ties, counts and left
            truncation are allowed, and covariates are ignored. An array is a complete sample.

    Returns:
        A `SurvivalCurve`.

    Raises:
        ValueError: If `data` is a tuple of samples, or if one concrete sample has no units or has
            a failure within an interval. A batched or traced one then gives NaN.

    References:
        Kaplan and Meier (1958), Nonparametric estimation from incomplete observations, JASA 53,
        457-481.

    Example:
        >>> data = rj.LifeData.right_censored([3, 5, 5, 8], failed=[1, 0, 1, 1])
        >>> round(float(rj.kaplan_meier(data).estimate(rj.Reliability(6.0))), 6)
        0.5
    """
    table = one_table("kaplan_meier", data)
    return run_batch(step_curve, table.batch_shape, (table,), method="Kaplan-Meier")


@in_float64
def nelson_aalen(data: Sample) -> SurvivalCurve:
    """The Nelson-Aalen estimate of the cumulative hazard, and the reliability exp(−H).

    H(t) = Σ d/n over the times up to t, where d of the n units at risk fail. Its variance is
    taken as Σ d/n².

    Args:
        data: One sample or a batch, as for `kaplan_meier`.

    Returns:
        A `SurvivalCurve`.

    Raises:
        ValueError: As for `kaplan_meier`.

    Example:
        >>> data = rj.LifeData.right_censored([3, 5, 5, 8], failed=[1, 0, 1, 1])
        >>> np.asarray(rj.nelson_aalen(data).cumhazard)[:3].round(4).tolist()  # 1/4, + 1/3, + 1
        [0.25, 0.5833, 1.5833]
    """
    table = one_table("nelson_aalen", data)
    return run_batch(step_curve, table.batch_shape, (table,), method="Nelson-Aalen")


def step_curve(data: LifeData, method: CurveMethod = "Kaplan-Meier") -> SurvivalCurve:
    """The Kaplan-Meier or the Nelson-Aalen estimate from one sample. Invalid data gives NaN."""
    times, failures, survivors = risk_table(data)
    at_risk = failures + survivors
    exposed = jnp.where(at_risk > 0, at_risk, jnp.where(failures > 0, failures, 1.0))
    if method == "Kaplan-Meier":
        steps = product_limit_steps(failures, survivors)
        variances = failures / exposed / jnp.where(failures > 0, jnp.maximum(survivors, 0.0), 1.0)
    else:
        steps, variances = failures / exposed, failures / exposed**2
    cumhazard = jnp.cumsum(steps)
    horizon = jnp.where(cumhazard[-1] == np.inf, np.inf, last_time(times))
    curve = SurvivalCurve(
        times, times, cumhazard, at_risk, failures, horizon, jnp.cumsum(variances), method
    )
    return nan_unless(is_sound(data), curve)
