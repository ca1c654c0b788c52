"""Thomas's thesis on PGDUS, exponential-gamma and ν-BS laws. `--quick` runs a part.

The printed fits and simulation tables are in tables/thomas_*.csv.
The bladder data is not bundled: put bladder_remission.csv in the folder RELIAJAX_PUBLIC_DATA.
"""

import csv
import os
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from published import Report, run
from scipy import special, stats

import reliajax as rj

EXPONENTIAL = rj.Exponential()
# The thesis's β of a Weibull or Lomax law is 1/scale.
BETA, BASE_BETA = rj.Parameter("scale", power=-1), rj.Parameter("base.scale", power=-1)
PGDUS3 = {"α": "base.shape", "β": BASE_BETA, "θ": "theta"}
MODELS = {  # with their parameters, by the thesis's symbols
    "PGDUSE": (rj.PGDUS(EXPONENTIAL), {"λ": "base.rate", "θ": "theta"}),
    "PGDUSW": (rj.PGDUS(rj.Weibull()), PGDUS3),
    "PGDUSL": (rj.PGDUS(rj.Lomax()), PGDUS3),
    "DUSE": (rj.DUS(EXPONENTIAL), {"a": "base.rate"}),
    "DUSL": (rj.DUS(rj.Lomax()), {"λ": "base.shape", "θ": BASE_BETA}),
    "GDUSE": (rj.DUS(rj.Exponentiated(EXPONENTIAL)), {"α": "base.theta", "β": "base.base.rate"}),
    "KME": (rj.KavyaManoharan(EXPONENTIAL), {"θ": "base.rate"}),
    "KMW": (rj.KavyaManoharan(rj.Weibull()), {"λ": "base.shape", "κ": BASE_BETA}),
    "ED": (EXPONENTIAL, {"θ": "rate"}),
    "EED": (rj.Exponentiated(EXPONENTIAL), {"a": "theta", "b": "base.rate"}),
    "IW": (rj.InverseWeibull(), {"λ": "shape", "θ": BETA}),
    "LD": (rj.Lomax(), {"λ": "shape", "θ": BETA}),
    "Lindley": (rj.Lindley(), {"θ": "theta"}),
    "EGD": (rj.ExponentialGamma(), {"θ": "theta"}),
    "ν-BS": (rj.NuBirnbaumSaunders(), {"α": "alpha", "β": "beta", "ν": "nu"}),
    "BS": (rj.BirnbaumSaunders(), {"α": "alpha", "β": "beta"}),
}
# The tables of the summary and of the fits, the unit, the summary, and the likelihood ratio.
FATIGUE = {
    "aarset_devices": ("4.3", "4.4", 1, "35.88 34.00 861.61 -0.14 1.41 0.1 83", "52.62"),
    "wheaton_floods": ("4.6", "4.7", 1, "12.20 9.50 151.22 1.47 5.89 0.1 64", "50.34"),
    "swedish_insurance": (
        "4.9", "4.10", 1e4, "14525.73 14037.50 69927726 1.3016 1.6004 5014 38993", "7.123"
    ),
}  # fmt: skip
UNSOUND = {  # by a pattern for the table and the label; the first that fits
    r"(2.6|2.10|2.15) DUSE (ℓ|.IC.?)|2.10 PGDUSW (ℓ|AIC.?|KS.*)": "not the value at the estimates",
    r"4.\d+ ν-BS (ℓ|AIC|KS.*)|4.[47] BS KS.*|4.10 BS (ℓ|AIC)": "not the value at the estimates",
    r"2.6 KME BIC": "counts two parameters",
    r"4.7 BS AIC": "not 4 − 2ℓ",
    r"4.3 (mean|median|variance|maximum)": "of the 40 smallest values only",
    r"4.10 BS KS.*|5.4 \w+ (KS|CVM).*": "at an estimate just short of the maximum",
    r"5.5 \w+ (KS|CVM).*": "the figure of X, not of Y",
    r"2.9 .* 1000: θ mean|2.11 .* 500: β mean": "not the truth plus the printed bias",
    r"4.1 .* (40|60|80|100): α mean": "not the truth plus the printed bias",
    r"2.3 .* (100: θ|1000: λ) (mean|bias)": "at odds with Table 2.2, rescaled",
    r"2.7 .* (500: α mean|1000: [αβ] (mean|bias))": "at odds with Table 2.8, rescaled",
    r"2.8 .* (250: [αθ]|(500|750|1000): .) (mean|bias)": "at odds with Table 2.7, rescaled",
    r"2.9 .* (500: θ|1000: α) (mean|bias)": "at odds with Table 2.8, rescaled",
    r"3.1 .*": "the MSE is far below the Cramér-Rao bound",
    r"5.[123] .* P (lower|upper)": "not a mean: one interval, about P at the mean estimates",
}


