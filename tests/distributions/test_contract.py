"""The contract on docs/own-families.md is the real one, and the same for users as for us."""

import inspect
import math
import re
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import reliajax as rj
from tests.support import ROOT

PAGE = (ROOT / "docs" / "own-families.md").read_text("utf-8")
CONTRACT = PAGE[PAGE.index("## The contract") : PAGE.index("## Finding mistakes")]
LISTED = set(re.findall(r"^\| `(\w+)[`(]", CONTRACT, re.MULTILINE))
TIMES = np.array([0.4, 0.9, 1.1, 1.7, 2.6, 3.0])


def our_subclasses(cls=rj.Distribution):
    for subclass in cls.__subclasses__():
        if subclass.__module__.partition(".")[0] == "reliajax":
            yield subclass
            yield from our_subclasses(subclass)


def test_the_page_lists_exactly_the_hooks_that_are_overridden():
    # Every subclass gets its own copy of the class variables, which describe its fields.
    bookkeeping = set(vars(type("Empty", (rj.Distribution,), {})))
    members = {name for name in vars(rj.Distribution) if not name.startswith("__")} - bookkeeping
    overridden = {name for cls in our_subclasses() for name in vars(cls)} & members
    assert overridden == LISTED


def test_the_summary_has_the_attributes_that_the_page_lists():
    paths = re.findall(r"`summary\.([\w.]+)`", CONTRACT)
    seen = []

    class Curious(rj.Exponential):
        def _guess(self, summary):
            seen.extend(eval(f"summary.{path}", {"summary": summary}) for path in paths)
            return {}

    jax.eval_shape(lambda times: rj.fit(Curious(), times).params, TIMES)
    assert len(seen) >= len(paths) > 0


# What the two families below take from our private modules, as a user would write it.
# `scales_time` only spares a step-stress model some quantiles.
PRELUDE = """
from __future__ import annotations
import math
import jax.numpy as jnp
from types import SimpleNamespace
from jax.scipy.special import gammaln
from reliajax import Distribution, positive, rate

EULER, LOG_2 = 0.5772156649015329, math.log(2.0)

def scales_time(role, field):
    return field

declare = SimpleNamespace(rate=rate, scales_time=scales_time)

def log_factorial(x):
    return gammaln(1.0 + x)

def root_of_positive(base, power):
    return jnp.maximum(base, 0.0) ** (1.0 / power)

def stretched_tail(power, rate):
    return -math.inf, jnp.where(power > 1, math.inf, jnp.where(power == 1, rate, 0.0))
"""


def as_a_user_would(family):
    """The family's own source, run in another module that has only public imports."""
    source = Path(inspect.getfile(family._log_hazard)).read_text("utf-8")
    module = {"__name__": __name__}
    exec(PRELUDE + source[source.index(f"class {family.__name__}(") :], module)
    return module[family.__name__]


@jax.jit
def values(dist):
    x = np.append(TIMES, [0.0, -1.0, 1e30])
    exact = dist.logpdf(x), dist.logcdf(x), dist.hazard(x), dist.ppf(x / 3), dist.mode()
    return (*exact, dist.entropy(), dist.gini(), dist.sample(jax.random.key(0), 3)), dist.mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "parameters"), [(rj.Weibull, (1.7, 2.0)), (rj.Exponential, (0.5,))]
)
def test_our_source_gives_a_user_the_same_family(family, parameters):
    copy = as_a_user_would(family)
    assert copy.__module__ == __name__
    (mine, my_mean), (ours, our_mean) = values(copy(*parameters)), values(family(*parameters))
    jax.tree.map(assert_array_equal, mine, ours)
    assert_allclose(my_mean, our_mean, rtol=1e-13)
    data = rj.LifeData.right_censored(TIMES, failed=TIMES < 3.0)
    mine, ours = (
        (fit.params, fit.stderr, fit.loglik) for fit in (rj.fit(m(), data) for m in (copy, family))
    )
    jax.tree.map(assert_array_equal, mine, ours)


def family(declared=rj.rate, **members):
    members |= {"__annotations__": {"a": float}, "a": declared()}
    return type("Mine", (rj.Distribution,), members)


RAYLEIGH = {
    "_log_cumhazard": lambda d, t: jnp.log(d.a) + 2 * t.log,
    "_log_hazard": lambda d, t: jnp.log(2 * d.a) + t.log,
    "_log_exposure": lambda d, t: 2 * t.log,
    "_logsf": lambda d, t: -d.a * t.x**2,
    "_logcdf": lambda d, t: jnp.log(-jnp.expm1(-d.a * t.x**2)),
    "cumhazard": lambda d, x: d.a * x**2,
}


def curves(dist):
    return jax.jit(lambda d: (d.cdf(TIMES), d.sf(TIMES), d.hazard(TIMES), d.pdf(TIMES)))(dist)


def scipy_curves(law):
    return law.cdf(TIMES), law.sf(TIMES), law.pdf(TIMES) / law.sf(TIMES), law.pdf(TIMES)


@pytest.mark.parametrize(
    "given", ["_log_cumhazard", "_log_exposure", "_logsf", "_logcdf", "cumhazard _log_hazard"]
)
def test_the_missing_formulas_are_derived_from_any_that_suffice(given):
    dist = family(**{name: RAYLEIGH[name] for name in given.split()})(0.5)
    assert_allclose(curves(dist), scipy_curves(stats.rayleigh()), rtol=1e-12)


def test_a_gamma_type_family_may_give_its_exposure_in_logs():
    maxwell = family(partial(rj.rate, gamma_shape=1.5), _log_exposure=RAYLEIGH["_log_exposure"])
    assert_allclose(curves(maxwell(0.5)), scipy_curves(stats.maxwell()), rtol=1e-12)


def test_plain_formulas_take_closed_forms_and_tails_too():
    dist = family(
        cumhazard=RAYLEIGH["cumhazard"],
        _may_be_defective=False,
        _mean=lambda d: 7.0 * d.a,
        _moment_range=lambda d: (-2.0, 1.5),
        _start_tail=lambda d: (1.0, math.log(3.0)),
    )(2.0)
    found = jax.jit(lambda d: (d.mean(), d.pdf(0.0), rj.Exponentiated(d, 1.0).pdf(0.0)))(dist)
    assert_allclose(found, [14.0, 3.0, 3.0], rtol=1e-14)
    assert not dist._may_be_defective


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"_log_hazard": RAYLEIGH["_log_hazard"]}, "must define cumhazard"),
        ({"cumhazard": RAYLEIGH["cumhazard"], "_logsf": RAYLEIGH["_logsf"]}, "and _logsf; give"),
        ({"declared": rj.positive, "_log_exposure": RAYLEIGH["_log_exposure"]}, "an rj.rate"),
    ],
)
def test_formulas_that_are_too_few_or_given_twice_are_refused(members, message):
    with pytest.raises(TypeError, match=message):
        family(**members)(1.0)


def test_a_complete_family_is_extended_but_not_contradicted():
    parent = family(exposure=lambda d, x: x**2)
    for base in (rj.Rayleigh, parent):
        with pytest.raises(TypeError, match="redefines cumhazard of a complete family"):
            type("Child", (base,), {"cumhazard": RAYLEIGH["cumhazard"]})
    child = type("Child", (parent,), {"twice": lambda d: 2 * d.a})(0.5)
    assert_allclose(child.hazard(TIMES), TIMES, rtol=1e-14)
    assert child.twice() == 1.0
