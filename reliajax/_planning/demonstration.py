"""Tests that demonstrate a reliability: they pass if no more than so many units fail."""

from collections.abc import Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import epsilon, float_dtype, is_traced
from reliajax._core.checks import as_floats, brief, require
from reliajax._core.record import Record
from reliajax._core.table import Table
from reliajax._core.types import AnyArray
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.rates import with_log_rate
from reliajax._distributions.support import is_on_log_scale
from reliajax._model.components import covariate_models_of
from reliajax._model.parametric import hole_names, in_domain, map_sites, sites
from reliajax._model.point import Point
from reliajax._numerics.optimize.roots import increasing_root
from reliajax._numerics.special.incomplete_beta import log_beta_quantile, log_beta_tails
from reliajax._numerics.special.logspace import log1mexp, log_neg_log
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import gate_gradient, nan_unless
from reliajax._runtime.precision import in_float64

# A log risk this many epsilons too high still meets the confidence, or rounding would add a unit
# where the confidence is met exactly.
_RISK_EPSILONS = 16
# A search that misses the log cumulative hazard by more than this power of epsilon found no root.
_RESIDUAL_POWER = 0.5


class Demonstration(Record):
    """A test that runs `n` units for `test_time`, and passes if at most `failures` of them fail.

    Passing shows, at the given `confidence`, that a share `reliability` survives `mission_time`.
    `rj.demonstration` returns it. Every field is a float array, and all have one shape.

    Attributes:
        n: The number of units to test.
        failures: The most failures with which the test passes.
        reliability: The claimed chance that a unit survives the mission.
        confidence: The chance that a product which only just meets the claim fails the test. Where
            `n` was solved for, that chance is at least this.
        mission_time: The time that the claim is for, or None for a pass-or-fail test.
        test_time: How long each unit runs, or None for a pass-or-fail test.

    Example:
        A product with a reliability of 0.99 passes 29 trials with the chance 0.99²⁹.

        >>> test = rj.demonstration(reliability=0.9, confidence=0.95)
        >>> int(test.n), round(float(test.pass_probability(0.99)), 3)
        (29, 0.747)
    """

    n: Array
    failures: Array
    reliability: Array
    confidence: Array
    mission_time: Array | None
    test_time: Array | None

    @in_float64
    def pass_probability(self, truth: Distribution | ArrayLike) -> Array:
        """The chance that a product passes the test.

        Args:
            truth: The product's life distribution. For a pass-or-fail test, it is the chance
                that one unit passes, from 0 to 1.

        Returns:
            The binomial chance of at most `failures` failures. Batch axes broadcast.

        Raises:
            ValueError: If `truth` is of the wrong kind for this test, or out of range.
        """
        if self.test_time is None:
            if isinstance(truth, Distribution):
                raise ValueError("this test has no times: give the true reliability, as a number")
            chance = as_floats("truth", truth)
            require("truth", (chance >= 0) & (chance <= 1), "must lie between 0 and 1", chance)
            logsf = jnp.log(jnp.where(chance <= 1, chance, jnp.nan))
        else:
            require_distribution(truth)
            assert isinstance(truth, Distribution)
            logsf = truth.logsf(self.test_time)
        _, log_pass = _log_fail_and_pass(self.n, self.failures, logsf)
        return jnp.exp(log_pass)

    def __repr__(self) -> str:
        if is_traced(self) or getattr(self.n, "shape", None) != ():
            return super().__repr__()
        values = {name: getattr(self, name) for name in self._leaf_names}
        known = {name: float(value) for name, value in values.items() if value is not None}
        row = [int(value) if value.is_integer() else value for value in known.values()]
        return Table(list(known), [row], "Demonstration test").text()


