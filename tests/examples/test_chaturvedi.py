"""The quick modes of the scripts that redo the three works by Chaturvedi."""

import chaturvedi_kumar
import chaturvedi_thesis
import chaturvedi_vyas_burr
import pytest
from published import Report

from tests.support import PUBLIC, public_path


def assert_agreement(report, sound):
    assert report.disagreements() == []
    assert sum(not figure.unsound for figure in report.figures) >= sound


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "sound"),
    [(chaturvedi_thesis, 52), (chaturvedi_vyas_burr, 11), (chaturvedi_kumar, 132)],
    ids=["thesis", "burr", "kumar"],
)
def test_the_sound_published_figures_are_reproduced(script, sound, monkeypatch):
    monkeypatch.delenv("RELIAJAX_PUBLIC_DATA", raising=False)
    report = script.main(quick=True)
    assert_agreement(report, sound)
    # A figure that is called unsound and yet agrees would hide a sound comparison.
    assert [figure for figure in report.figures if figure.unsound and figure.agrees] == []


@pytest.mark.slow
def test_the_thesis_analyses_of_data_that_is_not_shipped(monkeypatch):
    public_path("bank_a.csv")
    monkeypatch.setenv("RELIAJAX_PUBLIC_DATA", str(PUBLIC))
    report = Report()
    chaturvedi_thesis.bank(report, quick=True)
    chaturvedi_thesis.head_and_neck(report, quick=True)
    assert_agreement(report, 4)


def test_a_section_without_its_data_says_that_it_is_skipped(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("RELIAJAX_PUBLIC_DATA", str(tmp_path))
    report = Report()
    chaturvedi_thesis.bank(report, quick=True)
    assert report.figures == []
    assert "skipped" in capsys.readouterr().out
