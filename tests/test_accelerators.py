"""Every kernel lowers for CUDA and TPU, and none calls back to the host."""

import re

import jax
import numpy as np
import pytest

import reliajax as rj
from reliajax._simulation.replicate import Experiment
from reliajax._simulation.runner import Runner

KEY = jax.random.key(0)
TIMES = np.linspace(1.0, 9.0, 24).reshape(2, 12)
PRIOR = {"lam": rj.Gamma(2.0, 1.0), "beta": rj.LogUniform()}


def fit(key, times):
    batch = rj.fit(rj.Weibull(), times)
    return batch.stderr, batch.interval(rj.Quantile(0.1), method="profile")


def exact(key, times):
    result = rj.exact((rj.Exponential(), rj.Exponential()), (times[0], times[1]))
    return result.estimate(rj.StressStrength(), method="umvue"), result.interval(
        rj.StressStrength()
    )


def bootstrap(key, times):
    return rj.bootstrap(key, rj.fit(rj.Weibull(), times[0]), 200).interval("shape", method="bca")


def bayes(key, times):
    return rj.bayes(rj.Chen(), times[0], PRIOR, method="gibbs", key=key).interval("beta")


def assert_lowers(kernel, *arguments):
    exported = jax.export.export(kernel, platforms=("cuda", "tpu"))(*arguments)
    assert exported.platforms == ("cuda", "tpu")
    program = exported.mlir_module()
    assert "stablehlo." in program
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|infeed|outfeed)", program)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [fit, exact, bootstrap, bayes])
def test_inference(kernel):
    with jax.enable_x64(False):
        assert_lowers(
            jax.jit(lambda *a: jax.tree.leaves(kernel(*a))), KEY, TIMES.astype(np.float32)
        )


@pytest.mark.slow
def test_a_study():
    def analyse(key, data):
        return rj.fit(rj.Weibull(), data).interval("shape")

    plan = Experiment(KEY, rj.Weibull(2.0, 1.0), (rj.TypeII(20, 10),), analyse, False, 4096)
    runner = Runner(plan, chunk_size=4096)
    assert_lowers(runner.kernel, np.uint32(0), runner.arguments)
