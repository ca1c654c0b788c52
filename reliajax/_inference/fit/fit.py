"""`fit`: checking its arguments, running the estimator on each member, and raising if it fails."""

from collections.abc import Mapping
from typing import TypeVar

from jax.typing import ArrayLike

from reliajax._core.checks import require_choice
from reliajax._core.lazy_types import GradientTransformation
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.methods import METHODS, MethodName, compact_for, require_suitable
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.search import Search
from reliajax._inference.fit.status import FitError, Status
from reliajax._likelihood.inputs import common_batch_shape, paired, require_possible_data
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.starts.points import with_initial_values
from reliajax._likelihood.types import DataLike, ModelLike
from reliajax._model.holes import holes, like
from reliajax._model.parametric import batch_shape, broadcast
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

ModelT = TypeVar("ModelT", bound=ModelLike)


@in_float64
def fit(
    model: ModelT,
    data: DataLike,
    *,
    method: MethodName = "mle",
    init: Mapping[str, ArrayLike] | ModelLike | None = None,
    throw: bool = True,
    optimizer: GradientTransformation | None = None,
) -> Fit[ModelT]:
    """Estimate the holes of `model` from `data`.

    A hole is a parameter that was left out. The search takes Newton steps from starting values
    that it finds in the data. It works under `jit` and `vmap`, and `grad` gives the derivatives
    of the estimates with respect to the data and the known parameters.

    Args:
        model: A distribution with parameters left out, an `rj.Model` with a likelihood of your
            own, or a tuple of them for a joint fit.
        data: `LifeData`, a plain array of failure times, or a tuple with one for each model.
            Leading axes, of the data or of known parameters, make a batch of separate fits.
            An `rj.Model` takes any pytree of arrays as one sample; use `jax.vmap` for many.
        method: "mle" for maximum likelihood. For life data without covariate models, also "mps"
            for the maximum product of spacings, "moments", "least_squares" on the cumulative
            hazard, "rank_regression" on time, or "rank_regression_y" on probability.
        init: Starting values, as a dict by name or as the model with its holes filled. They are
            tried first, and the usual starts after them.
        throw: Whether a single concrete fit that fails raises. A batched or traced one never
            does: it has its `status`, and NaN for its estimates.
        optimizer: An optax optimizer for the first part of the search, which suits many
            parameters. Newton steps then confirm a maximum and give the covariance. It goes
            with "mle" only.

    Returns:
        A `Fit`, with the estimates, their standard errors, and methods for intervals and tests.

    Raises:
        ValueError: If the model has no holes, or does not suit the data or the method; or, with
            `throw`, if it cannot have produced some row of the data.
        FitError: With `throw`, if a single concrete fit ends with a status other than OK.

    Example:
        Three failures in 207 hours on test give a rate of 3/207.

        >>> data = rj.LifeData.right_censored([12, 30, 45, 60, 60], failed=[1, 1, 1, 0, 0])
        >>> round(float(rj.fit(rj.Exponential(), data).params["rate"]), 6)
        0.014493
    """
    require_choice("method", method, METHODS)
    # Pairing may complete a model from its data, but keeps its class.
    model, likelihoods = paired(model, data)  # type: ignore[assignment]
    _check_optimizer(optimizer, method)
    require_suitable(method, model, likelihoods)
    if not holes(model):
        raise ValueError(f"{model!r} has nothing to estimate: leave a parameter out")
    start = None if init is None else with_initial_values(model, init)
    shape = common_batch_shape(
        "the model and the data",
        batch_shape(model if start is None else start),
        *(likelihood.batch_shape for likelihood in likelihoods),
    )
    if shape:
        likelihoods = tuple(likelihood.broadcast_to(shape) for likelihood in likelihoods)
        model, start = broadcast(model, shape), None if start is None else broadcast(start, shape)

    compact = tuple(compact_for(method, likelihood) for likelihood in likelihoods)
    rows = sum(likelihood.n_rows for likelihood in compact)
    estimation = run_batch(
        _estimate, shape, (model, compact, start), rows=rows, method=method, optimizer=optimizer
    )
    distinct = tuple(i for i, each in enumerate(likelihoods) if not each.repeats_units) or (0,)
    samples = like(model, [likelihood.public_data() for likelihood in likelihoods])
    result = Fit(model, samples, estimation, compact, method, distinct)
    if throw and not shape and (status := result.status) is not Status.OK:
        # The kernel has checked the data already, but cannot name an impossible row.
        require_possible_data(model, likelihoods)
        if isinstance(status, Status):
            raise FitError(f"{status}: cannot fit {model!r}: {result.message}", status)
    return result


def _check_optimizer(optimizer: GradientTransformation | None, method: MethodName) -> None:
    if optimizer is None:
        return
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(
            f"optimizer must be one of optax, such as optax.adam(0.1); got {optimizer!r}"
        )
    if method != "mle":
        raise ValueError("optimizer= goes with method='mle' only")


def _estimate(
    model: ModelLike,
    likelihoods: Likelihoods,
    init: ModelLike | None,
    *,
    method: MethodName,
    optimizer: GradientTransformation | None,
) -> Estimation:
    """The compiled kernel, for one member of a batch."""
    options = {} if optimizer is None else {"optimizer": optimizer}
    return METHODS[method].estimate(Search.of(model, likelihoods, init), **options)
