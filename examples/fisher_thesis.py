"""Fisher's thesis on s-out-of-k reliability under random removals. `--quick` runs a part.

The printed simulation tables are in tables/fisher_*.csv. There the strength's α is 4, `stress` is
the stress's α, and each later column is a method and one of its measures.
"""

import csv
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from published import Report, run
from scipy.optimize import brentq

import reliajax as rj

THEIRS = 2500  # the thesis says 10,000, but its Wald coverages are all multiples of 1/2500
PRIOR = {"0.alpha": rj.LogUniform(), "1.alpha": rj.LogUniform()}  # the thesis states none
LINEX = rj.LinexLoss(1.0)  # nor this constant
SIZES, STRESSES = (10, 15, 25, 35), (2.0, 4.0, 6.0, 8.0)
SYSTEMS = {3: rj.StressStrength(1, 3), 4: rj.StressStrength(2, 4)}
R0 = {3: (0.50, 0.70, 0.80, 0.85), 4: (0.35, 0.55, 0.65, 0.75)}  # Table 5.7's, by the stress
TRUE_VALUES = {  # by k and the two α
    (3, (4, 4, 4, 4), STRESSES): "0.5429 0.7500 0.8476 0.9000",
    (4, (4, 4, 4, 4), STRESSES): "0.3905 0.6000 0.7229 0.8000",
    (3, (18, 12, 6, 1), (5, 5, 5, 5)): "0.3711 0.4871 0.6987 0.9821",
    (4, (18, 12, 6, 1), (5, 5, 5, 5)): "0.2485 0.3419 0.5428 0.9524",
}
UNSOUND = {  # by the end of a method's name; the first that fits
    ("generalized", "GCI"): "not what the pivot's F law gives",
    ("bootstrap",): "not what the refits' F law gives",
    ("PBCI", "BTCI"): "nearly the ACI's figure; not the refits' F law",
    ("SE", "LINEX", "Lindley"): "part (a)'s figure for another method",
    ("MCMC",): "nearly all these figures are repeated from parts (a) and (c)",
    ("BCI", "HPDI"): "part (c)'s figure for another method",
    ("R0",): "no error rate: the null is false here",
    ("test",): "not what the F law of the estimates gives",
}


def pair(strength=None, stress=None, lam=3.0):
    return tuple(rj.InvertedExponentiatedRayleigh(alpha, lam) for alpha in (strength, stress))


def with_bounds(**intervals):
    """Each bound as an estimate too, so that a study gives its mean."""
    ends = [(name, end) for name in intervals for end in ("lower", "upper")]
    return intervals | {f"{name} {end}": getattr(intervals[name], end) for name, end in ends}


def classical(key, data, truth, system):
    # The pivots are distributed as the posterior under 1/α, so neither needs any draws.
    exact, mean = rj.exact(pair(), data), rj.bayes(pair(), data, PRIOR).estimate(system)
    wald = rj.fit(pair(), data).interval(system, link="identity")
    estimates = {"MLE": exact.estimate(system, method="mle"), "UMVUE": exact.estimate(system)}
    return estimates | {"generalized": mean} | with_bounds(ACI=wald, GCI=exact.interval(system))


def bayesian(key, data, truth, system):
    results = {}
    for suffix, method in {"": "conjugate", "-Lindley": "lindley", "-MCMC": "gibbs"}.items():
        posterior = rj.bayes(pair(), data, PRIOR, method=method, key=key, chains=1, draws=1000)
        results[f"SE{suffix}"] = posterior.estimate(system)
        results[f"LINEX{suffix}"] = posterior.estimate(system, LINEX)
    intervals = {"BCI": posterior.interval(system, "central"), "HPDI": posterior.interval(system)}
    for loss in ("SE", "LINEX"):  # the loss does not move an interval
        results |= with_bounds(**{f"{loss}-{name}": each for name, each in intervals.items()})
    return results


def resampled(key, data, truth, system):
    fit = rj.fit(pair(), data)
    boot = rj.bootstrap(key, fit, 199)
    return {"bootstrap": fit.estimate(system) + boot.bias(system)} | with_bounds(
        PBCI=boot.interval(system), BTCI=boot.interval(system, "t", link="identity")
    )


