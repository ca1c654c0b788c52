"""The quick modes of the scripts that redo Thomas's and Fisher's theses."""

import fisher_thesis
import numpy as np
import pytest
import thomas_thesis
from published import Report
from scipy import stats


def assert_sound_figures_agree(report, at_least):
    assert report.disagreements() == []
    assert sum(not figure.unsound for figure in report.figures) >= at_least


@pytest.mark.slow
def test_thomas():
    assert_sound_figures_agree(thomas_thesis.main(quick=True), at_least=40)


@pytest.mark.slow
def test_fisher():
    report = fisher_thesis.main(quick=True)
    assert_sound_figures_agree(report, at_least=48)

    # The printed generalized columns are unsound, so ours answer to the F law of the estimates.
    def reliability(ratio):
        return 1 - 6 / ((1 + ratio) * (2 + ratio) * (3 + ratio))

    figures, law = {figure.label: figure for figure in report.figures}, stats.f(60, 20)
    spread = law.ppf((np.arange(1000) + 0.5) / 1000)
    for stress in (2, 4, 6, 8):
        ratios = stress / 4 * spread
        estimates = reliability(ratios[:, None] / spread).mean(axis=1)
        expected = {
            "generalized mean": estimates.mean(),
            "generalized mse": np.mean((estimates - reliability(stress / 4)) ** 2),
            "GCI lower": reliability(ratios / law.ppf(0.975)).mean(),
            "GCI upper": reliability(ratios / law.ppf(0.025)).mean(),
            "GCI coverage": 0.95,
        }
        for column, value in expected.items():
            figure = figures[f"(4, {stress}), 10: {column}"]
            assert abs(figure.ours - value) <= 4 * figure.error, figure


def test_absent_bladder_data_is_announced(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("RELIAJAX_PUBLIC_DATA", str(tmp_path))
    report = Report()
    thomas_thesis.bladder(report)
    assert "skipped: bladder_remission.csv" in capsys.readouterr().out
    assert report.figures == []
