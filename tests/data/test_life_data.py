"""The constructors of LifeData: their tables, and what they refuse."""

import jax
import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

import reliajax as rj
from reliajax import LifeData


def units(data):
    """The table as a sorted list of (lower, upper), one for each unit."""
    rows = zip(*(np.asarray(c).tolist() for c in (data.lower, data.upper, data.count)), strict=True)
    return sorted((lower, upper) for lower, upper, count in rows for _ in range(int(count)))


# A constructor of the failures (1, 2, 4), the times at which other units left, and the design.
OBSERVED = [
    (LifeData.complete, [], rj.Complete(3)),
    (lambda t: LifeData.type_i(t, n=5, end=6), [6, 6], rj.TypeI(5, 6)),
    (lambda t: LifeData.type_ii(t, n=5), [4, 4], rj.TypeII(5, 3)),
    (lambda t: LifeData.type_i_hybrid(t, n=4, r=3, end=6), [4], rj.TypeIHybrid(4, 3, 6)),
    (lambda t: LifeData.type_i_hybrid(t, n=4, r=4, end=6), [6], rj.TypeIHybrid(4, 4, 6)),
    (lambda t: LifeData.type_ii_hybrid(t, n=4, r=3, end=3), [4], rj.TypeIIHybrid(4, 3, 3)),
    (lambda t: LifeData.type_ii_hybrid(t, n=4, r=2, end=6), [6], rj.TypeIIHybrid(4, 2, 6)),
    (lambda t: LifeData.progressive(t, removed=[2, 0, 1]), [1, 1, 4], rj.Progressive([2, 0, 1])),
    (
        lambda t: LifeData.progressive_hybrid(t, removed=[1, 0, 0, 1], end=5),
        [1, 5, 5],
        rj.ProgressiveHybrid([1, 0, 0, 1], 5),
    ),
    (
        lambda t: LifeData.adaptive_progressive(t, removed=[1, 2, 0], threshold=1.5),
        [1, 4, 4],
        rj.AdaptiveProgressive([1, 2, 0], 1.5),
    ),
    (
        lambda t: LifeData.progressive_first_failure(t, removed=[1, 0, 0], group_size=2),
        [1, 1, 1, 2, 4],
        rj.ProgressiveFirstFailure([1, 0, 0], 2),
    ),
    (LifeData.upper_records, [], rj.UpperRecords(3)),
    (lambda t: LifeData.bartholomew(t, n=2, end=6), [6, 6], rj.Bartholomew(2, 6, capacity=128)),
]
FAILURES = np.array([1.0, 2.0, 4.0])


@pytest.mark.parametrize(("build", "left", "design"), OBSERVED)
def test_observed_data_has_the_right_rows_and_remembers_its_design(build, left, design):
    expected = sorted([(t, t) for t in FAILURES] + [(t, inf) for t in left])
    batch = np.stack([FAILURES, FAILURES])
    for data in build([1, 2, 4]), build(batch)[1], jax.jit(jax.vmap(build))(batch)[1]:
        assert units(data) == expected
        assert repr(data.design) == repr(design)


def test_records_and_replacements_have_their_textbook_likelihoods():
    life, log_hazards = rj.Weibull(2.0, 1.0), np.log(2 * FAILURES).sum()
    records, replaced = LifeData.upper_records(FAILURES), LifeData.bartholomew(FAILURES, n=2, end=6)
    found = rj.loglik(life, LifeData.stack([records, replaced]))
    np.testing.assert_allclose(found, [log_hazards - 4.0**2, log_hazards - 2 * 6.0**2])


def test_a_timed_test_may_have_no_failures():
    assert units(LifeData.type_i([], n=2, end=3)) == [(3, inf)] * 2
    assert units(LifeData.type_i_hybrid([], n=2, r=1, end=3)) == [(3, inf)] * 2
    assert units(LifeData.progressive_hybrid([], removed=[1, 0], end=3)) == [(3, inf)] * 3