def add(report, table, label, ours, printed, error=0.0):
    reasons = (why for where, why in UNSOUND.items() if re.fullmatch(where, f"{table} {label}"))
    report.add(label, ours, printed, error, next(reasons, ""))


def read(name, *tables):
    text = (Path(__file__).parent / "tables" / f"thomas_{name}.csv").read_text("utf-8")
    return [row for row in csv.DictReader(text.splitlines()) if row["table"] in tables]


def distances(fit, times):
    """The p-values take the parameters as known. With ties, R has KS's from its limiting law."""
    tests = rj.goodness_of_fit(fit.dist, ["ks", "cvm"], data=times, pvalue="textbook")
    (ks, ks_p), (cvm, cvm_p) = tests["ks"], tests["cvm"]
    if len(np.unique(times)) < len(times):
        ks_p = special.kolmogorov(np.sqrt(len(times)) * ks)
    return {"KS": ks, "KS p": ks_p, "CVM": cvm, "CVM p": cvm_p}


def fits(report, table, title, times, quick=False, count=None, data=None):
    """Fit the first `count` models of a table, to `data` if the times are not the whole of it."""
    report.section(f"Table {table}: {title}")
    results = []
    for row in read("fits", table)[:count]:
        name, (model, parameters) = row["model"], MODELS[row["model"]]
        results.append(fit := rj.fit(model, times if data is None else data))
        errors = {symbol: fit.standard_error(q) for symbol, q in parameters.items()}
        for (symbol, q), printed in zip(parameters.items(), row["estimates"].split(), strict=True):
            # The thesis's searches stop short of the maximum, by up to a hundredth of an error.
            add(report, table, f"{name} {symbol}", fit.estimate(q), printed, errors[symbol] / 400)
        for symbol, printed in zip(errors, [] if quick else row["errors"].split(), strict=False):
            add(report, table, f"{name} {symbol} error", errors[symbol], printed)
        ours = {"ℓ": fit.loglik, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic, "CAIC": fit.caic}
        for figure, value in (ours if quick else ours | distances(fit, times)).items():
            if row[figure]:
                add(report, table, f"{name} {figure}", value, row[figure])
    return results


def load(name):
    return np.asarray(rj.datasets.load(name).lower)


def bladder(report):
    folder = os.environ.get("RELIAJAX_PUBLIC_DATA")
    if folder and (path := Path(folder, "bladder_remission.csv")).exists():
        times = np.loadtxt(path, skiprows=1)
        times[times == 3.31] = 13.31  # the one change to the source that gives the thesis's fits
        fits(report, "2.15", "bladder cancer, with 13.31 for 3.31", times)
    else:
        print("\nTable 2.15 skipped: bladder_remission.csv is not in RELIAJAX_PUBLIC_DATA")


