"""The example in the docstring of every public name runs, and prints what it shows."""

import doctest
import inspect

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import reliajax as rj
from tests.public_api import public_objects
from tests.support import ROOT

PUBLIC = {name: thing for name, thing in public_objects() if not inspect.ismodule(thing)}
PUBLIC["datasets"] = rj.datasets


def docstrings(thing):
    yield thing.__doc__
    if inspect.isclass(thing):
        yield from (getattr(thing, n).__doc__ for n in vars(thing) if not n.startswith("_"))


@pytest.mark.parametrize("name", PUBLIC)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for text in filter(None, docstrings(PUBLIC[name])):
        names = {"rj": rj, "jax": jax, "jnp": jnp, "np": np, "__name__": "example"}
        runner.run(doctest.DocTestParser().get_doctest(text, names, name, None, 0))
    plt.close("all")
    assert runner.tries > 0
    assert runner.failures == 0


def test_no_example_is_left_unrun():
    written = sum(p.read_text("utf-8").count(">>> ") for p in (ROOT / "reliajax").rglob("*.py"))
    run = {text for thing in PUBLIC.values() for text in docstrings(thing) if text}
    assert sum(text.count(">>> ") for text in run) == written