def test_lists_arrays_and_pandas_columns_agree():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"t": [3, 5, 8], "ok": [True, False, True]}, index=[7, 2, 5])
    expected = [(3, 3), (5, inf), (8, 8)]
    for kind in list, np.array, jax.numpy.array, pandas.Series:
        assert units(LifeData.right_censored(kind(frame.t), failed=kind(frame.ok))) == expected
    assert units(LifeData.right_censored(frame.t.astype("Int64"), censored=~frame.ok)) == expected
    with pytest.raises(ValueError, match="times"):
        LifeData.complete(pandas.Series([1, None], dtype="Int64"))


def test_pandas_columns_in_different_orders_are_refused():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"t": [8, 3, 5], "ok": [1, 1, 0]})
    with pytest.raises(ValueError, match="same pandas index in different orders"):
        LifeData.right_censored(frame.t.sort_values(), failed=frame.ok)
    with pytest.raises(ValueError, match="covariate 'ok' and times have the same pandas index"):
        LifeData.complete(frame.t.sort_values(), covariates=frame[["ok"]])


def test_a_frame_holds_every_row_and_reads_back():
    pytest.importorskip("pandas")
    columns = {"lower": [1, 0, 4, -inf], "upper": [1, 2, inf, 3], "count": [2, 1, 3, 1]}
    more = {"entry": [0.5, -inf, 1, -inf], "volts": [5, 6, 7, 8]}
    data = LifeData.interval(**columns, entry=more["entry"], covariates={"volts": more["volts"]})
    assert data.to_frame().to_dict("list") == columns | more
    again = LifeData.from_frame(data.to_frame(), covariates=["volts"])
    assert again.to_frame().to_dict("list") == columns | more
    batch = LifeData.stack([[1, 2], [3]]).to_frame()
    assert batch["lower"].to_dict() == {(0, 0): 1, (0, 1): 2, (1, 0): 3}


def test_later_changes_to_the_callers_array_do_not_reach_the_data():
    times = FAILURES.copy()
    data = LifeData.complete(times)
    times[0] = 9.0
    assert_array_equal(data.lower, FAILURES)


def test_intervals_counts_entry_and_covariates():
    data = LifeData.interval(
        [0, 2, 3], [1, 2, inf], count=[2, 1, 4], entry=[0, 1, 1], covariates={"volts": 5}
    )
    assert (data.n_units, data.n_failures) == (7, 3)
    assert_array_equal(data.covariates["volts"], [5, 5, 5])
    assert "1 failed, 4 right-censored, 2 in intervals; left-truncated" in repr(data)


def test_stack_pads_and_keeps_only_a_common_design():
    short, long = LifeData.type_i([1], n=5, end=6), LifeData.type_i([1, 2, 4], n=5, end=7)
    batch = LifeData.stack([short, long])
    assert [units(batch[0]), units(batch[1])] == [units(short), units(long)]
    assert_array_equal(batch.design.end, [6, 7])
    assert LifeData.stack([short, [1.0, 2.0]]).design is None


def test_a_constructor_whose_work_is_deferred_builds_the_class_it_was_called_on():
    class Own(LifeData):
        pass

    assert type(Own.type_ii([1.0, 2.0], n=4)) is Own


def test_concatenate_pools():
    records = LifeData.upper_records([3, 5])
    pooled = LifeData.concatenate([[1.0], records])
    assert units(pooled) == [(1, 1), (3, 3), (5, 5)]
    assert_array_equal(pooled.entry, [-inf, -inf, 3])
    assert LifeData.concatenate([[1.0], [2.0, 3.0]]).design.n == 3


def test_censoring_times_swaps_the_roles():
    data = LifeData.right_censored([1, 2, 3], failed=[1, 0, 0])
    assert units(data.censoring_times()) == [(1, inf), (2, 2), (3, 3)]
    assert units(data.censoring_times().censoring_times()) == units(data)


