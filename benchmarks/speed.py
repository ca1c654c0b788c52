"""Speed and memory beside the peers, as a Markdown table: `python -m benchmarks.speed [case ...]`.

It needs the `bench` extra, a C compiler, and Linux for peak memory. R is used if it is there.
"""

import argparse
import os
import platform
from importlib import metadata

import jax

import reliajax as rj
from benchmarks import fits, inference, processes
from benchmarks.timing import HEADER

CASES = {
    case.__name__: case
    for case in (
        fits.weibull,
        fits.common_families,
        fits.research_families,
        fits.single_fits,
        processes.many_rows,
        processes.cold_start,
        processes.many_lengths,
        inference.exact_study,
        inference.bootstrap,
        processes.study_memory,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    names = parser.parse_args().cases or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"unknown cases: {', '.join(unknown)}")
    rj.enable_x64()
    packages = ("jax", "scipy", "lifelines", "surpyval", "reliability")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    machine = f"{jax.devices()[0].device_kind}, {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}; {versions}\n")
    print("|", " | ".join(HEADER), "|\n|" + " --- |" * len(HEADER))
    for name in names:
        for row in CASES[name]():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
