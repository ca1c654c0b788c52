"""Checkpoints on a file system that is busy, or not as the path says."""

import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import reliajax as rj
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error")


def first_failure(key, data):
    return {"first": data.lower[0]}


def run(path, truth=None, design=None):
    options = {"replicates": 300, "chunk_size": 100, "checkpoint": path, "checkpoint_seconds": 0}
    truth, design = truth or rj.Exponential(1.0), design or rj.TypeII(5, 3)
    return rj.study(jax.random.key(0), truth, design, first_failure, **options)["first"].mean


def replicates_done(path):
    with np.load(path) as file:
        return json.loads(str(file["header"]))["done"]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr("reliajax._simulation.files._RETRY_SECONDS", (0.0,) * 6)
    return tmp_path / "study.npz"


def fail(monkeypatch, owner, name, folder, when, code=errno.EACCES):
    """Make owner.name raise for a file in the folder, on the calls whose number passes `when`."""
    real, calls = getattr(owner, name), itertools.count()

    def flaky(file, *arguments):
        if (isinstance(file, int) or Path(file).parent == folder) and when(next(calls)):
            raise OSError(code, os.strerror(code), str(file))
        return real(file, *arguments)

    monkeypatch.setattr(owner, name, flaky)


@pytest.mark.parametrize("code", [errno.EACCES, errno.EBUSY])
def test_a_file_that_is_held_briefly_is_saved(path, monkeypatch, code):
    fail(monkeypatch, os, "replace", path.parent, lambda call: call % 3 < 2, code)
    assert run(path) == run(None)
    assert replicates_done(path) == 300
    assert list(path.parent.iterdir()) == [path]


def test_a_file_that_is_held_briefly_is_read(path, monkeypatch):
    expected = run(path)
    fail(monkeypatch, Path, "read_bytes", path.parent, lambda call: call < 2)
    assert run(path) == expected


def test_a_folder_that_cannot_sync_is_used(path, monkeypatch):
    fail(monkeypatch, os, "fsync", path.parent, lambda call: True, errno.EINVAL)
    run(path)
    assert replicates_done(path) == 300


@pytest.mark.parametrize(("name", "code"), [("replace", errno.EACCES), ("fsync", errno.ENOSPC)])
def test_a_lasting_fault_warns_and_the_study_finishes(path, monkeypatch, name, code):
    fail(monkeypatch, os, name, path.parent, lambda call: call >= 2, code)
    fail(monkeypatch, os, "unlink", path.parent, lambda call: True)
    with pytest.warns(RuntimeWarning, match=r"not saved.*study\.npz'"):
        assert run(path) == run(None)
    assert replicates_done(path) == 100


def test_a_path_that_cannot_be_written_is_named(path, monkeypatch):
    with pytest.raises(FileNotFoundError, match=r"absent' does not exist.*study\.npz'$"):
        run(path.parent / "absent" / "study.npz")
    fail(monkeypatch, os, "replace", path.parent, lambda call: True)
    with pytest.raises(PermissionError, match=r"study\.npz'$"):
        run(path)
    assert list(path.parent.iterdir()) == []


def test_a_tilde_is_the_home_folder(path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(path.parent))
    run("~/study.npz")
    assert replicates_done(path) == 300


def test_a_released_study_of_a_thermal_law_resumes(path):
    """Release 0.1.0 saved the file after 200 of the 300 replicates."""
    shutil.copy(ROOT / "tests" / "reference" / "checkpoint_v1_arrhenius.npz", path)
    assert replicates_done(path) == 200
    design = rj.ConstantStress(rj.TypeII(5, 3), {"kelvin": [333.0, 373.0]})

    def truth(**unit):
        return rj.Weibull(2.0, rj.Arrhenius("kelvin", intercept=-15.0, energy=0.7, **unit))

    assert run(path, truth(), design) == pytest.approx(run(None, truth(), design), rel=1e-12)
    with pytest.raises(ValueError, match="different study"):
        run(path, truth(unit="fahrenheit"), design)