def test_traced_mistakes_become_nan_in_their_own_sample():
    def build(times, flags):
        flagged = LifeData.right_censored(times, failed=flags)
        return flagged.lower, LifeData.upper_records(times).lower

    times, flags = np.array([[1.0, 2], [1, 2], [2, 1]]), np.array([[1, 0], [2, 0], [1, 1]])
    flagged, records = jax.jit(jax.vmap(build))(times, flags)
    assert_array_equal(np.isnan(flagged).any(axis=1), [False, True, False])
    assert_array_equal(np.isnan(records).any(axis=1), [False, False, True])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LifeData.complete([1, nan]), "times must be finite: got NaN at index 1"),
        (lambda: LifeData.complete([1, inf]), "times must be finite"),
        (lambda: LifeData.complete([]), "times is empty"),
        (lambda: LifeData.complete(3.0), "not one number"),
        (lambda: LifeData.complete(["1", "2"]), "real numbers"),
        (lambda: LifeData.complete(np.array([1], "m8[h]")), "durations: divide by a unit"),
        (lambda: rj.exact(rj.Exponential(), rj.TypeII(9, 5)), "is a design, not data"),
        (lambda: LifeData.complete([1, 2], count=[1, -1]), "count must be finite, from 0 up"),
        (lambda: LifeData.complete([1, 2], entry=[0, 3]), "entry must not come after"),
        (lambda: LifeData.complete([1, 2], covariates={"v": [1, nan]}), "covariate 'v'"),
        (lambda: LifeData.complete([1, 2], covariates=[1, 2]), "must be a dict"),
        (lambda: LifeData.right_censored([1, 2]), "exactly one of"),
        (lambda: LifeData.right_censored([1], failed=[1], censored=[0]), "exactly one of"),
        (lambda: LifeData.right_censored([1, 2], failed=[1, 2]), "only 0 and 1: got 2 at index 1"),
        (lambda: LifeData.right_censored([1, 2], censored=[1]), "unequal lengths"),
        (lambda: LifeData.interval([1, 3], [2, 2]), "not be above upper: got 3 at index 1"),
        (lambda: LifeData.interval([1], [nan]), "upper must be a time"),
        (lambda: LifeData.type_i([1, 5], n=4, end=3), "must not come after end"),
        (lambda: LifeData.type_i([1, 2], n=1, end=3), "r must not exceed n"),
        (lambda: LifeData.type_ii([1, 2], n=1), "r must not exceed n"),
        (lambda: LifeData.type_i_hybrid([1, 2], n=4, r=1, end=3), "stops at failure 1"),
        (lambda: LifeData.type_ii_hybrid([1], n=4, r=2, end=3), "runs to failure 2"),
        (lambda: LifeData.type_ii_hybrid([1, 5], n=4, r=1, end=3), "must not come after end"),
        (lambda: LifeData.progressive([2, 1], removed=[0, 1]), "increasing order"),
        (lambda: LifeData.progressive([1, 2], removed=[0.5, 1]), "whole numbers"),
        (lambda: LifeData.progressive([1, 2], removed=[1]), "unequal lengths"),
        (lambda: LifeData.progressive_hybrid([2, 1], removed=[1, 1], end=3), "increasing order"),
        (lambda: LifeData.progressive_hybrid([1, 2], removed=[1], end=3), "stops at failure 1"),
        (lambda: LifeData.upper_records([1, 2, 2]), "exceed the last: got 2 at index 2"),
        (lambda: LifeData.bartholomew([4], n=2, end=3), "must not come after end"),
        (lambda: LifeData.stack([]), "at least one sample"),
        (lambda: LifeData.stack([[1], LifeData.complete([1], covariates={"v": 1})]), "covariates"),
        (lambda: LifeData.interval([1], [2]).censoring_times(), "found an interval"),
        (lambda: rj.fit(rj.Weibull(), [1, -2]), "must not be negative"),
        (lambda: rj.fit(rj.Weibull(), [0, 2]), "very start of the support"),
        (lambda: rj.fit(rj.Kumaraswamy(), [0.5, 2]), "inside Kumaraswamy's support"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()
