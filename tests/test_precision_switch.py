"""Work done in float32 leaves no mark on later work in float64."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats

import reliajax as rj

# In a process of its own, as the switch discards the compiled code that other tests share.
CLOSED_OVER = """
import jax, reliajax as rj
data, law = rj.LifeData.complete([61.1, 95.3, 124.7]), rj.Weibull(1.7, 100.1)
both = jax.jit(lambda x: (rj.loglik(rj.Weibull(x, 100.0), data), law.sf(x)))
both(1.5)
rj.enable_x64()
print(*map(float, both(1.5)))
"""


@pytest.mark.slow
def test_data_and_laws_that_a_function_closes_over():
    run = subprocess.run([sys.executable, "-c", CLOSED_OVER], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    expected = [
        stats.weibull_min.logpdf([61.1, 95.3, 124.7], 1.5, scale=100.0).sum(),
        stats.weibull_min.sf(1.5, 1.7, scale=100.1),
    ]
    np.testing.assert_allclose(list(map(float, run.stdout.split())), expected, rtol=1e-13)


@pytest.mark.filterwarnings("error")
def test_the_library_s_own_tables():
    times = np.array([1.0, 2.2, 3.1, 4.7, 9.0])
    found = {}
    for x64 in (False, True):
        with jax.enable_x64(x64):
            fit = rj.fit(rj.Exponential(), times)
            found[x64] = rj.goodness_of_fit(fit, "cvm", pvalue="textbook").pvalue
    assert [p.dtype for p in found.values()] == [np.float32, np.float64]
    np.testing.assert_allclose(*found.values(), rtol=1e-3)
