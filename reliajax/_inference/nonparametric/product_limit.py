"""The Kaplan-Meier and Nelson-Aalen estimates."""

from typing import Any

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
from reliajax._inference.nonparametric.curve import SurvivalCurve
from reliajax._runtime.batching import nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


@in_float64
def kaplan_meier(data: Any) -> SurvivalCurve:
    """The product-limit estimate of reliability, with Greenwood's variance.

    It takes exact and right-censored rows, with ties, counts and left truncation, and pools
    units whatever their covariates. A unit is at risk at t if entry < t ≤ its time. Where a unit
    fails at its own entry time, all the units that enter then are at risk at that time too.

    >>> data = rj.LifeData.right_censored([3, 5, 5, 8], failed=[1, 0, 1, 1])
    >>> round(float(rj.kaplan_meier(data).estimate(rj.Reliability(6.0))), 6)
    0.5
    """
    table = one_table("kaplan_meier", data)
    return run_batch(step_curve, table.batch_shape, (table,), method="Kaplan-Meier")


@in_float64
def nelson_aalen(data: Any) -> SurvivalCurve:
    """The cumulative hazard H = Σ d/n, with the variance Σ d/n², and the reliability exp(−H).

    It takes the same data as `kaplan_meier`.
    """
    table = one_table("nelson_aalen", data)
    return run_batch(step_curve, table.batch_shape, (table,), method="Nelson-Aalen")


def step_curve(data: LifeData, method: str = "Kaplan-Meier") -> SurvivalCurve:
    """For one sample."""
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
