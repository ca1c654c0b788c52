"""Tables as other tools and fields lay them out, which are easy to misread or to refuse."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import reliajax as rj

INF = np.inf
UNITS = [(120, 120, 1), (340, 340, 1), (500, INF, 1)]
COUNTED = [(120, 120, 1), (340, 340, 2), (500, INF, 47)]
GROUPED = [(0, 10, 20), (10, 20, 50), (20, INF, 30)]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def table(data):
    return list(zip(data.lower.tolist(), data.upper.tolist(), data.count.tolist(), strict=True))


@pytest.fixture
def read(tmp_path):
    """Reads a file whose lines are separated by bars."""

    def read(content, **options):
        (tmp_path / "life.csv").write_text(content.replace("|", "\n"), encoding="utf-8")
        return rj.read(tmp_path / "life.csv", **options)

    return read


@pytest.mark.parametrize(
    "header",
    [
        "Start,End,Frequency",
        "Crack lower,Crack upper,n",
        "Lower size,Upper size,Count",
        "Bin start,Bin end,Qty",
        "xl,xr,n",
    ],
)
def test_grouped_tables_need_no_options(read, header):
    assert table(read(f"{header}|0,10,20|10,20,50|20,*,30")) == GROUPED


@pytest.mark.parametrize(
    "name", ["Count of Serial", "Sum of Qty", "Tube count", "Failure/suspension count"]
)
def test_names_of_counts(read, name):
    assert table(read(f"Hours,os_event,{name}|120,1,1|340,1,2|500,0,47")) == COUNTED


def test_failures_are_counted_where_every_state_is_a_failure(read):
    assert read("Hours,Status,Failure count|120,F,2|340,F,5").n_failures == 7


@pytest.mark.parametrize("header", ["Age,Status,Gap", "Repair time,Status,Cost"])
def test_the_only_name_of_a_time_is_taken_with_a_warning(read, header):
    with pytest.warns(UserWarning, match=f"time='{header.split(',')[0]}'"):
        assert table(read(f"{header}|120,F,1.5|340,F,2.5|500,S,0.5")) == UNITS


@pytest.mark.parametrize("entries", [(0, 1, 0), (0, 2, 5)])
def test_small_entries_are_not_row_numbers(read, entries):
    data = read("time,event,entry|120,1,{}|340,1,{}|500,0,{}".format(*entries))
    assert data.entry.tolist() == list(entries)


def test_a_table_of_covariates_draws_no_warning_once_its_columns_are_named(read):
    content = "futime,fustat,resid.ds,rx,ecog.ps|120,1,2,1,1|340,1,1,2,2|500,0,2,2,1"
    assert table(read(content, time="futime", failed="fustat")) == UNITS


def test_f_beside_t_is_not_taken_for_a_failure(read):
    content = "time,event|120,T|340,T|500,F"
    with pytest.raises(ValueError, match=r"states={'F': \.\.\., 'T': \.\.\.}"):
        read(content)
    with pytest.raises(ValueError, match="'F' is unknown"):
        read(content, states={"T": "failed"})
    assert table(read(content, states={"T": "failed", "F": "right"})) == UNITS
    assert table(read(content, failed="event")) == UNITS
    assert table(read("time,status|120,F|340,F|500,T", states={"T": "right"})) == UNITS


def test_codes_of_events_are_not_only_offered_as_counts(read):
    content = "time,event|120,2|340,2|500,1"
    with pytest.raises(ValueError, match="state='event', with states="):
        read(content)
    assert table(read(content, state="event", states={1: "right", 2: "failed"})) == UNITS
    assert read(content, state=False).n_failures == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Hours,Cum count|10,1|20,3|30,7", "running total"),
        ("Hours,Total number of failures|10,1|20,3|30,7", "running total"),
        ("Hours,Surviving|10,0|20,1", "censored='Surviving'"),
        ("time,tested,failed|10,20,1|20,15,4", "how many of the 'tested'"),
        ("N,Hours|20,10|20,20|20,30", "count=False"),
        ("n,Hours,Status|20,10,F|19,20,F|17,30,S|12,40,F", "count=False"),
        ("Hours,Frequency|100,5|200,5|300,5", "count=False"),
        ("Hours,Engines|100,2|200,4", "count=False"),
        ("Hours,Number of engines|100,2|200,4|300,2|400,2", "count=False"),
        ("Load,Count|300,45000|200,91000", "time='Count'"),
        ("Stress,N (10^6)|300,0.45|200,3.1", r"time='N \(10\^6\)'"),
        ("Install,Removal,Status|43831,44000,F|43900,44100,S", "ambiguous"),
        ("Year installed,Year failed|1990,2005|1992,2010", "dates"),
        ("Failure date,Load|43831,30.5|43900,40", "dates"),
        ("Interval,Failures|0-10,3|10-20,5", "each end a column"),
        ("Min,Max|100,120|200,290", "lower= and upper="),
        ("Last inspection,First failed|10,20|20,30", "lower= and upper="),
        ("Lower seal,Upper seal|100,120|200,290", "time="),
        ("Age,Gap,Status|61,1.5,F|72,2.5,S", "time="),
        ("Cure time,Strength|1,20.5|2,31.5", "time="),
        ("Time,Censored (<)|10,0|20,1", "'left'"),
    ],
)
def test_doubtful_tables_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_flags_with_no_header_are_not_row_numbers(read):
    with pytest.raises(ValueError, match="failed=1"):
        read("10,1|20,0", time=0)


@pytest.mark.parametrize(
    ("content", "time", "message"),
    [
        ("x,tl|10,2.5|20,3", "x", "entry='tl'"),
        ("x,tl,tr|10,-inf,50|20,-inf,60", "x", "'tr' may hold times of right truncation"),
        ("_t0,_t|1.5,10|0,20", "_t", "entry='_t0'"),
        ("time,time2|1.5,10|0,20", "time2", "entry='time', time='time2'"),
        ("Hours at install,Hours|1.5,10|0,20", "Hours", "entry='Hours at install'"),
        ("Hours,Type|10,corrective|20,preventive", "Hours", "state='Type'"),
        ("Hours,At risk|10,20|20,15", "Hours", "running total"),
        ("Stress,N|300,45|200,30", None, "time='N'"),
        ("Inspection time,Failed|10,1|20,0", None, "lower= and upper="),
    ],
)
def test_what_could_change_the_result_is_announced(read, content, time, message):
    with pytest.warns(UserWarning, match=message):
        read(content, time=time)


@pytest.fixture
def workbook(tmp_path):
    def workbook(rows, formats=(), merged=None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cell, code in dict(formats).items():
            book.active[cell].number_format = code
        if merged:
            book.active.merge_cells(merged)
        book.save(tmp_path / "life.xlsx")
        return tmp_path / "life.xlsx"

    return workbook


def test_a_format_can_show_censoring(workbook):
    rows = [["Hours"], [120], [340], [500]]
    assert table(rj.read(workbook(rows, {"A2": "+0;-0", "A3": "0.0E+0", "A4": '0"+"'}))) == UNITS
    with pytest.raises(ValueError, match=r"line 4.*'>500'"):
        rj.read(workbook(rows, {"A4": '">"0'}))


def test_days_and_hours_are_a_duration(workbook):
    with pytest.warns(UserWarning, match="in hours"):
        assert rj.read(workbook([["Time"], [1.5]], {"A2": 'd "days" h:mm'})).lower.tolist() == [36]


def test_a_superscript_is_not_another_digit(workbook, tmp_path):
    power = CellRichText("10", TextBlock(InlineFont(vertAlign="superscript"), "7"))
    with pytest.raises(ValueError, match=r"'10\^7'"):
        rj.read(workbook([["Cycles"], [3], [power]]))

    # Excel keeps such a text among the shared strings.
    raised = '<r><t>10</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>7</t></r>'
    path, copy = workbook([["Cycles"], [3], ["power"]]), tmp_path / "shared.xlsx"
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<t>power</t>", raised.encode()))
    with pytest.raises(ValueError, match=r"'10\^7'"):
        rj.read(copy)


def test_a_merged_count_is_refused_though_it_is_text(workbook):
    with pytest.raises(ValueError, match="merged"):
        rj.read(workbook([["Hours", "Qty"], [1, "2"], [5]], merged="B2:B3"))


def test_unsaved_formulas_may_be_states(workbook):
    with pytest.warns(UserWarning, match="state='Kaputt'"):
        rj.read(workbook([["Hours", "Kaputt"], [1, "=A2<3"], [5, "=A3<3"]]), time="Hours")


def test_an_unnamed_index_may_hold_states_or_times():
    frame = pd.DataFrame({"hours": [120, 340, 500]}, index=["F", "F", "S"])
    assert table(rj.LifeData.from_frame(frame)) == UNITS
    frame = pd.DataFrame({"load": [30, 50]}, index=[12, 17])
    with pytest.warns(UserWarning, match="time='index'"):
        rj.LifeData.from_frame(frame)
    assert rj.LifeData.from_frame(frame, time="index").lower.tolist() == [12, 17]


def test_a_number_that_is_both_a_name_and_a_position_is_refused():
    frame = pd.DataFrame({1: [120.5, 340], 2: [7.5, 9]})
    with pytest.raises(ValueError, match="time='1'"):
        rj.LifeData.from_frame(frame, time=1)
    assert rj.LifeData.from_frame(frame, time="1").lower.tolist() == [120.5, 340]


def test_nested_columns_of_polars_do_no_harm():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"time": [1, 2], "event": [1, 0], "tags": [{"a": 1, "b": 2}] * 2})
    assert rj.LifeData.from_frame(frame, time="time").n_failures == 1
