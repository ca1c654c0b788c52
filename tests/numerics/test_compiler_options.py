"""Compiler options under a version of XLA that lacks some of them."""

import jax.numpy as jnp

from reliajax._runtime import compile as _compile
from reliajax._runtime.compile import Workload, compiled, compiler_options


def test_an_unknown_option_is_dropped_alone(monkeypatch):
    options = {"xla_no_such_option": True, "xla_backend_optimization_level": 0}
    monkeypatch.setitem(_compile._OPTIONS, Workload.TINY, options)
    monkeypatch.setattr("jax.default_backend", lambda: "cpu")
    assert compiler_options(Workload.TINY) == {"xla_backend_optimization_level": 0}
    assert compiled(jnp.negative, Workload.TINY)(2.0) == -2.0
