"""Numbers, quotes, workbooks and frames, against Python's own parsers where they apply."""

import csv
import datetime
import decimal
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reliajax as rj
from reliajax._io import blocks as _blocks

INF = np.inf
UNITS = [(12.5, 12.5, 1), (30.0, INF, 1)]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def table(data):
    return list(zip(data.lower.tolist(), data.upper.tolist(), data.count.tolist(), strict=True))


@pytest.mark.parametrize("comma", [False, True])
def test_numbers_are_rounded_as_python_rounds_them(tmp_path, comma):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=3000) * 10.0 ** rng.integers(-8, 17, 3000)).tolist()
    forms = ("{!r}", "{:.0f}", "{:.3f}", "{:,.2f}", "{:.15g}", "{:+.4E}", "{:.70f}", "{:012.1f}")
    texts = [form.format(value) for value in values for form in forms]
    spelled = [text.translate(str.maketrans(".,", ",.")) for text in texts] if comma else texts
    (path := tmp_path / "life.csv").write_text("time;state\n" + ";F\n".join(spelled) + ";F")
    assert rj.read(path).lower.tolist() == [float(text.replace(",", "")) for text in texts]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0,125", "1,250"], [0.125, 1.25]),
        (["１２．５", "−3", "1\u00a0234.5", '="7"'], [12.5, -3, 1234.5, 7]),
    ],
)
def test_spellings_of_numbers(tmp_path, cells, expected):
    (path := tmp_path / "life.csv").write_text("\n".join(["time", *cells]), encoding="utf-8")
    assert rj.read(path).lower.tolist() == expected


@pytest.mark.parametrize(
    ("content", "hours"),
    [
        ("Time\n100:30:00\n1 day, 0:00:01.5\n", [100.5, 86401.5 / 3600]),
        ("Hours\n1234:30\n", [1234.5]),
        ("Time (mm:ss)\n90:36\n", [1.51]),
    ],
)
def test_durations_are_read_in_hours(tmp_path, content, hours):
    (path := tmp_path / "life.csv").write_text(content)
    with pytest.warns(UserWarning, match="in hours"):
        assert rj.read(path, delimiter=";").lower.tolist() == hours


@pytest.mark.parametrize(
    "content", ["```csv\ntime,state\n12.5,F\n30,S\n```\n", "time,state\n12.5,F\0\0\n30,S\0"]
)
def test_what_copying_and_exporting_leave_behind(tmp_path, content):
    (path := tmp_path / "life.csv").write_text(content)
    assert table(rj.read(path)) == UNITS


@pytest.mark.slow
@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.text('ab ,"\n', max_size=6), min_size=1, max_size=12),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(8, 60),
)
def test_quotes_and_lines_survive_any_cut_into_blocks(tmp_path_factory, notes, quoting, size):
    text = io.StringIO()
    writer = csv.writer(text, quoting=quoting, lineterminator="\n")
    writer.writerows([("note", "time", "state"), *((n, i + 2, "F") for i, n in enumerate(notes))])
    content = text.getvalue() + '5" pipe,99,S\n'
    path = tmp_path_factory.getbasetemp() / "quoted.csv"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_blocks, "_BLOCK_BYTES", size)
        patch.setattr(_blocks, "_FEWEST_BLOCK_ROWS", 0)
        path.write_text(content)
        assert rj.read(path).lower.tolist() == [*range(2, len(notes) + 2), 99]
        path.write_text(content + "x,-,F")
        line = content.count("\n") + 1
        with pytest.raises(ValueError, match=f"line {line}: the time is missing"):
            rj.read(path)


def test_a_list_on_one_line_may_span_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(_blocks, "_BLOCK_BYTES", 64)
    monkeypatch.setattr(_blocks, "_LONGEST_ROW_BYTES", 64)
    (path := tmp_path / "life.txt").write_text("12.5, 30+, " * 50)
    assert table(rj.read(path)) == UNITS * 50


