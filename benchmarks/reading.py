"""Time `rj.read` beside `pandas.read_csv`, and measure its memory at the size limit.

    python benchmarks/reading.py            # a million rows, in each style of file
    python benchmarks/reading.py --limit    # files of 100 MiB, in the shapes that cost most

Warm times are medians within one process. A whole process includes starting Python and the
imports, and its peak memory comes from the operating system, so this needs Linux or macOS.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import reliajax as rj

MOST_RATIO, MOST_MIB, LIMIT_BYTES = 10, 2048, 100 * 2**20
# Linux passes a parent's peak on to ru_maxrss in its child, but not to VmHWM.
REPORT_PEAK = """
import resource, sys
if sys.platform == "linux":
    print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**10)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
"""


class Style(NamedTuple):
    name: str
    columns: dict[str, Any]
    lower: np.ndarray  # the right answer
    upper: np.ndarray
    saving: dict[str, Any]  # for DataFrame.to_csv


def styles(rows: int) -> Iterator[Style]:
    rng = np.random.default_rng(0)
    exact = 1000 * rng.weibull(1.5, rows)
    hours, whole = exact.round(2), np.ceil(exact).astype(int)
    failed, count = rng.random(rows) < 0.7, rng.integers(1, 20, rows)
    status = np.where(failed, "Failed", "Suspended")
    ends = hours, np.where(failed, hours, np.inf)
    worded = {"Hours": hours, "Status": status, "Qty": count}
    yield Style("Whole numbers, one column", {"hours": whole}, whole, whole, {})
    yield Style("17 digits, one column", {"hours": exact}, exact, exact, {})
    yield Style("Time, event, count", {"time": hours, "event": 1 * failed, "n": count}, *ends, {})
    yield Style("Status words, CRLF", worded, *ends, {"lineterminator": "\r\n"})
    yield Style("Every cell quoted", worded, *ends, {"quoting": 1})
    yield Style("Semicolons, decimal commas", worded, *ends, {"sep": ";", "decimal": ","})
    yield Style("Spaces", worded, *ends, {"sep": " "})
    yield Style("UTF-16, tabs", worded, *ends, {"sep": "\t", "encoding": "utf-16"})
    serials = [f"SN-{number:010X}" for number in rng.integers(0, 2**40, rows)]
    notes = rng.choice(["", "", "seal leak, replaced", 'worn 5" pipe', "see\nreport"], rows)
    yield Style("Serial numbers, notes", {"Serial": serials, **worded, "Notes": notes}, *ends, {})
    start = whole // 100 * 100
    inspected = {"start": start, "end": np.where(failed, start + 100, np.nan), "count": count}
    yield Style(
        "Intervals, blank ends", inspected, start, np.where(failed, start + 100, np.inf), {}
    )
    marked = np.char.add(hours.astype(str), np.where(failed, "", "+"))
    yield Style("Times marked with +", {"hours": marked}, *ends, {})


def whole_process(code: str) -> tuple[float, float]:
    """Seconds, and the peak memory in MiB."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code + REPORT_PEAK], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - began, float(done.stdout)


def ours_alone(path: Path, **options: Any) -> tuple[float, float]:
    """With pandas and the other extras made impossible to import."""
    block = "import sys; sys.modules.update(pandas=None, openpyxl=None, pyarrow=None)"
    return whole_process(f"{block}; import reliajax as rj; rj.read({str(path)!r}, **{options})")


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def compare(path: Path, rows: int, repeats: int, clock: Callable[[], float], cold: bool) -> None:
    titles = ["File", "MB", "rj.read", "pandas", "Ratio", f"≤ {MOST_RATIO}×"]
    titles += ["Whole process", "pandas's"] * cold
    print(f"| {' | '.join(titles)} |\n|{' --- |' * len(titles)}")
    for style in styles(rows):
        pd.DataFrame(style.columns).to_csv(path, index=False, **style.saving)
        options = {k: v for k, v in style.saving.items() if k in ("sep", "decimal", "encoding")}
        seconds = []
        for _ in range(repeats + 1):  # in turn, so that both meet the same load
            began = clock()
            data = rj.read(path)
            between = clock()
            pd.read_csv(path, **options)
            seconds.append((between - began, clock() - between))
        np.testing.assert_array_equal([data.lower, data.upper], [style.lower, style.upper])
        ours, theirs = map(statistics.median, zip(*seconds[1:], strict=True))
        row = [style.name, f"{path.stat().st_size / 1e6:.0f}", f"{ours:.2f} s", f"{theirs:.2f} s"]
        row += [f"{ours / theirs:.1f}×", verdict(ours <= MOST_RATIO * theirs)]
        if cold:
            peer = whole_process(f"import pandas; pandas.read_csv({str(path)!r}, **{options})")
            row += ["{:.1f} s, {:.0f} MiB".format(*cost) for cost in (ours_alone(path), peer)]
        print(f"| {' | '.join(row)} |", flush=True)


def at_the_limit(path: Path) -> None:
    names = ",".join(f"x{i}" for i in range(2000))
    shapes: dict[str, tuple[str, str, dict[str, Any]]] = {
        "Time, state, count": ("time,state,count\n", "1234.56,F,1\n987.5,S,12\n", {}),
        "One digit a row": ("time\n", "1\n", {}),
        "Three columns, two left out": ("lower,upper,entry\n1,2\n", "1\n", {}),
        "Removals": ("time,removed\n", "1,1\n", {"removed": "removed"}),
        "A list on one line": ("", "1,2+,", {}),
        "2,000 columns": (f"time,{names}\n", "5" + ",7" * 2000 + "\n", {"time": 0, "count": False}),
        "Quoted notes": ("time,state,note\n", '1,F,"a,""\nb"\n', {}),
        "Blank lines": ("time\n5\n", "\n", {}),
    }
    print(f"| File of 100 MiB | Whole process | Peak memory | < {MOST_MIB} MiB |\n|{' --- |' * 4}")
    for name, (header, row, options) in shapes.items():
        path.write_text(header + row * ((LIMIT_BYTES - len(header)) // len(row)), newline="")
        seconds, peak = ours_alone(path, **options)
        print(
            f"| {name} | {seconds:.0f} s | {peak:.0f} MiB | {verdict(peak < MOST_MIB)} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cpu", action="store_true", help="warm CPU times only, on a busy machine")
    parser.add_argument("--limit", action="store_true", help="measure files at the size limit")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "life.csv"
        if arguments.limit:
            at_the_limit(path)
        else:
            clock = time.process_time if arguments.cpu else time.perf_counter
            compare(path, arguments.rows, arguments.repeats, clock, cold=not arguments.cpu)


if __name__ == "__main__":
    main()
