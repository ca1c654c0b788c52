"""Chaturvedi and Vyas on the three-parameter Burr law under censoring. `--quick` runs a part."""

from functools import partial

import chaturvedi_tables as tables
import numpy as np
from published import Report, run

import reliajax as rj

PRINTED = tables.read("burr_paper.txt")


def burr(c, alpha, k=None):
    """The paper's α is scale^c."""
    return rj.BurrXII(c=c, k=k, scale=alpha ** (1 / c))


def model(truth):
    return rj.BurrXII(c=truth.c, scale=truth.scale)


def one_sample(report, title, design, quick=False, fault=""):
    quantities = {"k": rj.Parameter("k"), "R(0.75)": rj.Reliability(0.75)}
    settings = list(PRINTED[f"{title}: k"].rows)[: 1 if quick else None]
    truths, designs = {"life": burr(2.0, 3.0, k=1.0)}, {key: design(*key) for key in settings}
    grid = tables.simulate(model, truths, designs, quantities, intervals=False)
    for name in quantities:
        table = PRINTED[f"{title}: {name}"].where(lambda *key: key in settings)
        tables.compare(report, table, lambda *key, q=name: (grid["life", key], q), fault, 10_000)


def single_samples(report):
    """Each design of Tables 5 and 6 has one sample, which is not listed.

    Its total, or its count of failures, decides every estimate. We read that off the last
    printed MLE, which is therefore no test, and redo the other figures.
    """
    truth = burr(2.0, 3.0, k=1.0)
    for table in (PRINTED["Table 5"], PRINTED["Table 6"]):
        report.section(
            f"{table.title}: estimates of R(t) from one sample, and their squared errors"
        )
        for n, stop in table.values(*table.keys[:2]):
            rows = {key[2]: row for key, row in table.rows.items() if key[:2] == (n, stop)}
            last = max(rows)

            def estimates(mle, n=n, stop=stop, times=np.array(list(rows), float)):  # noqa: B008
                k = -np.log(mle) / truth.cumhazard(times[-1])
                if isinstance(stop, int):  # r equal times, with the total r/k
                    time = truth.isf(np.exp(-stop / k / n))
                    data = rj.LifeData.type_ii(np.full(stop, time), n=n)
                else:
                    count = round(float(k * n * truth.cumhazard(stop)))
                    data = rj.LifeData.bartholomew(np.ones(count), n=n, end=stop)
                exact, q = rj.exact(model(truth), data), rj.Reliability(times)
                values = np.array([exact.estimate(q, method=m) for m in ("umvue", "mle")])
                return np.concatenate([values, (values - q(truth)) ** 2]).T

            mle = float(rows[last]["MLE"])
            ours = estimates(mle)
            errors = abs(estimates(mle + 1e-4 / 12**0.5) - ours)  # that figure's rounding error
            for (t, row), values, error in zip(rows.items(), ours, errors, strict=True):
                for (column, printed), value, se in zip(row.items(), values, error, strict=True):
                    swapped = (n, stop, column) == (50, 4.5, "UMVUE.square") and t in (6, 7)
                    fault = "the rows t = 6 and 7 are swapped" if swapped else ""
                    label = f"{table.label((n, stop, t))}: {column.replace('.', ' ')}"
                    if (t, column) != (last, "MLE"):
                        report.add(label, value, printed, se, fault)


def two_samples(report):
    report.section("Section 6: P(X > Y) = 0.5")
    truths = {"equal": (burr(2.5, 3.0, k=1.0),) * 2}
    designs = {
        "Type II": (rj.TypeII(30, 19), rj.TypeII(40, 30)),
        "replacement": (rj.Bartholomew(30, 3.5), rj.Bartholomew(40, 4.0)),
    }
    printed = {"Type II": ("0.497046", "0.494745"), "replacement": ("0.499922", "0.50112")}
    pair, quantities = (burr(2.5, 3.0),) * 2, {"P": rj.StressStrength()}
    grid = tables.simulate(lambda _: pair, truths, designs, quantities, "approximate-umvue", False)
    for name, figures in printed.items():
        for kind, figure in zip(("UMVUE", "MLE"), figures, strict=True):
            value, error = tables.measured(grid["equal", name], f"P {kind}", "mean")
            report.add(f"{name}: {kind} mean", value, figure, error)


