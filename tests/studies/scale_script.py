"""A small study in a process of its own: `scale_script.py '{"devices": 3}'` prints its result."""

import json
import sys

import jax

import reliajax as rj


def analyse(key, data):
    return {"rate": rj.fit(rj.Exponential(), data).interval("rate"), "u": jax.random.uniform(key)}


def run(**options):
    options = {"target": "rate", "replicates": 1003, "chunk_size": 50} | options
    result = rj.study(jax.random.key(3), rj.Exponential(0.5), rj.TypeI(6, 1.0), analyse, **options)
    rate = result["rate"]
    return [rate.bias, rate.mse_se, rate.coverage, float(rate.failed), result["u"].mean]


if __name__ == "__main__":
    options = json.loads(sys.argv[1])
    rj.enable_x64()
    jax.config.update("jax_num_cpu_devices", options.pop("devices", 1))
    if "port" in options:
        # With a warm disk cache, two processes of JAX 0.12.1 hang as they exchange results.
        jax.config.update("jax_enable_compilation_cache", False)
        address = f"127.0.0.1:{options.pop('port')}"
        jax.distributed.initialize(
            address, 2, options.pop("process"), coordinator_bind_address=address
        )
    print(json.dumps(run(**options)))
