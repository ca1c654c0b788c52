"""Files and frames as people save them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import reliajax as rj
from tests.support import public_path

INF = np.inf
ROWS = [(12.5, 12.5, 1), (30.0, INF, 4), (1450.25, 1450.25, 2)]
UNITS = [(12.5, 12.5, 1), (30.0, INF, 1), (45.0, 45.0, 1)]
OPEN_ENDS = [(-INF, 5.0, 2), (5.0, 9.0, 1), (9.0, INF, 7)]


def table(data):
    return list(zip(data.lower.tolist(), data.upper.tolist(), data.count.tolist(), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "life.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return rj.read(path, **options)

    return read


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("time,state,count\n12.5,F,1\n30,S,4\n1450.25,F,2\n", ROWS),
        ("Qty;Status;Hours\r\n1;failed;12,5\r\n4;SUSPENDED;30\r\n2;Failed;1.450,25\r\n", ROWS),
        ('sep=,\n"n","event","km"\n1,1,12.5\n4,0,30\n2,1,"1,450.25"', ROWS),
        (
            "Pump test, line 4\nOperator shift,2\n\n,,\n"
            " Time , F/S , Count \n12.5,f,1\n,,\n30 , c,4\n1450.25,F,2",
            ROWS,
        ),
        ("hours\tcensored\tfreq\r12.5\tno\t1\r30\tyes\t4\r1 450.25\tno\t2\r", ROWS),
        ("# time failed count\n1.25e1   1  1\n30 0 4\n1450.25 1 2\n", ROWS),
        ("12.5, 30+, 45", UNITS),
        ("Bearing lives\n12.5 30+\n45\n", UNITS),
        ("12,5; 30+; 45", UNITS),
        ("Life (h)\n12,5\n30+\n45\n", UNITS),
        ("12.5\n30 +\n45\n", UNITS),
        ("F,12.5\nS,30\nF,45\n", UNITS),
        ("Serial,TimeToFailure,Result\nA1,12.5,Failed\nA2,30,Running\nA3,45,Failed\n", UNITS),
        ("gpa\n1.901\n2.132\n", [(1.901, 1.901, 1), (2.132, 2.132, 1)]),
        ("start,end,count\n*,5,2\n5,9,1\n9,*,7\n", OPEN_ENDS),
        ("Lower;Upper;Qty\n;5;2\n5;9;1\n9;inf;7\n", OPEN_ENDS),
        ("Censoring,Count,From,To\nLeft,2,5,\nInterval,1,5,9\nRight,7,9,9\n", OPEN_ENDS),
        (
            "Number in State,Last Inspected,State F or S,State End Time\n1,5,F,9\n7,5,S,9\n",
            OPEN_ENDS[1:],
        ),
    ],
)
def test_layouts(read, content, expected):
    assert table(read(content)) == expected


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.permutations(range(3)),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([str.upper, str.lower, " {} ".format, '"{}"'.format]),
    st.sampled_from(["", "Essai à 80 °C", "Time to failure", "Run 3; rig 2, 2026"]),
    st.booleans(),
)
def test_the_way_of_saving_changes_nothing(
    tmp_path_factory, order, delimiter, encoding, newline, style, title, comma
):
    rows = [
        ["Time (µs)", "State", "Count"],
        ["12.5", "F", "1"],
        ["30", "S", "4"],
        ["1450.25", "F", "2"],
    ]
    mark = "," if comma and delimiter != "," else "."
    lines = [delimiter.join(style(row[i].replace(".", mark)) for i in order) for row in rows]
    path = tmp_path_factory.getbasetemp() / "saved.txt"
    path.write_bytes(newline.join([title, *lines]).encode(encoding, errors="replace"))
    assert table(rj.read(path)) == ROWS


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("time,Censor\n12.5,0\n30,1\n45,0", "censored='Censor'", {"censored": "censor"}, UNITS),
        ("time,kaputt\n12.5,1\n30,0\n45,1", "failed='kaputt'", {"failed": "kaputt"}, UNITS),
        (
            "hours,cycles\n12.5,7\n30+,8\n45,9",
            "'hours' and 'cycles'.*time=",
            {"time": "hours"},
            UNITS,
        ),
        (
            'time\n"1,234"\n56',
            "'1,234' is ambiguous.*decimal=",
            {"decimal": "."},
            [(1234, 1234, 1), (56, 56, 1)],
        ),
        ("time\n1,234\n56", "decimal=", {"decimal": ","}, [(1.234, 1.234, 1), (56, 56, 1)]),
        ("time;state\n1.234;F", "decimal=", {"decimal": ","}, [(1234, 1234, 1)]),
        ("12.5,1\n30,0\n45,1", "time=0, failed=1", {"time": 0, "failed": 1}, UNITS),
        ("3 4\n5 6", "as_list=True", {"as_list": True}, [(t, t, 1) for t in (3, 4, 5, 6)]),
        (
            "time,state\n12.5,F\n30,X\n45,F",
            "line 3.*'X'.*states=",
            {"states": {"x": "right"}},
            UNITS,
        ),
        (
            "time,status\n12.5,2\n30,1\n45,2",
            "states=",
            {"state": "status", "states": {1: "right", 2: "failed"}},
            UNITS,
        ),
        (
            "time,state\n12.5,F\n,F\n30,S\n45,F",
            "line 3.*drop_missing",
            {"drop_missing": True},
            UNITS,
        ),
        ("time\nn/a\n12.5\n30+\n45", "line 2.*missing", {"drop_missing": True}, UNITS),
        ("time\n12 h\n12.5\n30+\n45", "line 2.*'12 h'", {"skip": [2]}, UNITS),
        ("time\n12.5\n30+\n45\nTotal", "line 5.*skip=", {"skip": [5]}, UNITS),
        ("id,time\nA,12.5\nid,time\nB,30+\nC,45", "line 3", {"skip": [3]}, UNITS),
        ("n,time\n1,12.5\n2,30+\n3,45", "count=False", {"count": False, "time": "time"}, UNITS),
        (
            "start,stop,event\n1,12.5,1\n2,30,0\n3,45,1",
            "entry='start'",
            {"entry": "start", "time": "stop"},
            UNITS,
        ),
    ],
)
def test_what_is_ambiguous_names_the_argument_that_settles_it(
    read, content, message, options, expected
):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert table(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("time,state\n", "no rows"),
        ("time,state\n1,F,9\n", "line 2 has 3 cells"),
        ("time,state\n1,F\n2,\n", "line 3.*state"),
        ("time;state\n1.5;F\n2,5;F\n", "decimal point.*decimal comma"),
        ("gpa\n#DIV/0!\n1.5\n", "line 2.*#DIV/0!"),
        ("gpa\nabout 1.2\n1.5\n", "time="),
        ("gpa\nabout 1.2\n1.5\n1.7\n", "line 2.*about"),
        ("hours\nbroken\n1.5\n", "line 2.*broken"),
        ("time,count\n1,\n2,\n", "line 2.*count"),
        ("time,count\n1,-2\n", "line 2.*negative"),
        ("lower,upper\n5,4\n", "line 2.*above"),
        ("time,state\n5+,F\n", "line 2.*state is failed"),
        ("time,failures,suspensions\n5,2,3\n", "'failures'"),
        ('time,note\n1,"worn\n2,ok\n3,ok\n', "quote"),
        ("time\n2024-01-05\n2024-02-01\n", "time"),
        (b"\xd0\xcf\x11\xe0 old", "xlsx"),
        (b"PK\x03\x04 broken", "not a readable"),
    ],
)
def test_bad_files_are_refused_by_name(read, content, message):
    with pytest.raises(ValueError, match=f"life.csv: .*{message}"):
        read(content)


def test_unread_columns_are_announced_and_covariates_kept(read):
    content = "hours,kelvin,entry\n5,300,1\n7+,350,\n"
    with pytest.warns(UserWarning, match="'kelvin' were not read"):
        read(content)
    data = read(content, covariates=["kelvin"])
    assert (data.covariates["kelvin"].tolist(), data.entry.tolist()) == ([300, 350], [1, -INF])


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(101 * 2**20)
    with pytest.raises(ValueError, match="limit of 100 MiB"):
        rj.read(tmp_path / "huge.csv")


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    page = book.create_sheet("Pumps")
    for row in [
        ["Pump trial"],
        [],
        [None, "Hours", "Failed"],
        [None, 12.5, True],
        [None, "30", False],
        [None, 45, True],
    ]:
        page.append(row)
    book.save(path := tmp_path / "trial.xlsx")
    assert table(rj.read(path)) == UNITS
    book.create_sheet("Valves").append([7])
    book.save(path)
    with pytest.raises(ValueError, match=r"\['Pumps', 'Valves'\].*sheet="):
        rj.read(path)
    assert table(rj.read(path, sheet="Pumps")) == table(rj.read(path, sheet=1)) == UNITS


def test_frames_and_scipy():
    frame = pd.DataFrame(
        {"count": [1, 4, 2], "event": [True, False, True], "age": [12.5, 30, 1450.25]}
    )
    assert table(rj.LifeData.from_frame(frame)) == ROWS
    assert table(rj.LifeData.from_frame(frame.convert_dtypes())) == ROWS
    assert table(rj.LifeData.from_frame(frame.to_dict("list"), failed="event")) == ROWS
    with pytest.raises(ValueError, match=r"row b.*missing"):
        rj.LifeData.from_frame(pd.DataFrame({"time": [1.0, np.nan]}, index=["a", "b"]))
    censored = stats.CensoredData([1.0], left=[2.0], right=[3.0], interval=[[4.0, 5.0]])
    expected = [(1, 1, 1), (-INF, 2, 1), (3, INF, 1), (4, 5, 1)]
    assert table(rj.LifeData.from_scipy(censored)) == expected


@pytest.mark.parametrize(
    ("name", "units", "failures", "loglik"),
    [
        ("excavator_teeth_FS.csv", 127, 123, -492.514252),
        ("weibullr_qty_event_time.csv", 231_152, 360, -5005.105034),
        ("meeker_RocketMotor.csv", 1940, 3, -15.754122),
    ],
)
def test_real_files(name, units, failures, loglik):
    data = rj.read(public_path(f"files/{name}"))
    assert (data.n_units, data.n_failures) == (units, failures)
    assert rj.fit(rj.Weibull(), data).loglik == pytest.approx(loglik, abs=1e-6)


def test_real_workbooks():
    path = public_path("files/minitab_starter.xlsx")
    with pytest.raises(ValueError, match="failed='Censor'"):
        rj.read(path)
    frame = pd.read_excel(path)
    data = rj.read(path, time="Time_to_Failure_hours", failed="Censor")
    assert (data.n_units, data.n_failures) == (len(frame), frame["Censor"].sum())

    path = public_path("files/weibull_workbook_title_rows.xlsx")
    with pytest.raises(ValueError, match="sheet="):
        rj.read(path)
    with pytest.raises(ValueError, match="time="):
        rj.read(path, sheet=1)
    data = rj.read(path, sheet=1, time="TTF_for_Weibull", state=False, drop_missing=True)
    np.testing.assert_allclose(data.lower, [2445.802812222, 3729.637480278])
