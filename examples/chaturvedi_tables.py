"""What the three Chaturvedi works share: their printed tables, and exact inference simulated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import jax
import numpy as np
from published import Figure, Report
from scipy.special import kolmogorov

import reliajax as rj

REPLICATES = 10_000
# Under Bartholomew's scheme the counts are Poisson, and sums over that law give our figures.
NOT_POISSON = "the table's failure counts were not Poisson"


@dataclass(frozen=True)
class Table:
    title: str
    keys: list[str]
    rows: dict[tuple, dict[str, str]]  # each setting's printed figures, by column

    def values(self, *keys: str) -> list:
        """The distinct values of a key, or of a tuple of keys."""
        found = (tuple(row[self.keys.index(key)] for key in keys) for row in self.rows)
        return [value if len(keys) > 1 else value[0] for value in dict.fromkeys(found)]

    def where(self, keep: Callable[..., bool]) -> "Table":
        return replace(self, rows={key: row for key, row in self.rows.items() if keep(*key)})

    def label(self, setting: tuple) -> str:
        return " ".join(f"{key}={value}" for key, value in zip(self.keys, setting, strict=True))


def read(name: str) -> dict[str, Table]:
    """The tables of a file: each is a [title], a line "keys | columns", and rows like that line."""
    text, tables = (Path(__file__).parent / "tables" / name).read_text("utf-8"), {}
    for block in text.split("\n[")[1:]:
        title, *lines = (line for line in block.splitlines() if line and line[0] != "#")
        (keys, columns), *rows = ([half.split() for half in line.split("|")] for line in lines)
        table = tables[title[:-1]] = Table(title[:-1], keys, {})
        for setting, figures in rows:
            row = {c: figure for c, figure in zip(columns, figures, strict=True) if figure != "-"}
            table.rows[tuple(float(x) if "." in x else int(x) for x in setting)] = row
    return tables


def simulate(model, truths, designs, quantities, umvue="umvue", intervals=True):
    """Study each quantity's UMVUE, MLE and exact interval. `model` is a function of the truth."""

    def analyse(key, data, truth):
        exact, results = rj.exact(model(truth), data), {}
        for name, quantity in quantities.items():
            results[f"{name} UMVUE"] = exact.estimate(quantity, method=umvue)
            results[f"{name} MLE"] = exact.estimate(quantity, method="mle")
            if intervals:
                results[f"{name} interval"] = exact.interval(quantity)
        return results

    kinds = ("UMVUE", "MLE", "interval") if intervals else ("UMVUE", "MLE")
    target = {f"{name} {kind}": q for name, q in quantities.items() for kind in kinds}
    options = {"target": target, "replicates": REPLICATES, "pass_truth": True, "progress": False}
    return rj.study_grid(jax.random.key(0), truths, designs, analyse, **options)


def measured(study, name, measure, theirs=1000):
    """A study's measure, and the error of its difference from that of `theirs` replicates."""
    summary, ratio = study[name], study.replicates / theirs
    if measure in ("lower", "upper"):  # of the 95% interval of their mean
        mean, error = measured(study, name, "mean", theirs)
        half = 1.96 * summary.mean_se * math.sqrt(ratio)
        return (mean + half if measure == "upper" else mean - half), error
    return getattr(summary, measure), getattr(summary, f"{measure}_se") * math.sqrt(1 + ratio)


def add(report: Report, label, ours, printed, error=0.0, fault=""):
    """Add a figure. A fault of its row or column is named only where it shows."""
    agrees = Figure(label, float(ours), printed, float(error)).agrees
    report.add(label, ours, printed, error, "" if agrees else fault)


def compare(report: Report, table: Table, cell, fault="", theirs=1000):
    """Compare a table whose columns are "method.measure" with the studies that redo it.

    `cell(*setting)` gives a row's study, its quantity's name and, for an array, its index.
    `fault` is what is known to be wrong in print, or a function of (column, *setting) that says.
    """
    report.section(table.title)
    for setting, row in table.rows.items():
        study, name, *index = cell(*setting)
        for column, printed in row.items():
            kind, measure = column.split(".")
            both = measured(study, f"{name} {kind}", measure, theirs)
            value, error = (np.asarray(each)[tuple(index)] for each in both)
            reason = fault(column, *setting) if callable(fault) else fault
            add(report, f"{table.label(setting)}: {kind} {measure}", value, printed, error, reason)


def reliability(report: Report, table: Table, model, truth, design, fault=""):
    """A table of R(t), by t and by the argument of `design`."""
    times, designs = table.values("t"), {x: design(x) for x in table.values(table.keys[1])}
    intervals = any("interval.length" in row for row in table.rows.values())
    quantities = {"R": rj.Reliability(np.array(times))}
    grid = simulate(model, {"life": truth}, designs, quantities, intervals=intervals)
    compare(report, table, lambda t, x: (grid["life", x], "R", times.index(t)), fault)


def stress_strength(report: Report, table: Table, model, law, fault=""):
    """A table of P by two rates, and then by (r, r′) or, with replacement, by (n, m, t₀)."""
    truths = {rates: tuple(law(float(x)) for x in rates) for rates in table.values(*table.keys[:2])}
    replacing = "t₀" in table.keys

    def design(first, second, end=None):
        if not replacing:  # the totals' laws are free of n and m
            return rj.TypeII(50, first), rj.TypeII(50, second)
        # One capacity for every truth, so that they share a compilation.
        most = max(first, second) * float(law(float(max(map(max, truths)))).cumhazard(end))
        room = 256 * math.ceil((most + 7 * most**0.5) / 256)
        return rj.Bartholomew(first, end, capacity=room), rj.Bartholomew(second, end, capacity=room)

    designs = {sizes: design(*sizes) for sizes in table.values(*table.keys[2:])}
    # Concrete known parameters let `rj.exact` use P's closed forms, and traced ones do not.
    pair, quantities = (model(law(1.0)),) * 2, {"P": rj.StressStrength()}
    grid = simulate(lambda _: pair, truths, designs, quantities, "approximate-umvue", not replacing)
    compare(report, table, lambda *setting: (grid[setting[:2], setting[2:]], "P"), fault)


def add_all(report: Report, label, ours: dict, printed: str, unsound=""):
    """Compare named figures with printed ones, in order."""
    for (name, value), figure in zip(ours.items(), printed.split(), strict=True):
        report.add(f"{label}: {name}", value, figure, unsound=unsound)


def ks_test(dist, times, exact=False) -> dict:
    """The distance and its p-value: the large-sample one, unless the work uses the exact one."""
    test = rj.goodness_of_fit(dist, "ks", data=times, pvalue="textbook")
    limit = kolmogorov(math.sqrt(len(times)) * float(test.statistic))
    return {"KS distance": test.statistic, "KS p-value": test.pvalue if exact else limit}