def fatigue_data(report, quick, name, summary_table, table, unit, summary, ratio):
    report.section(f"Table {summary_table}: {name}")
    x = load(name)
    other = summary_table == "4.9"  # it divides by n, and has adjusted skewness and excess kurtosis
    ours = {"mean": x.mean(), "median": np.median(x), "variance": x.var(ddof=0 if other else 1)}
    ours["skewness"] = stats.skew(x, bias=not other)
    ours["kurtosis"] = stats.kurtosis(x, fisher=other, bias=not other)
    ours |= {"minimum": x.min(), "maximum": x.max()}
    for (label, value), printed in zip(ours.items(), summary.split(), strict=True):
        add(report, summary_table, label, value, printed)
    full, restricted = fits(report, table, name, x / unit, quick)
    test = rj.likelihood_ratio_test(restricted, full)
    report.add("likelihood ratio for ν = ½", test.statistic, ratio, unsound="from the wrong ℓ")
    report.show("its p-value", test.pvalue)


def kevlar(report):
    groups, data = rj.datasets.load("kevlar_vessels"), []
    for table, group in {"5.4": "x", "5.5": "y"}.items():
        times = np.sort(groups[group].lower)[:19]
        data.append(rj.LifeData.type_ii(times, n=20))
        fits(report, table, f"Kevlar vessels {group}, 19 failures of 20", times, data=data[-1])
    report.section("Section 5.5: Kevlar vessels")
    fit = rj.fit((rj.ExponentialGamma(),) * 2, tuple(data))
    interval = fit.interval(rj.StressStrength(), link="identity")
    for part, printed in {"estimate": "0.5002", "lower": "0.2805", "upper": "0.7199"}.items():
        reason = "needs equal rates; they differ by 13%"
        report.add(f"P(X > Y): {part}", getattr(interval, part), printed, unsound=reason)


def heads(sample, sizes):
    """A batch: for each (n, r), the sample's first n units, stopped at their failure r."""
    if type(sample) is tuple:
        return tuple(heads(each, sizes) for each in sample)
    times, (n, r) = sample.lower, np.transpose(sizes)
    kept = np.arange(len(times)) < n[:, None]
    if np.all(n == r):
        return rj.LifeData.complete(times, count=1.0 * kept)
    end = jnp.sort(jnp.where(kept, times, np.inf))[np.arange(len(r)), r - 1, None]
    return rj.LifeData.right_censored(
        jnp.minimum(times, end), failed=times <= end, count=1.0 * kept
    )


def simulate(report, title, law, parameters, rows, replicates=1000):
    """Redo tables of maximum-likelihood estimates. `law()` is the model of `law(*truth)`.

    The sample sizes are the heads of one sample, so a single compilation serves them all.
    """
    truths = {row["truth"]: law(*map(float, row["truth"].split())) for row in rows}
    sizes = sorted({(int(row["n"]), int(row["r"])) for row in rows})
    design = rj.Complete(sizes[-1][0]) if len(sizes) > 1 else rj.TypeII(*sizes[0])

    def analyse(key, data, truth):
        data = heads(data, sizes) if len(sizes) > 1 else data
        # A start at the truth spares the search for other peaks, which costs far more than the fit.
        fit = rj.fit(law(), data, init=truth if isinstance(truth, rj.PGDUS) else None)
        return {symbol: fit.interval(q, link="identity") for symbol, q in parameters.items()}

    options = {"target": parameters, "replicates": replicates, "keep": True, "pass_truth": True}
    grid = rj.study_grid(jax.random.key(0), truths, {0: design}, analyse, progress=False, **options)
    table = None
    for row in rows:
        if table != (table := row["table"]):
            report.section(f"Table {table}: {title}")
        result, n, r = grid[row["truth"], 0][row["parameter"]], int(row["n"]), int(row["r"])
        cell, index = f"({row['truth']}), {n if n == r else (n, r)}", sizes.index((n, r))
        for measure in filter(row.get, list(row)[5:]):
            if measure in ("lower", "upper"):
                bounds = getattr(result.values, measure)[:, index]
                ours, error = bounds.mean(), stats.sem(bounds)
            else:
                ours, error = (np.ravel(getattr(result, measure + e))[index] for e in ("", "_se"))
            label = f"{cell}: {row['parameter']} {measure}"
            add(report, table, label, ours, row[measure], error * np.sqrt(2))  # as many as theirs
        if (failed := np.ravel(result.failed)[index]) and row["parameter"] == list(parameters)[-1]:
            report.show(f"{cell}: failed fits, left out", failed)


