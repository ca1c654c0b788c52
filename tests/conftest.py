"""Float64 and a compilation cache for every test."""

import gc
import os
import subprocess
import sys
from pathlib import Path

# Compilation is most of the suite's time, and these cut it to as little as a third.
_QUICK_COMPILE = (
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_backend_optimization_level=0",
    "--xla_cpu_parallel_codegen_split_count=1",
)


def _xla_accepts(*flags: str) -> bool:
    """XLA ends a process that sets a flag it does not know, so another process must try it."""
    environment = os.environ | {"XLA_FLAGS": " ".join(flags), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", "import jax; jax.devices()"]
    return subprocess.run(command, env=environment, capture_output=True).returncode == 0


if "XLA_FLAGS" not in os.environ:
    known = (
        _QUICK_COMPILE if _xla_accepts(*_QUICK_COMPILE) else filter(_xla_accepts, _QUICK_COMPILE)
    )
    os.environ["XLA_FLAGS"] = " ".join(known)
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax  # noqa: E402
import pytest  # noqa: E402

jax.config.update("jax_enable_x64", True)
# Through the environment, so that the scripts which tests start share the cache.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 50, 100)  # tracing makes millions of objects, and few cycles


@pytest.fixture
def optimised_studies(monkeypatch):
    """For a study that takes longer to run as unoptimised code than to compile properly."""
    name = "xla_backend_optimization_level"
    options = {name: 2} if name in os.environ["XLA_FLAGS"] else None
    monkeypatch.setattr("reliajax._simulation.runner.compiler_options", lambda workload: options)


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_code():
    """Each kernel takes several memory maps, and Linux allows a process only 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        jax.clear_caches()
        gc.collect()