def tests(report):
    report.section("Section 6: critical values at 5%")

    def sample(n, r):  # a critical region depends on the design, and not on the times
        return rj.LifeData.type_ii(np.linspace(0.1, 2.0, r), n=n)

    exact = rj.exact(burr(2.0, 3.0), sample(50, 35))
    region = exact.critical_region("k", 1.0)
    report.add("k = 1: lower", region.lower, "24.3788")
    report.add("k = 1: upper", region.upper, "47.5116")
    report.add("k ≤ 1", exact.critical_region("k", 1.0, alternative="greater").lower, "25.8696")
    # Our statistic is the second total over the first, and the paper's is its inverse.
    pair = rj.exact((burr(2.5, 3.0),) * 2, (sample(30, 19), sample(40, 30)))
    region = pair.critical_region(rj.StressStrength(), 0.5)
    report.add("P = 0.5: lower", 1 / region.upper, "0.3472")
    report.add("P = 0.5: upper", 1 / region.lower, "1.1119")


def floods(report):
    report.section("Section 6: Susquehanna floods")
    data = rj.datasets.load("susquehanna_floods")
    fit = rj.fit(rj.BurrXII(), data)
    c, k, scale = (fit.params[name] for name in ("c", "k", "scale"))
    reason = "the printed values are far from the maximum"
    report.add("k", k, "0.142", unsound=reason)
    report.add("c", c, "6.434", unsound=reason)
    report.add("α", scale**c, "1350.844", unsound=reason)
    report.show("log-likelihood at our estimates", fit.loglik)
    report.show("log-likelihood at the printed ones", rj.loglik(burr(6.434, 1350.844, 0.142), data))
    return fit


def censored_floods(report, fit):
    report.section("Tables 3 and 4: the floods censored, with our c and α taken as known")
    times, q = np.sort(rj.datasets.load("susquehanna_floods").lower), rj.Reliability(0.5)
    samples = {
        "r = 15": rj.LifeData.type_ii(times[:15], n=20),
        # The floods hold no replacements, so this sample's estimates mean little.
        "t₀ = 5": rj.LifeData.bartholomew(times, n=20, end=5.0),
    }
    printed = {
        "r = 15": "0.999466 0.100231 0.999623 2.471063e-8 0.093549 0.999648 3.324842e-8",
        "t₀ = 5": "0.999465 0.092043 0.970877 8.172771e-4 0.092043 0.970852 8.187055e-4",
    }
    reason = "rests on R(0.5) = 0.9995, yet 3 of the 20 floods exceed 0.5"
    for label, sample in samples.items():
        exact, ours = rj.exact(model(fit.dist), sample), {"fitted R(0.5)": q(fit.dist)}
        for method in ("mle", "umvue"):
            estimate, name = exact.estimate(q, method=method), method.upper()
            ours[f"{name} of k"] = exact.estimate("k", method=method)
            ours[f"{name} of R(0.5)"] = estimate
            ours[f"{name}'s squared error"] = (estimate - q(fit.dist)) ** 2
        tables.add_all(report, label, ours, printed[label], reason)


def main(quick: bool = False) -> Report:
    rj.enable_x64()
    report = Report()
    one_sample(report, "Tables 1, 7", rj.TypeII, quick)
    if not quick:
        fault = "no unit was replaced; the MLE is miscomputed"
        one_sample(report, "Tables 2, 8", partial(rj.Bartholomew, capacity=256), fault=fault)
        single_samples(report)
        two_samples(report)
    tests(report)
    fit = floods(report)
    if not quick:
        censored_floods(report, fit)
    return report


if __name__ == "__main__":
    run(main)