def tests(key, data, truth, system):
    exact, fit, results = rj.exact(pair(), data), rj.fit(pair(), data), {}
    own = jnp.interp(truth[1].alpha, jnp.array(STRESSES), jnp.array(R0[system.k]))
    for name, null in {"R0": own, "test": 19 / 35}.items():
        # Under 1/α, the posterior probability of the null is the generalized p-value.
        test = exact.test(system, null, alternative="greater")
        wald = fit.test(system, null, alternative="greater", link="identity")
        results |= {f"generalized-{name}": test, f"Bayesian-{name}": test}
        results[f"classical-{name}"] = wald
    return results


def simulate(k, design, analyse, replicates=4000, **options):
    """By (k, the stress's α, a method's name): its performance, and the replicates."""
    truths = {stress: pair(4.0, stress) for stress in STRESSES}
    options |= {"replicates": replicates, "target": SYSTEMS[k], "progress": False}
    grid = rj.study_grid(jax.random.key(0), truths, design, analyse, pass_truth=True, **options)
    return {
        (k, stress, name): (performance, replicates)
        for (stress, _), study in grid.items()
        for name, performance in study.items()
    }


def every_size(k, methods, replicates=2000, **options):
    """Each n takes the first n·k strengths and n stresses, so one compilation serves them all."""
    sizes = np.array(SIZES)[:, None] * k, np.array(SIZES)[:, None]

    def analyse(key, data, truth):
        heads = tuple(
            rj.LifeData.complete(sample.lower, count=1.0 * (np.arange(n.max()) < n))
            for sample, n in zip(data, sizes, strict=True)
        )
        return methods(key, heads, truth, SYSTEMS[k])

    return simulate(k, tuple(rj.Complete(n.max()) for n in sizes), analyse, replicates, **options)


def read(*names):
    for name in names:
        text = (Path(__file__).parent / "tables" / f"fisher_{name}.csv").read_text("utf-8")
        yield from csv.DictReader(text.splitlines())


def compare(report, rows, results, note=""):
    """Every figure in these rows whose method is among the results."""
    title = None
    for row in rows:
        table, k, stress, n = row.pop("table"), *(int(row.pop(c)) for c in ("k", "stress", "n"))
        if title != (title := f"Table {table}: R({SYSTEMS[k].s},{k}), by α and n{note}"):
            report.section(title)
        for column, printed in row.items():
            method, measure = column.split()
            name, measure = (column, "mean") if measure in ("lower", "upper") else (method, measure)
            if (k, stress, name) not in results:
                continue
            performance, replicates = results[k, stress, name]
            ours, error = (
                np.ravel(getattr(performance, measure + end))[SIZES.index(n)] for end in ("", "_se")
            )
            reason = next((why for ends, why in UNSOUND.items() if method.endswith(ends)), "")
            if (k, stress, measure, printed) == (3, 2, "adjusted_power", "0.0500"):
                reason = ""  # right by definition, on the null's boundary
            error *= np.sqrt(1 + replicates / THEIRS)
            report.add(f"(4, {stress}), {n}: {column}", ours, printed, error, reason)


def with_removals(report):
    """The thesis simulates no removals. They change no estimator's law, as this shows."""
    design = rj.RandomRemovals(35, 30), rj.RandomRemovals(15, 10)
    results = simulate(3, design, lambda *given: classical(*given, SYSTEMS[3]))
    rows = [r for r in read("estimates", "intervals") if r["table"] < "5.4" and r["n"] == "10"]
    compare(report, rows, results, ", with random removals")


def simulation_tables(report):
    """No estimator's law depends on a known λ, so one study serves for λ = 3 and λ = 10."""
    results = {}
    for k, system in SYSTEMS.items():
        excess = lambda stress: float(system(pair(4.0, stress))) - 19 / 35  # noqa: B023, E731
        results |= every_size(k, classical)
        results |= every_size(k, bayesian, 100)
        results |= every_size(k, resampled, 100)
        results |= every_size(k, tests, null_truth=pair(4.0, brentq(excess, 1.0, 8.0)))
    rows = read("estimates", "bayes_estimates", "intervals", "bayes_intervals", "sizes", "powers")
    compare(report, sorted(rows, key=lambda row: row["table"]), results)


def progressive(times, removed):
    order = np.argsort(times)
    return rj.LifeData.progressive(times[order], removed=removed[order].astype(int))