def workbook(path, rows, formats=(), merged=(), edit=None):
    """`edit` changes the sheet's XML, to give what other programs save."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, code in dict(formats).items():
        book.active[cell].number_format = code
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            target.writestr(name, edit(xml) if edit and "sheet1" in name else xml)
    return path


def test_saved_values_of_formulas_are_read_without_openpyxl(tmp_path, monkeypatch):
    def calculate(xml):
        xml = xml.replace("<f>5*20</f><v></v>", "<f>5*20</f><v>100</v>")
        return xml.replace('<c r="B3">', '<c r="B3" t="str">')

    rows = [["Start", "End"], [0, "=5*20"], [100, '=""']]
    path = workbook(tmp_path / "a.xlsx", rows, edit=calculate)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert table(rj.read(path)) == [(0, 100, 1), (100, INF, 1)]


def test_a_zero_saved_for_an_uncalculated_formula_is_refused(tmp_path):
    rows = [["Hours", "Event"], [120, "=A2<500"]]
    path = workbook(tmp_path / "a.xlsx", rows, edit=lambda xml: xml.replace("<v></v>", "<v>0</v>"))
    with pytest.raises(ValueError, match="B2 holds a formula"):
        rj.read(path)


def test_formats_tell_numbers_from_durations_and_dates(tmp_path):
    rows = [["Time"], [1.234], [1.5]]
    numbers = {"A2": '0.0 "days"', "A3": r"[Red]0.00\h"}
    assert rj.read(workbook(tmp_path / "a.xlsx", rows, numbers)).lower.tolist() == [1.234, 1.5]
    with pytest.warns(UserWarning, match="in hours"):
        data = rj.read(workbook(tmp_path / "a.xlsx", rows, {"A2": "[h]:mm", "A3": "mm:ss"}))
    assert data.lower.tolist() == pytest.approx([29.616, 36], rel=1e-15)
    with pytest.raises(ValueError, match=r"line 3.*is a date"):
        rj.read(workbook(tmp_path / "a.xlsx", rows, {"A3": "d-mmm"}))


def test_merged_cells(tmp_path):
    rows = [["Trial 4"], ["Hours", "State", "Qty"], [12.5, "F", 1], [30, "S", 2], [40, None, 3]]
    data = rj.read(workbook(tmp_path / "a.xlsx", rows, merged=["A1:C1", "B4:B5"]))
    assert table(data) == [(12.5, 12.5, 1), (30, INF, 2), (40, INF, 3)]
    with pytest.raises(ValueError, match="line 5: the count is merged"):
        rj.read(workbook(tmp_path / "a.xlsx", rows, merged=["B4:B5", "C4:C5"]))


@pytest.mark.parametrize(
    "times",
    [
        np.array([750, 1800], "m8[m]").astype("m8[ns]"),
        list(np.array([750, 1800], "m8[m]")),
        [datetime.timedelta(hours=12.5), datetime.timedelta(hours=30)],
        pd.Series(pd.to_timedelta([12.5, 30], unit="h")),
    ],
)
def test_durations_in_frames(times):
    with pytest.warns(UserWarning, match="in hours"):
        assert table(rj.LifeData.from_frame({"time": times, "event": [1, 0]})) == UNITS


def test_times_in_an_index():
    frame = pd.DataFrame({"hours": [12.5, 30], "load": [7, 9], "event": [1, 0]}).set_index("hours")
    assert table(rj.LifeData.from_frame(frame, covariates=["load"])) == UNITS
    for index in ([12.5, 30], [120, 500]):
        unnamed = frame.set_axis(index)
        with pytest.raises(ValueError, match="'index'"):
            rj.LifeData.from_frame(unnamed)
        assert rj.LifeData.from_frame(unnamed, time="index").lower.tolist() == index
    filtered = pd.DataFrame({"gpa": [1.5, 2.5, 3.5]}, index=[0, 4, 9])
    assert rj.LifeData.from_frame(filtered).lower.tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    "upper",
    [
        [decimal.Decimal("12.5"), pd.NA],
        pd.array([12.5, None], dtype="Float64"),
        np.ma.array([12.5, 99], mask=[False, True]),
        ["12,5", None],
    ],
)
def test_open_ends_in_frames(upper):
    assert table(rj.LifeData.from_frame({"lower": [12.5, 30], "upper": upper})) == UNITS


def test_frames_that_cannot_be_read_say_why():
    with pytest.raises(ValueError, match="is a date"):
        rj.LifeData.from_frame({"time": np.array(["2020-01-01"], "M8[ns]"), "load": [3]})
    shuffled = {"time": pd.Series([12.5, 30]), "event": pd.Series([0, 1], index=[1, 0])}
    with pytest.raises(ValueError, match="different orders"):
        rj.LifeData.from_frame(shuffled)


def test_polars():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"lower": [12.5, 30], "upper": [12.5, None], "id": ["a", None]})
    assert table(rj.LifeData.from_frame(frame)) == UNITS
    assert table(rj.LifeData.from_frame(frame.lazy())) == UNITS
