"""Studies across devices and processes, and their checkpoints."""

import ipaddress
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import reliajax as rj
from tests.studies import scale_script
from tests.support import ROOT

# Without proxies, so that the processes talk to each other on loopback alone.
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}


def start(**options):
    command = [sys.executable, scale_script.__file__, json.dumps(options)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT)


def results(*processes):
    try:
        outputs = [process.communicate(timeout=400)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes)
    return [json.loads(output.splitlines()[-1]) for output in outputs]


@pytest.mark.slow
def test_three_devices_give_the_same_result():
    (spread,) = results(start(devices=3, chunk_size=32))
    np.testing.assert_allclose(spread, scale_script.run(), rtol=1e-10)


@pytest.mark.slow
def test_two_processes_give_the_same_result(tmp_path):
    if not ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback:
        pytest.skip(
            "JAX's CPU collectives listen on the host name's address, which is not loopback"
        )
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    path = str(tmp_path / "study.npz")
    both = results(*(start(port=port, process=index, checkpoint=path) for index in range(2)))
    np.testing.assert_allclose(both, [scale_script.run()] * 2, rtol=1e-10)
    assert scale_script.run(checkpoint=path) == both[0]


def replicates_done(path):
    with np.load(path, allow_pickle=False) as file:
        return json.loads(str(file["header"]))["done"]


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_result(tmp_path):
    path, replicates = tmp_path / "study.npz", 200_000
    process = start(replicates=replicates, checkpoint=str(path), checkpoint_seconds=0)
    try:
        # Reading while it is rewritten again and again also shows that writes are atomic.
        while process.poll() is None and not (path.exists() and replicates_done(path) > 2000):
            time.sleep(0.005)
    finally:
        process.kill()
        process.communicate()
    assert 0 < replicates_done(path) < replicates
    resumed = scale_script.run(replicates=replicates, checkpoint=path)
    assert resumed == scale_script.run(replicates=replicates)
    assert replicates_done(path) == replicates


def first_failure(key, data):
    return {"first": data.lower[0], "test": rj.Test(data.lower[0], jax.random.uniform(key))}


def small_study(path, key=0, rate=1.0, n=5, analyse=first_failure, **options):
    options = {"replicates": 300, "chunk_size": 100, "target": 0.2, "keep": True} | options
    truth, design = rj.Exponential(rate), rj.TypeII(n, 3)
    return rj.study(jax.random.key(key), truth, design, analyse, checkpoint=path, **options)


@pytest.fixture
def saved(tmp_path):
    """A version 1 file, saved after 200 of the 300 replicates of `small_study`."""
    return Path(shutil.copy(ROOT / "tests" / "reference" / "checkpoint_v1.npz", tmp_path))


def test_a_version_1_file_resumes(saved):
    assert replicates_done(saved) == 200
    resumed, fresh = small_study(saved, chunk_size=64), small_study(None)
    np.testing.assert_allclose(resumed["first"].values, fresh["first"].values, rtol=1e-12)
    assert resumed["first"].mse_se == pytest.approx(fresh["first"].mse_se, rel=1e-12)
    assert resumed["test"].rejection == pytest.approx(fresh["test"].rejection, rel=1e-12)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"key": 1}, "key"),
        ({"rate": 1.0000001}, "truth"),
        ({"n": 6}, "design"),
        ({"replicates": 301}, "replicates"),
        ({"target": 0.3}, "target"),
        ({"alpha": 0.1}, "alpha"),
        ({"keep": False}, "keep"),
        ({"analyse": lambda k, d: first_failure(k, d) | {"first": d.lower[1]}}, "analyse"),
    ],
)
def test_the_checkpoint_of_another_study_is_refused_and_kept(saved, change, named):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match=f"different study.*{named}"):
        small_study(saved, **change)
    assert saved.read_bytes() == before


def test_a_damaged_checkpoint_is_refused_and_kept(saved):
    good = saved.read_bytes()
    with np.load(saved) as file:
        arrays = dict(file)
    middle = good.index(arrays["kept/0/estimate"][100:].tobytes())
    flipped = good[:middle] + bytes([good[middle] ^ 1]) + good[middle + 1 :]
    np.savez(saved, **arrays | {"total/0/mean/mean": np.float64(7)})
    for content in (b"", good[:-40], flipped, b"time\n1\n", saved.read_bytes()):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            small_study(saved)
        assert saved.read_bytes() == content


def test_a_newer_format_is_refused(saved):
    header = {"format": "reliajax study checkpoint", "version": 99}
    np.savez(saved, header=np.array(json.dumps(header)))
    with pytest.raises(ValueError, match="version 99"):
        small_study(saved)