@in_float64
def demonstration(
    model: Distribution | None = None,
    *,
    reliability: ArrayLike | None = None,
    confidence: ArrayLike | None = None,
    n: ArrayLike | None = None,
    failures: ArrayLike = 0,
    mission_time: ArrayLike | None = None,
    test_time: ArrayLike | None = None,
) -> Demonstration:
    """Plan a test that demonstrates a reliability. Leave out one argument, and it is solved for.

    The test satisfies P(Binomial(n, 1 − R) ≤ failures) = 1 − confidence, where R is the chance
    that a unit which only just meets the claim survives the test. The unknown is `reliability`,
    `confidence` or `n`; with a model it may also be `test_time`. The arguments broadcast.

    Args:
        model: A distribution with exactly one hole, such as `Weibull(shape=2.0)`, which carries
            the claim from `mission_time` to `test_time`. Left out, the test is pass-or-fail.
        reliability: The claimed chance of surviving the mission, between 0 and 1.
        confidence: The confidence with which passing shows the claim, between 0 and 1.
        n: The number of units, which must exceed `failures`. A solved `n` is rounded up.
        failures: The most failures with which the test passes.
        mission_time: The time that the claim is for. It is required with a model.
        test_time: How long each unit runs, in the same units. It needs a model.

    Returns:
        The `Demonstration`, with the unknown filled in. Where no test meets the claim in a batch,
        or a traced argument is out of range, the answer is NaN.

    Raises:
        ValueError: If not exactly one argument is left out, or one is out of range; if the model
            does not have exactly one hole; or if no value of that hole meets the claim.

    Example:
        0.9²⁹ is the first power below 0.05, so 29 units must all pass.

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
    test = _solve(model, known)
    if not is_traced(test) and not test.n.shape:
        solved = np.isfinite(test.n + test.reliability + test.confidence)
        require("the claim", solved, "cannot be met by any value of the model's hole")
    return test


def _check_model(model: Distribution) -> None:
    if (
        not isinstance(model, Distribution)
        or covariate_models_of(model)
        or len(hole_names(model)) != 1
    ):
        raise ValueError(
            "a demonstration needs a model with exactly one hole and no life-stress law, such as "
            f"rj.Weibull(shape=2.0) or rj.Exponential(); got {brief(model)}"
        )
    if any(site.declared.domain.ndim for site in sites(model) if not site.known):
        raise ValueError("the hole of a demonstration's model must be one number")


def _requirements(
    model: Distribution | None, known: Mapping[str, AnyArray]
) -> Iterator[tuple[str, AnyArray, str]]:
    """Each condition on the arguments: whose it is, where it holds, and how to say it."""
    for name, value in known.items():
        if name in ("reliability", "confidence"):
            yield name, (value > 0) & (value < 1), "must lie between 0 and 1, as 0.9 does"
        elif name in ("n", "failures"):
            whole = (value >= 0) & (value < np.inf) & (value == value.round())
            yield name, whole, "must be a whole number, not negative"
        elif model is not None:
            start, end = model.support
            yield name, (value > start) & (value < end), "must lie inside the model's support"
    if "n" in known:
        yield "n", known["n"] > known["failures"], "must exceed the failures allowed"


@jax.jit
def _solve(model: Distribution | None, arguments: Mapping[str, AnyArray]) -> Demonstration:
    shape = np.broadcast_shapes(
        () if model is None else model.batch_shape, *map(np.shape, arguments.values())
    )
    valid = jnp.ones(shape, bool) if model is None else in_domain(model)
    for _, holds, _ in _requirements(model, arguments):
        valid &= holds
    known = {
        name: jnp.broadcast_to(jnp.asarray(value, float_dtype()), shape)
        for name, value in arguments.items()
    }
    # An invalid member of a batch must not put NaN in the gradients of the others.
    known = gate_gradient(valid, known)
    solve = _solve_claim if "n" in known and "confidence" in known else _solve_binomial
    fields = nan_unless(valid, known | solve(model, known))
    mission_time, test_time = fields.pop("mission_time", None), fields.pop("test_time", None)
    return Demonstration(**fields, mission_time=mission_time, test_time=test_time)


def _solve_claim(model: Distribution | None, known: dict[str, Array]) -> dict[str, Array]:
    """The reliability or the test time, from the lower bound of a test that only just passes."""
    log_tails = jnp.log(known["confidence"]), jnp.log1p(-known["confidence"])
    failures = known["failures"]
    log_cdf, logsf = log_beta_quantile(failures + 1.0, known["n"] - failures, *log_tails)
    if model is None:
        return {"reliability": jnp.exp(logsf)}
    log_cumhazard = log_neg_log(logsf, log_cdf)
    if "reliability" in known:
        return {"test_time": _just_meeting_claim(model, known)._quantile(log_cumhazard)}
    shown = _with_log_cumhazard(model, known["test_time"], log_cumhazard)
    return {"reliability": jnp.exp(shown._logsf(Point.at(known["mission_time"])))}


def _solve_binomial(model: Distribution | None, known: dict[str, Array]) -> dict[str, Array]:
    """The confidence or the number of units, from the chance that one unit survives the test."""
    if model is None:
        logsf = jnp.log(known["reliability"])
    else:
        logsf = _just_meeting_claim(model, known)._logsf(Point.at(known["test_time"]))
    if "n" in known:
        log_fail, _ = _log_fail_and_pass(known["n"], known["failures"], logsf)
        return {"confidence": jnp.exp(log_fail)}
    constants = jax.lax.stop_gradient((known["failures"], logsf, known["confidence"]))
    return {"n": _fewest_units(*constants)}


def _log_fail_and_pass(n: Array, failures: Array, logsf: Array) -> tuple[Array, Array]:
    """The logs of the chances that the test fails and that it passes."""
    return log_beta_tails(failures + 1.0, n - failures, log1mexp(logsf), logsf)


def _fewest_units(failures: Array, logsf: Array, confidence: Array) -> Array:
    """Double n until it is enough, and then bisect. A bracket holds too few units, and enough."""

    def is_too_few(n: Array) -> Array:
        margin = jnp.log1p(-confidence) - _log_fail_and_pass(n, failures, logsf)[1]
        return margin < -_RISK_EPSILONS * epsilon()

    def is_wide(bracket: tuple[Array, Array]) -> Array:
        too_few, enough = bracket
        # Past 1/epsilon, neighbouring floats are more than one unit apart.
        return enough - too_few > jnp.maximum(1.0, 2 * epsilon() * too_few)

    def narrow(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        too_few, enough = bracket
        trial = jnp.where(
            enough < jnp.inf, jnp.floor(0.5 * (too_few + enough)), 2.0 * too_few + 1.0
        )
        trial = jnp.where(is_wide(bracket), trial, enough)
        falls_short = is_too_few(trial) & is_wide(bracket)
        return jnp.where(falls_short, trial, too_few), jnp.where(falls_short, enough, trial)

    first = failures, jnp.full_like(failures, jnp.inf)
    _, enough = jax.lax.while_loop(lambda bracket: jnp.any(is_wide(bracket)), narrow, first)
    return jnp.where(logsf < 0, enough, jnp.nan)


def _just_meeting_claim(model: Distribution, known: dict[str, Array]) -> Distribution:
    """The member of the model that has exactly the claimed reliability at the mission time."""
    log_cumhazard = jnp.log(-jnp.log(known["reliability"]))
    return _with_log_cumhazard(model, known["mission_time"], log_cumhazard)


def _with_log_cumhazard(model: Distribution, time: Array, log_cumhazard: Array) -> Distribution:
    """The member of the model that has this log cumulative hazard at `time`, or NaN."""
    t = Point.at(time)
    holes = [site for site in sites(model) if not site.known]
    if [site.path for site in holes] == [model._rate_field] and model._gamma_shape() is None:
        return with_log_rate(model, log_cumhazard - model._log_exposure(t))
    link = LINKS[holes[0].declared.domain.link]
    location = t.log if is_on_log_scale(model) else t.x

    def member(linked: Array) -> Distribution:
        return map_sites(model, lambda site: site.value if site.known else link.inverse(linked))

    def residual(linked: Array) -> Array:
        return member(linked)._log_cumhazard(t) - log_cumhazard

    # The hole may be a scale or a location near the time, a rate near its inverse, or a shape
    # near 1. Start from whichever of the three has the smallest residual.
    starts = jax.lax.stop_gradient(jnp.stack([location, -location, jnp.zeros_like(location)]))
    gaps, slopes = jax.lax.stop_gradient(jax.jvp(residual, (starts,), (jnp.ones_like(starts),)))
    best = jnp.argmin(jnp.where(jnp.abs(slopes) > 0, jnp.abs(gaps), jnp.inf), axis=0)[None]
    start, sign = (jnp.take_along_axis(a, best, axis=0)[0] for a in (starts, jnp.sign(slopes)))
    root = increasing_root(lambda linked: sign * residual(linked), start)
    return member(jnp.where(jnp.abs(residual(root)) < epsilon() ** _RESIDUAL_POWER, root, jnp.nan))
