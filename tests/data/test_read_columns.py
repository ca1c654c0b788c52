"""Which column plays which part: sure guesses, refusals whose advice works, and warnings."""

import ast
import re
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

import reliajax as rj
from tests.support import public_path

INF = np.inf
MISREAD = Path(__file__).parent / "misread"
UNITS = [(120, 120, 1), (340, 340, 1), (500, INF, 1)]
COUNTED = [(120, 120, 1), (340, 340, 2), (500, INF, 47)]
FAILURES = [(120, 120, 1), (340, 340, 1), (500, 500, 1)]
CYCLES = [(t, t, 1) for t in (45000, 91000, 240000)]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def table(data):
    return list(zip(data.lower.tolist(), data.upper.tolist(), data.count.tolist(), strict=True))


@pytest.fixture
def saved(tmp_path):
    """Writes a file whose lines are separated by bars."""

    def saved(content):
        (tmp_path / "life.csv").write_text(content.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "life.csv"

    return saved


def outcome(path, **options):
    """The data, or None, and all that the reader said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            data = rj.read(path, **options)
        except ValueError as error:
            return None, str(error)
    return data, " ".join(str(warning.message) for warning in caught)


def advice(message, *arguments):
    """The values that a message gives for these arguments, exactly as it spells them."""
    value = r"('[^']*'|\[[\d, ]*\]|False|True|\d+)"
    return {
        name: ast.literal_eval(re.search(rf"\b{name}={value}", message)[1]) for name in arguments
    }


@pytest.mark.parametrize(
    ("name", "expected", "warning"),
    [
        ("left_censored.csv", [(-INF, 5, 1), (12, 12, 1), (30, 30, 1), (-INF, 5, 1)], "^$"),
        ("fatigue_S_N.csv", CYCLES, "'Stress' were not read.*time='N'"),
        ("frequency_hz.csv", CYCLES, r"'Frequency \(Hz\)' were not read"),
        ("no_of_items.csv", COUNTED, "^$"),
        ("count_name.csv", [(50, 50, 2), (80, INF, 5), (95, 95, 1)], "^$"),
        ("entry_number.csv", UNITS, "'Entry' were not read.*entry=False"),
        ("header_with_number.csv", [(t, t, 1) for t in (120.5, 340, 515.25)], "^$"),
        ("merged_end.xlsx", [(0, 100, 1), (50, 100, 2), (100, INF, 9)], "^$"),
        ("hms.csv", [(s / 3600, s / 3600, 1) for s in (4800, 2710, 1200)], "'Time'.*in hours"),
        ("duration.xlsx", [(36.5, 36.5, 1), (120, INF, 1)], "in hours"),
        ("duration_load.xlsx", [(36.5, 36.5, 1), (120, INF, 1)], "'Load'.*in hours"),
    ],
)
def test_misleading_files_are_read_rightly(name, expected, warning):
    data, message = outcome(MISREAD / name)
    assert (table(data), data.entry) == (expected, None)
    assert re.search(warning, message)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("note_running.csv", "state='Notes'"),
        ("unit_status.csv", "censored='Unit OK'"),
        ("first_text.csv", "line 2: .*'did not fail'"),
        ("formula_times.xlsx", "B2 holds a formula with no saved value"),
        ("formula_rows.xlsx", "A3 holds a formula with no saved value"),
        ("formula_upper.xlsx", "B2 holds a formula with no saved value"),
        ("na_upper.xlsx", "B3 holds the error #N/A"),
        ("date.xlsx", "'2020-01-01'.*is a date"),
        ("cutsheet.xlsx", "not a readable"),
    ],
)
@pytest.mark.parametrize("drop_missing", [False, True])
def test_misleading_files_are_refused(name, message, drop_missing):
    with pytest.raises(ValueError, match=message):
        rj.read(MISREAD / name, drop_missing=drop_missing)


@pytest.mark.parametrize(
    "header",
    [
        "t,F/S,n",
        "Age (days),State F or S,Number in State",
        "Gearbox hours,Result,Qty.",
        "Number of cycles,Type,# of units",
        "Cycle count,Event type,Unit count",
        "Time/h,Censoring,Number of pumps",
        "Hours at removal,Unit status,Frequency",
        "Strength (MPa),Outcome,Specimens",
        "Life at 85 °C,Failed?,n_units",
        "Laufzeit,Zustand,Anzahl",
    ],
)
def test_ordinary_names_need_no_options(saved, header):
    assert table(rj.read(saved(f"{header}|120,F,1|340,F,2|500,S,47"))) == COUNTED


@pytest.mark.parametrize(
    "label", ["ID", "No.", "#", "S/N", "Unit no", "Specimen", "", "Unnamed: 0"]
)
def test_labels_are_passed_over_in_silence(saved, label):
    assert table(rj.read(saved(f"{label},gpa|1,120|2,340|3,500"))) == FAILURES


@pytest.mark.parametrize(
    ("content", "arguments", "expected"),
    [
        ("Hours,Unit OK|120,0|340,0|500,1", ["censored"], UNITS),
        ("Hours,prior_failure|120,1|340,0|500,0", ["state"], FAILURES),
        ("Hours,Not failed|120,no|340,no|500,yes", ["censored"], UNITS),
        ("Hours,Removed|120,0|340,0|500,1", ["censored"], UNITS),
        ("Hours,Status,Cell count|120,F,1|340,F,2|500,S,47", ["count"], COUNTED),
        ("Hours,Status,Stk|120,F,1|340,F,2|500,S,47", ["count"], COUNTED),
        ("Hours,Status,Number|120,F,2041|340,F,1877|500,S,3310", ["count"], None),
        ("Cycles,Frequency|120,10|340,10|500,20", ["count"], None),
        ("Entry,Hours,Status|3,120,F|1,340,F|4,500,S", ["entry"], None),
        ("Strain,N|0.02,120|0.01,340|0.005,500", ["time"], FAILURES),
        ("start,stop,event|0,120,1|20,340,1|0,500,0", ["entry", "time"], UNITS),
        ("Hours|120|see below|340|500+", ["skip"], UNITS),
        ("Unit,Hours|A,120|B,340|C,500|Total,960", ["skip"], FAILURES),
        (
            "time,failures,suspensions|120,2,0|500,0,47",
            ["count", "removed"],
            [(120, 120, 2), (500, 500, 0), (500, INF, 47)],
        ),
    ],
)
def test_following_the_advice_gives_right_data(saved, content, arguments, expected):
    """None expects the column to be irrelevant, for which the advice must offer False."""
    _, message = outcome(path := saved(content))
    options = advice(message, *arguments)
    if expected is None:
        assert f"{arguments[0]}=False" in message
        options = {arguments[0]: False}
        expected = UNITS if "Status" in content else FAILURES
    data, message = outcome(path, **options)
    assert table(data) == expected
    assert "=False" not in message


def test_advice_on_skipping_keeps_the_lines_already_skipped(saved):
    path, options = saved("Hours|120|new batch|340|end of test|500+"), {}
    for _ in range(2):
        options = advice(outcome(path, **options)[1], "skip")
    assert table(rj.read(path, **options)) == UNITS


def test_advice_on_notes_leads_to_their_meanings():
    path = MISREAD / "note_running.csv"
    options = advice(outcome(path)[1], "state")
    assert "states={'': ..., 'seal leak': ...}" in outcome(path, **options)[1]
    data = rj.read(path, **options, states={"": "failed", "seal leak": "failed"})
    assert table(data) == [*UNITS, (500, INF, 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,futime|60,120|71,340", "'age' and 'futime'.*time="),
        ("Age,Miles|3,120|5,340", "'Age' and 'Miles'"),
        ("Left wheel hours,Right wheel hours|100,120|300,340", "time="),
        ("Failure time,Suspension time|120,|,500", "one column"),
        ("Suspension time|500|600", "did not fail"),
        ("Load,Installed,Broke|30,2020-01-01,2020-03-01", "dates.*'Installed', 'Broke'"),
        ("Load,Lasted|30,12 h|40,7 h", "only if"),
        ("Load,Time|30,1:20|40,0:45", "line 2.*h:mm:ss"),
        ("Time|1:20:00|45", "durations.*numbers"),
        ("Start,End|08:00:00,09:20:00", "lower="),
        ("start,end|0,100|100,#N/A", "line 3.*#N/A"),
        ("time,n,failures|120,50,3|340,40,9", "rows of their own"),
        ("gpa|not broken|1.5|1.7", "line 2"),
        ("Pump life|still running after 500 hours|120", "line 2"),
        ("Hours|>500|120", "line 2"),
        ("Hours|500 hours|120", "line 2"),
        ("gpa,failed|n/a,true|1.5,false", "line 2.*missing"),
        ("ID,Hours|A1,did not fail|A2,lost|A3,120", "line 2"),
        ("Test duration,Failed at|1000,120|1000,340", "time="),
        ("Day,Strength|1,120.5|2,340.2|3,200.1", "time="),
        ("Start mileage,End mileage|100,2023|2019,20240", "difference"),
        ("start,end,failed,removed|0,1,3,2|1,2,5,0", "count='failed', removed='removed'"),
        ("hours,below limit|5,1|12,0", "states={1: 'left', 0: 'failed'}"),
        ("x,y|broken,F|1.5,F", "line 2.*'broken'"),
        ("Hours,Result|120,Fail|500,Pass", "state='Result'"),
        ("Time,Unit|120,h|5,days", "several units"),
        ("Hours,Frequency|120,50|340,60", "count=False"),
        ("time,state,left_censored|5,S,1", "both left- and right"),
    ],
)
def test_what_a_careful_reader_would_doubt_is_refused(saved, content, message):
    with pytest.raises(ValueError, match=message):
        rj.read(saved(content))


@pytest.mark.parametrize(
    "column",
    [
        "Notes|seal leak||läuft noch",
        "Failure mode|wear|crack|",
        "Failure date|2020-01-05|2020-02-05|",
        "Zustand|defekt|defekt|gut",
        "Code|2|2|1",
        "Status ID|2|2|1",
        "Unit condition|bad|bad|good",
        "Failure number|1|2|47",
        "Weight|1|2|47",
        "Lot qty left|1|2|47",
        "Start|0|20|0",
        "Suspension time|||700",
    ],
)
def test_naming_the_times_hides_no_column_that_could_matter(saved, column):
    rows = zip(["Hours", "120", "340", "500"], column.split("|"), strict=True)
    _, message = outcome(saved("|".join(map(",".join, rows))), time="Hours")
    assert repr(column.split("|")[0]) in message


def test_a_warning_says_what_was_used_and_points_at_the_caller(saved):
    path = saved("Hours,Sex,kelvin,Qty|120,F,300,1|340,M,320,2")
    used = (
        "'Sex', 'kelvin' were not read.*time='Hours', count='Qty', with every unit taken as failed"
    )
    with pytest.warns(UserWarning, match=used) as caught:
        rj.read(path)
    assert caught[0].filename == __file__
    assert rj.read(path, time="Hours").n_failures == 3


def test_a_column_is_judged_by_all_its_rows(saved):
    path = saved("Hours,ID|" + "120,|" * 200_000 + "500,suspended")
    with pytest.raises(ValueError, match="state='ID'"):
        rj.read(path)


def test_left_censoring_adds_to_another_flag(saved):
    data = rj.read(saved("time,event,left_censored|5,0,1|12,1,0|30,0,0"))
    assert table(data) == [(-INF, 5, 1), (12, 12, 1), (30, INF, 1)]


def test_a_text_covariate_is_refused_by_its_name(saved):
    with pytest.raises(ValueError, match="covariate 'lot' holds text") as caught:
        rj.read(saved("time,lot|120,A|340,B"), covariates=["lot"])
    assert "skip" not in str(caught.value)


def assert_same(data, expected):
    assert jax.tree.structure(data) == jax.tree.structure(expected)
    jax.tree.map(np.testing.assert_array_equal, data, expected)


@pytest.mark.parametrize(
    ("content", "constructor", "columns"),
    [
        ("time|0.1|7", "complete", {"times": [0.1, 7]}),
        ("time,count|0.1,2|7,3", "complete", {"times": [0.1, 7], "count": [2, 3]}),
        ("time,entry|5,0|7,0", "complete", {"times": [5, 7], "entry": [0, 0]}),
        ("time,event|5,1|7,0", "right_censored", {"times": [5, 7], "failed": [1, 0]}),
        (
            "lower,upper|3000,3000.0001|8,",
            "interval",
            {"lower": [3000, 8], "upper": [3000.0001, INF]},
        ),
    ],
)
def test_the_data_are_a_constructors_and_unrounded(saved, content, constructor, columns):
    with jax.enable_x64(False):
        data = rj.read(saved(content))
        assert data.lower.dtype == data.upper.dtype == data.count.dtype == np.float64
        assert_same(data, getattr(rj.LifeData, constructor)(**columns))


def test_removals_give_a_progressive_sample(saved):
    path = saved("minutes,removed|0.96,3|0.19,-|7.35,5")
    data = rj.read(path, **advice(outcome(path)[1], "removed"))
    assert_same(data, rj.LifeData.progressive([0.19, 0.96, 7.35], removed=[0, 3, 5]))
    assert "removed='removed'" in outcome(path, count="removed", skip=[3])[1]
    with pytest.raises(ValueError, match=r"line 2.*whole"):
        rj.read(saved("minutes,removed|1,0.5"), removed="removed")


def test_removals_keep_their_rows_entry_and_covariates(saved):
    path = saved("lower,upper,count,out,entry,volts|2,5,3,4,0,10|5,9,1,0,0,20")
    data = rj.read(path, removed="out", covariates=["volts"])
    assert table(data) == [(2, 5, 3), (5, 9, 1), (5, INF, 4)]
    assert (data.entry.tolist(), data.covariates["volts"].tolist()) == ([0] * 3, [10, 20, 10])


def test_advice_on_real_files():
    path = public_path("insulating_fluid_progressive.csv")
    data = rj.read(path, **advice(outcome(path)[1], "removed"))
    assert (data.n_failures, data.n_units) == (8, 19)

    path = public_path("stanford_heart.csv")
    assert advice(outcome(path)[1], "entry", "time") == {"entry": "start", "time": "stop"}
    data, _ = outcome(path, entry="start", time="stop")
    assert (data.n_failures, data.n_units) == (75, 172)

    for name, failures, first in (("veteran.csv", 128, 72), ("kidney.csv", 58, 8)):
        path = public_path(name)
        data, message = outcome(path, **advice(outcome(path)[1], "failed"))
        assert (data.n_failures, data.lower[0]) == (failures, first)
        assert "time='time'" in message
