"""Chaturvedi and Kumar (2022) on Kumaraswamy-G laws under censoring. `--quick` runs a part.

Chapter 3 of Chaturvedi's thesis is this paper with some more tables, which are here too. The
paper's α is our b, and its β is our a.
"""

from functools import partial

import chaturvedi_tables as tables
import numpy as np
from published import Report, run

import reliajax as rj

PRINTED = tables.read("kumar_paper.txt")
law = partial(rj.Kumaraswamy, 2.0)


def model(truth):
    return rj.Kumaraswamy(a=truth.a)


def type_ii(report, quick):
    titles = "Table 1, q = 1; thesis 3.1, 3.2", "Table 1, q = 2", "Table 2"
    rates, squares, lives = (PRINTED[title] for title in titles)
    pairs = PRINTED["Table 3; thesis 3.5, 3.6"]
    if quick:
        rates, squares = (each.where(lambda *key: key == (0.5, 20)) for each in (rates, squares))
        lives = lives.where(lambda t, r: r == 20)
        pairs = pairs.where(lambda first, second, r, s: r == 10 and second != 2)

    times = lives.values("t")
    quantities = {"α": rj.Parameter("b"), "α²": rj.Parameter("b", power=2)}
    quantities["R"] = rj.Reliability(np.array(times))
    truths = {beta: rj.Kumaraswamy(float(beta), 2.0) for beta in rates.values("β")}
    designs = {r: rj.TypeII(50, r) for r in rates.values("r")}
    grid = tables.simulate(model, truths, designs, quantities)
    tables.compare(report, rates, lambda beta, r: (grid[beta, r], "α"))
    tables.compare(report, squares, lambda beta, r: (grid[beta, r], "α²"))
    tables.compare(report, lives, lambda t, r: (grid[0.5, r], "R", times.index(t)))
    tables.stress_strength(report, pairs, model, law)
    if not quick:
        for title in ("Thesis 3.3", "Thesis 3.4"):
            tables.reliability(report, PRINTED[title], model, law(0.5), partial(rj.TypeII, 50))


def replacement(report):
    # The texts say α = 2 and β = 0.9; these truths have the tables' true values of R. In the
    # thesis's table, the first three rows have the variances of n = 100, and the others of 50.
    thesis = PRINTED["Thesis 3.7"]
    for table, truth, n in [
        (PRINTED["Table 4"], rj.Kumaraswamy(0.5, 2.0), 100),
        (thesis.where(lambda t, end: t < 0.7), law(0.5), 100),
        (thesis.where(lambda t, end: t > 0.7), law(0.5), 50),
    ]:
        design = partial(rj.Bartholomew, n, capacity=800)
        tables.reliability(report, table, model, truth, design, tables.NOT_POISSON)
    table = PRINTED["Tables 5, 6; thesis 3.8, 3.9"]
    tables.stress_strength(report, table, model, law, tables.NOT_POISSON)


def air_conditioning(report, quick):
    report.section("Section 5: air conditioning of two aircraft")
    # The failures kept; the complete fit (a, b); its KS test; the censored fit and its R(0.8).
    printed = {
        "7914": (16, "0.6022 1.0728", "0.18226 0.4026", "0.6659 1.272 0.1081"),
        "7913": (20, "0.6658 1.042", "0.1289 0.7604", "0.8128 1.4677 0.127"),
    }
    reason, fitted = "the printed Type II fits are not the maxima", []
    for plane, (r, complete, test, censored) in printed.items():
        hours = np.sort(rj.datasets.load("air_conditioning")[plane].lower)
        times = hours / (hours[-1] + 1)
        tables.add_all(report, plane, rj.fit(rj.Kumaraswamy(), times).params, complete)
        if not quick:  # the paper's test uses its rounded estimates
            rounded = rj.Kumaraswamy(*map(float, complete.split()))
            tables.add_all(report, plane, tables.ks_test(rounded, times), test)

        fit = rj.fit(rj.Kumaraswamy(), rj.LifeData.type_ii(times[:r], n=len(times)))
        ours = fit.params | {"R(0.8)": fit.dist.sf(0.8)}
        tables.add_all(report, f"{plane}, r = {r}", ours, censored, reason)
        fitted.append(fit.dist)
    if not quick:
        report.add("P, Type II fits", rj.stress_strength(*fitted), "0.5847", unsound=reason)


def main(quick: bool = False) -> Report:
    rj.enable_x64()
    report = Report()
    type_ii(report, quick)
    if not quick:
        replacement(report)
    air_conditioning(report, quick)
    return report


if __name__ == "__main__":
    run(main)
