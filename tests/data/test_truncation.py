"""A new truncation column cannot be overlooked: what was not written for it refuses it."""

import ast

import jax
import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_array_equal

import reliajax as rj
from reliajax._data import truncation
from tests.support import ROOT

TIMES = np.array([1.0, 2.0, 4.0, 7.0])
KEY = jax.random.key(0)
PRIOR = {"rate": rj.Gamma(shape=2.0, rate=1.0)}
METHODS = ("mps", "least_squares", "rank_regression", "rank_regression_y")
REFUSAL = r"cannot take right-truncated data \(until=\)"


def reads_of_entry(source):
    """The lines that read or replace an `entry`.

    A `summary` is not a table: it only gives starts. Nor is `self`, outside `LifeData`.
    """
    not_tables = ("summary",) if "class LifeData(" in source else ("summary", "self")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and node.attr == "entry":
            if not ast.unparse(node.value).endswith(not_tables):
                yield node.lineno
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(
            ("_replace", "getattr")
        ):
            names = [k.arg for k in node.keywords] + [getattr(a, "value", None) for a in node.args]
            if "entry" in names:
                yield node.lineno


def test_only_the_truncation_module_and_the_reader_touch_entry():
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in (ROOT / "reliajax").rglob("*.py")
        if path.parent.name != "_io"
        for line in reads_of_entry(path.read_text("utf-8"))
    ]
    assert found == []


def test_a_read_of_entry_is_seen():
    source = "data.entry\nsummary.entry\ndata._replace(entry=None)\ngetattr(data, 'entry')"
    assert sorted(reads_of_entry(source)) == [1, 3, 4]


def test_every_other_column_of_life_data_is_a_listed_truncation():
    others = {"lower", "upper", "count", "covariates", "design", "_lost_width"}
    assert set(rj.LifeData._leaf_names) - others == set(truncation.KINDS)


@pytest.fixture
def with_until(monkeypatch):
    """Adds a column `until` as the truncation module says to, and nothing else."""
    kind = truncation.TruncationKind("right-truncated", inf)
    monkeypatch.setitem(truncation.KINDS, "until", kind)
    monkeypatch.setattr(rj.LifeData, "until", None, raising=False)

    class Extended(rj.LifeData):
        until: np.ndarray | None

    def build(until=TIMES + 1.0, times=TIMES):
        return Extended.complete(times)._replace(until=until)

    return build


@pytest.fixture
def taught_likelihood(monkeypatch):
    """Lets the column past the likelihood, whose refusal would hide a missing one elsewhere."""
    require = truncation.require_only_left_truncation

    def lenient(table, caller):
        if caller != "the likelihood":
            require(table, caller)

    monkeypatch.setattr(truncation, "require_only_left_truncation", lenient)


def fit_by(method):
    return lambda data: rj.fit(rj.Exponential(), data, method=method)


ON_THE_LIKELIHOOD = {
    "mle": fit_by("mle"),
    "loglik": lambda data: rj.loglik(rj.Exponential(rate=1.0), data),
    "traced loglik": jax.jit(lambda data: rj.loglik(rj.Exponential(rate=1.0), data)),
    "batched mle": lambda data: rj.fit(rj.Exponential(), rj.LifeData.stack([data, data])),
    "nuts": lambda data: rj.bayes(rj.Exponential(), data, PRIOR, method="nuts", key=KEY),
}
WITH_FORMULAS_OF_THEIR_OWN = {
    **{method: fit_by(method) for method in METHODS},
    "exact": lambda data: rj.exact(rj.Exponential(), data),
    "conjugate": lambda data: rj.bayes(rj.Exponential(), data, PRIOR),
    "kaplan_meier": rj.kaplan_meier,
    "nelson_aalen": rj.nelson_aalen,
    "turnbull": rj.turnbull,
    "plotting_positions": rj.plotting_positions,
    "total_time_on_test": rj.total_time_on_test,
    "split_by_cause": lambda data: rj.split_by_cause(data, [0, 1, 0, 1]),
    "censoring_times": rj.LifeData.censoring_times,
}


@pytest.mark.parametrize("name", ON_THE_LIKELIHOOD)
def test_the_likelihood_refuses_a_new_column(with_until, name):
    with pytest.raises(ValueError, match=REFUSAL):
        ON_THE_LIKELIHOOD[name](with_until())


@pytest.mark.parametrize("name", WITH_FORMULAS_OF_THEIR_OWN)
def test_each_other_estimator_refuses_it_for_itself(with_until, taught_likelihood, name):
    with pytest.raises(ValueError, match=REFUSAL):
        WITH_FORMULAS_OF_THEIR_OWN[name](with_until())


def test_the_method_of_moments_takes_it_for_truncation(with_until, taught_likelihood):
    with pytest.raises(ValueError, match="censored or truncated row at index 2"):
        fit_by("moments")(with_until(np.array([inf, inf, 5.0, inf])))


def test_the_method_of_moments_takes_entry_at_0_for_truncation_only_on_the_real_line():
    data = rj.LifeData.complete(TIMES, entry=0.0)
    assert float(fit_by("moments")(data).params["rate"]) == pytest.approx(1 / TIMES.mean())
    with pytest.raises(ValueError, match="censored or truncated row at index 0"):
        rj.fit(rj.Normal(), data, method="moments")


def test_resampling_and_goodness_of_fit_refuse_it(with_until, taught_likelihood):
    fit = rj.fit(rj.Exponential(), with_until()._replace(design=None))
    for analyse in (
        lambda: rj.bootstrap(KEY, fit, 20),
        lambda: rj.bootstrap(KEY, fit, 20, kind="nonparametric"),
        lambda: rj.goodness_of_fit(fit, key=KEY, replicates=19),
        lambda: rj.goodness_of_fit(fit, pvalue="textbook"),
    ):
        with pytest.raises(ValueError, match=REFUSAL):
            analyse()


def test_code_that_only_moves_or_prints_rows_carries_it_along(with_until):
    limited, free = with_until(), with_until(None, [3.0])
    assert_array_equal(rj.LifeData.concatenate([limited, free]).until, [2, 3, 5, 8, inf])
    batch = rj.LifeData.stack([limited, free])
    assert_array_equal(batch.until, [[2, 3, 5, 8], [inf] * 4])
    assert_array_equal(batch[0].until, limited.until)
    assert "right-truncated" in repr(limited)
    pytest.importorskip("pandas")
    assert_array_equal(limited.to_frame()["until"], limited.until)