def shasta(report, quick):
    report.section("Tables 5.1 and 5.2: R(3,5) of the Shasta reservoir, λ = 1.4")
    table = rj.datasets.load("shasta_reservoir")
    aprils = np.concatenate([table[f"x{j}"] for j in range(1, 6)])
    removed = table["removed"]
    data = progressive(aprils, np.tile(removed, 5)), progressive(table["y"], removed)
    model, system, key = pair(lam=1.4), rj.StressStrength(3, 5), jax.random.key(0)

    def add(label, ours, printed):
        report.add(label, ours, printed, unsound="the printed data gives other totals")

    def add_interval(label, interval, lower, upper):
        add(f"{label}: lower", interval.lower, lower)
        add(f"{label}: upper", interval.upper, upper)

    exact = rj.exact(model, data)
    add("total w", exact.total[0], "32.8879")
    add("total v", exact.total[1], "25.7612")
    if not quick:
        add("α₁", exact.estimate("0.alpha", method="mle"), "0.2433")
        add("α₂", exact.estimate("1.alpha", method="mle"), "0.8314")
    add("MLE", exact.estimate(system, method="mle"), "0.6987")
    add("UMVUE", exact.estimate(system), "0.6988")
    if quick:
        return

    pivots = exact.pivots(key)
    add("generalized estimate", pivots.estimate(system), "0.6781")
    add_interval("generalized interval", pivots.interval(system), "0.65", "0.75")
    for method, printed in {
        "conjugate": ("0.6781", "0.6875"),
        "lindley": ("0.6985", "0.6855"),
        "gibbs": ("0.7101", "0.6998"),
    }.items():
        posterior = rj.bayes(model, data, PRIOR, method=method, key=key)
        add(f"Bayes, {method}: squared error", posterior.estimate(system), printed[0])
        add(f"Bayes, {method}: LINEX", posterior.estimate(system, LINEX), printed[1])
    for kind, printed in {"central": ("0.57", "0.95"), "hpd": ("0.51", "0.88")}.items():
        interval = posterior.interval(system, kind)
        add_interval(f"{kind} credible, squared error", interval, *printed)
        add_interval(f"{kind} credible, LINEX", interval, "0.55", "1.5")

    fit = rj.fit(model, data)
    add_interval("Wald interval", fit.interval(system, link="identity"), "0.51", "1.5")
    boot = rj.bootstrap(key, fit)
    for method, printed in {"percentile": "0.6701", "t": "0.6898"}.items():
        add(f"bootstrap, {method}: mean of the refits", boot.values(system).mean(), printed)
    bounds = {"percentile": ("0.58", "0.95"), "bca": ("0.61", "1.00"), "t": ("0.51", "1.7")}
    for method, printed in bounds.items():
        add_interval(f"bootstrap, {method}", boot.interval(system, method), *printed)

    report.section("Chapter V: does the model fit?")
    shape_first = rj.fit(rj.InvertedExponentiatedRayleigh(), data[0], method="least_squares")
    reason = "the stated criterion has no minimum there"
    report.add("least-squares λ of the strengths", shape_first.params["lam"], "1.4", 0, reason)
    report.add("least-squares α of the strengths", shape_first.params["alpha"], "0.22", 0, reason)
    gini = rj.goodness_of_fit(fit, "gini", pvalue="textbook")
    reason = "from 4 spacings, where there are 20"
    report.add("strengths: Gini statistic", gini.statistic[0], "0.41920", unsound=reason)
    report.show("stresses: Gini statistic", gini.statistic[1])
    for name, pvalue in zip(("strengths", "stresses"), gini.pvalue, strict=True):
        report.show(f"{name}: p-value", pvalue)
    limit, reason = np.cbrt(6 * 0.025) / 3, "that of eight failures"
    report.add("its 2.5% point for four failures", limit, "0.28748", unsound=reason)
    report.add("its 97.5% point", 1 - limit, "0.71252", unsound=reason)


def main(quick: bool = False) -> Report:
    rj.enable_x64()
    report = Report()
    report.section("Chapter V: the true reliabilities")
    for (k, *alphas), row in TRUE_VALUES.items():
        for strength, stress, printed in zip(*alphas, row.split(), strict=True):
            value = SYSTEMS[k](pair(float(strength), float(stress)))
            report.add(f"R({SYSTEMS[k].s},{k}), α = ({strength}, {stress:g})", value, printed)
    shasta(report, quick)
    if quick:
        with_removals(report)
    else:
        simulation_tables(report)
    return report


if __name__ == "__main__":
    run(main)
