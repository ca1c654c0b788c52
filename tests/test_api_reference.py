"""The script that writes docs/api.md."""

import inspect
import re
import runpy

import pytest

import reliajax as rj
from tests.support import ROOT


@pytest.fixture
def script():
    return runpy.run_path(str(ROOT / "docs" / "make_api.py"))


def test_every_section_lists_names(script):
    sections = script["reference"]().split("\n## ")[1:]
    assert all("\n| `" in section for section in sections)
    (bootstrap,) = (section for section in sections if section.startswith("[Bootstrap]"))
    assert "| `bootstrap(" in bootstrap


def test_no_public_name_is_missing(script):
    listed = set(re.findall(r"^\| `([\w.]+)", script["reference"](), re.MULTILINE))
    public = {name for name in rj.__all__ if not inspect.ismodule(getattr(rj, name))}
    public |= {f"{m}.{name}" for m in ("plot", "datasets") for name in getattr(rj, m).__all__}
    assert public | {"AccuracyWarning", "Bootstrap.interval"} <= listed


def test_a_prefix_that_matches_nothing_is_refused(script):
    script["SECTIONS"]["inference.renamed"] = "Renamed"
    with pytest.raises(ValueError, match="Renamed"):
        script["reference"]()
