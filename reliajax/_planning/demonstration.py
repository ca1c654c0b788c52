"""Tests that demonstrate a reliability: they pass if no more than so many units fail."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype, is_traced
from reliajax._core.checks import as_floats, brief, require
from reliajax._core.record import Record
from reliajax._core.table import Table
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._model.parametric import hole_names, in_domain, map_sites, sites
from reliajax._model.point import Point
from reliajax._numerics.optimize.roots import increasing_root
from reliajax._numerics.special.incomplete_beta import log_beta_quantile, log_beta_tails
from reliajax._numerics.special.logspace import log1mexp, log_neg_log
from reliajax._quantities.links import LINKS
from reliajax._runtime.precision import in_float64


class Demonstration(Record):
    """Run `n` units for `test_time`. If at most `failures` fail, the claim is shown.

    The claim is that a share `reliability` survives `mission_time`, at the given `confidence`.
    The two times are None for a pass-or-fail test.
    """

    n: Any
    failures: Any
    reliability: Any
    confidence: Any
    mission_time: Any
    test_time: Any

    @in_float64
    def pass_probability(self, truth: Any) -> Array:
        """The chance of passing, if units follow the distribution `truth`.

        For a pass-or-fail test, `truth` is the chance that a unit passes.
        """
        if self.test_time is None:
            if isinstance(truth, Distribution):
                raise ValueError("this test has no times: give the true reliability, as a number")
            truth = as_floats("truth", truth)
            require("truth", (truth >= 0) & (truth <= 1), "must lie between 0 and 1", truth)
            logsf = jnp.log(jnp.where(truth <= 1, truth, jnp.nan))
        else:
            require_distribution(truth)
            logsf = truth.logsf(self.test_time)
        return jnp.exp(_log_outcomes(self.n, self.failures, logsf)[1])

    def __repr__(self) -> str:
        if is_traced(self) or getattr(self.n, "shape", None) != ():
            return super().__repr__()
        values = {name: getattr(self, name) for name in self._leaf_names}
        known = {name: float(value) for name, value in values.items() if value is not None}
        row = [int(v) if v.is_integer() else v for v in known.values()]
        return Table(list(known), [row], "Demonstration test").text()


@in_float64
def demonstration(
    model: Distribution | None = None,
    *,
    reliability: Any = None,
    confidence: Any = None,
    n: Any = None,
    failures: Any = 0,
    mission_time: Any = None,
    test_time: Any = None,
) -> Demonstration:
    """Plan a demonstration test: leave out one argument, and it is solved for.

    With no model the test is pass-or-fail, and the unknown is `reliability`, `confidence` or `n`.
    A model with one hole, such as `Weibull(shape=2.0)`, carries the claim from `mission_time` to
    another `test_time`, which may be the unknown too. A solved `n` is rounded up. Arguments
    broadcast.

    >>> int(rj.demonstration(reliability=0.9, confidence=0.95).n)
    29
    """
    given = {"reliability": reliability, "confidence": confidence, "n": n}
    if model is not None:
        _check_model(model)
        if mission_time is None:
            raise ValueError("give mission_time, the time that the claimed reliability is for")
        given["test_time"] = test_time
    elif mission_time is not None or test_time is not None:
        raise ValueError("times need a model to relate them, such as rj.Weibull(shape=2.0)")
    if sum(value is None for value in given.values()) != 1:
        raise ValueError(f"leave out exactly one of {', '.join(given)}: it is solved for")
    given |= {"failures": failures, "mission_time": mission_time}
    known = {name: as_floats(name, value) for name, value in given.items() if value is not None}
    for name, holds, requirement in _requirements(model, known):
        require(name, holds, requirement, known[name])
    plan = _solve(model, known)
    if not is_traced(plan):
        reached = np.isfinite(plan.n + plan.reliability + plan.confidence) | bool(plan.n.shape)
        require("the claim", reached, "cannot be met by any value of the model's hole")
    return plan


def _check_model(model: Any) -> None:
    if (
        not isinstance(model, Distribution)
        or model._covariate_models()
        or len(hole_names(model)) != 1
    ):
        raise ValueError(
            "a demonstration needs a model with exactly one hole and no life-stress law, such as "
            f"rj.Weibull(shape=2.0) or rj.Exponential(); got {brief(model)}"
        )
    if any(site.declared.domain.ndim for site in sites(model) if not site.known):
        raise ValueError("the hole of a demonstration's model must be one number")


def _requirements(model: Any, known: dict[str, Any]) -> Any:
    for name, value in known.items():
        if name in ("reliability", "confidence"):
            yield name, (value > 0) & (value < 1), "must lie between 0 and 1, as 0.9 does"
        elif name in ("n", "failures"):
            whole = (value >= 0) & (value < np.inf) & (value == value.round())
            yield name, whole, "must be a whole number, not negative"
        else:
            start, end = model.support
            yield name, (value > start) & (value < end), "must lie inside the model's support"
    if "n" in known:
        yield "n", known["n"] > known["failures"], "must exceed the failures allowed"


@jax.jit
def _solve(model: Any, known: dict[str, Array]) -> Demonstration:
    shape = np.broadcast_shapes(
        () if model is None else model.batch_shape, *map(np.shape, known.values())
    )
    valid = jnp.ones(shape, bool) if model is None else in_domain(model)
    for _, holds, _ in _requirements(model, known):
        valid &= holds
    v = {name: jnp.broadcast_to(jnp.asarray(a, float_dtype()), shape) for name, a in known.items()}
    # A stand-in for a bad member keeps NaN out of the gradients of the others.
    v = {name: jnp.where(valid, a, jax.lax.stop_gradient(a)) for name, a in v.items()}

    if "n" in v and "confidence" in v:
        risk = jnp.log(v["confidence"]), jnp.log1p(-v["confidence"])
        log_cdf, logsf = log_beta_quantile(v["failures"] + 1.0, v["n"] - v["failures"], *risk)
        log_h = log_neg_log(logsf, log_cdf)
        if "reliability" in v:
            v["test_time"] = _just_meeting(model, v)._quantile(log_h)
        elif model is None:
            v["reliability"] = jnp.exp(logsf)
        else:
            tested = _through(model, v["test_time"], log_h)
            v["reliability"] = jnp.exp(tested._logsf(Point.at(v["mission_time"])))
    else:
        logsf = jnp.log(v["reliability"])
        if model is not None:
            logsf = _just_meeting(model, v)._logsf(Point.at(v["test_time"]))
        if "n" in v:
            v["confidence"] = jnp.exp(_log_outcomes(v["n"], v["failures"], logsf)[0])
        else:
            v["n"] = _fewest_units(*jax.lax.stop_gradient((v["failures"], logsf, v["confidence"])))
    v = {name: jnp.where(valid, a, jnp.nan) for name, a in v.items()}
    return Demonstration(**{name: v.get(name) for name in Demonstration._leaf_names})


def _log_outcomes(n: Array, failures: Array, logsf: Array) -> tuple[Array, Array]:
    """The logs of the chances that the test fails and that it passes."""
    return log_beta_tails(failures + 1.0, n - failures, log1mexp(logsf), logsf)


def _fewest_units(failures: Array, logsf: Array, confidence: Array) -> Array:
    def excess(n: Array) -> Array:
        return jnp.log1p(-confidence) - _log_outcomes(n, failures, logsf)[1]

    def narrow(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        few, enough = bounds
        middle = jnp.where(enough < jnp.inf, jnp.floor(0.5 * (few + enough)), 2.0 * few + 1.0)
        middle = jnp.where(is_open(bounds), middle, enough)
        # Rounding must not add a unit where the confidence is met exactly.
        short = (excess(middle) < -16 * epsilon()) & is_open(bounds)
        return jnp.where(short, middle, few), jnp.where(short, enough, middle)

    def is_open(bounds: tuple[Array, Array]) -> Array:
        return bounds[1] - bounds[0] > jnp.maximum(1.0, 2 * epsilon() * bounds[0])

    first = failures, jnp.full_like(failures, jnp.inf)
    enough = jax.lax.while_loop(lambda bounds: jnp.any(is_open(bounds)), narrow, first)[1]
    return jnp.where(logsf < 0, enough, jnp.nan)


def _just_meeting(model: Distribution, v: dict[str, Array]) -> Distribution:
    return _through(model, v["mission_time"], jnp.log(-jnp.log(v["reliability"])))


def _through(model: Distribution, time: Array, log_h: Array) -> Distribution:
    """The member of the model whose log cumulative hazard at `time` is `log_h`."""
    t = Point.at(time)
    holes = [site for site in sites(model) if not site.known]
    if [site.path for site in holes] == [model._rate_field] and model._gamma_shape() is None:
        return model._with_log_rate(log_h - model._log_exposure(t))
    link = LINKS[holes[0].declared.domain.link]
    size = t.log if model._on_log_scale else t.x

    def member(y: Array) -> Distribution:
        return map_sites(model, lambda site: site.value if site.known else link.inverse(y))

    def excess(y: Array) -> Array:
        return member(y)._log_cumhazard(t) - log_h

    # Start from the nearest of a scale or location at the time, a rate there, and order one.
    starts = jax.lax.stop_gradient(jnp.stack([size, -size, jnp.zeros_like(size)]))
    gaps, slopes = jax.lax.stop_gradient(jax.jvp(excess, (starts,), (jnp.ones_like(starts),)))
    best = jnp.argmin(jnp.where(jnp.abs(slopes) > 0, jnp.abs(gaps), jnp.inf), axis=0)[None]
    start, sign = (jnp.take_along_axis(a, best, axis=0)[0] for a in (starts, jnp.sign(slopes)))
    root = increasing_root(lambda y: sign * excess(y), start)
    return member(jnp.where(jnp.abs(excess(root)) < epsilon() ** 0.5, root, jnp.nan))
