"""Helpers that many test files share."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import reliajax as rj

ROOT = Path(__file__).parents[1]
PUBLIC = Path(os.environ.get("RELIAJAX_PUBLIC_DATA", ROOT.parent / "shared" / "public"))


def reference(name):
    """A file of tests/reference, such as "fits", "hard_cases" or "tails"."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def from_text(expression):
    """The model that a reference file names, such as "PGDUS(Lomax())"."""
    return eval(expression, vars(rj).copy())


def public_path(name):
    """A third party's file, which this project may not ship. Skips the test if it is absent."""
    if not (PUBLIC / name).exists():
        pytest.skip(f"{name} is not in {PUBLIC}; set RELIAJAX_PUBLIC_DATA")
    return PUBLIC / name


def public(name):
    """The columns of a third party's data set, with NaN for a blank or a word."""
    return np.genfromtxt(public_path(f"{name}.csv"), delimiter=",", names=True)


def assert_within_monte_carlo_error(value, expected, error):
    """Four standard errors: a sound method fails one such check in 16,000."""
    assert np.all(np.abs(np.asarray(value) - expected) <= 4 * np.asarray(error)), (
        f"{value} differs from {expected} by more than 4 × {error}"
    )
