"""Every code sample in the README and the manual runs."""

import re

import pytest

import reliajax as rj
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    for link in re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)[^)]*\)", text):
        assert (page.parent / link).exists(), link
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "sample"}
    for sample in re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        above = "\n" * text.count("\n", 0, sample.start(1))  # so that tracebacks give the line
        exec(compile(above + sample[1], str(page), "exec"), namespace)


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    public = [*rj.__all__, *(f"plot.{name}" for name in rj.plot.__all__)]
    assert [name for name in public if not re.search(rf"`{name}\b", text)] == []