def two_samples(report, quick):
    def law(strength=None, stress=None):
        return rj.ExponentialGamma(strength), rj.ExponentialGamma(stress)

    parameters = {"λ₁": "0.theta", "λ₂": "1.theta"} | ({} if quick else {"P": rj.StressStrength()})
    rows = [
        row for row in read("simulations", "5.1", "5.2", "5.3") if row["parameter"] in parameters
    ]
    rows = [row for row in rows if row["r"] == "12" or not quick]
    simulate(report, "Type II, by (λ₁ λ₂) and n or (n, r)", law, parameters, rows)
    report.section("Section 5.4: the true P(X > Y)")
    for truth, printed in {
        (0.5, 1.5): "0.8391",
        (1.0, 1.5): "0.6405",
        (1.5, 0.5): "0.1609",
    }.items():
        report.add(str(truth), rj.stress_strength(*law(*truth)), printed)


def pgdus_exponential(lam=None, theta=None):
    return rj.PGDUS(rj.Exponential(lam), theta)


def pgdus(family):
    def law(alpha=None, beta=None, theta=None):
        return rj.PGDUS(family(alpha, None if beta is None else 1 / beta), theta)

    return law


def one_sample_tables(report):
    for name, (law, tables, replicates) in {
        "PGDUSE": (pgdus_exponential, "2.1 2.2 2.3 2.4", 1000),  # the only count that is not stated
        "PGDUSW": (pgdus(rj.Weibull), "2.7 2.8 2.9", 1000),
        "PGDUSL": (pgdus(rj.Lomax), "2.11 2.12 2.13", 1000),
        "EGD": (rj.ExponentialGamma, "3.1", 1000),
        "ν-BS": (rj.NuBirnbaumSaunders, "4.1", 5000),
    }.items():
        parameters, rows = MODELS[name][1], read("simulations", *tables.split())
        title = f"{name}, by ({' '.join(parameters)}) and n"
        simulate(report, title, law, parameters, rows, replicates)


def methods_without_figures(report):
    report.section("Sections 4.3 and 4.4: a bivariate ν-BS law, fitted to 200 draws")
    corr = np.array([[1.0, 0.6], [0.6, 1.0]])
    truth = rj.MultivariateNuBirnbaumSaunders([2.0, 3.0], [1.0, 5.0], [1.5, 1.0], corr)
    fit = rj.fit(rj.MultivariateNuBirnbaumSaunders(), truth.sample(jax.random.key(0), 200))
    report.show("correlation, truly 0.6", fit.dist.corr[0, 1])

    report.section("Chapter 6: a simulated step-stress test, to failure 180 of 200")
    truth = rj.StepStress((rj.GumbelII(1.5, 1.0), rj.GumbelII(3.0, 2.0)), changes=[1.2])
    data = rj.TypeII(200, 180).sample(jax.random.key(0), truth)
    fit = rj.fit(rj.StepStress(rj.GumbelII(), changes=[1.2]), data)
    for name in fit.params:
        interval = fit.interval(name, link="identity")
        report.show(f"{name}, truly {float(truth.params[name]):g}", interval.estimate)
        report.show("  half the width of its 95% interval", interval.upper - interval.estimate)


def main(quick: bool = False) -> Report:
    rj.enable_x64()
    report, count = Report(), 1 if quick else None
    fits(report, "2.6", "ball bearings", load("ball_bearings"), quick, count)
    if not quick:
        fits(report, "2.10", "ball bearings", load("ball_bearings"))
        bladder(report)
    fits(report, "3.3-4", "psychiatric inpatients", load("psychiatric"), quick, count)
    for name in list(FATIGUE)[:count]:
        fatigue_data(report, quick, name, *FATIGUE[name])
    two_samples(report, quick)
    if not quick:
        kevlar(report)
        one_sample_tables(report)
        methods_without_figures(report)
    return report


if __name__ == "__main__":
    run(main)
