"""Chaturvedi's thesis (2021), chapters 2, 4, 5 and 6. `--quick` runs a part.

Chapter 3 is the paper that chaturvedi_kumar.py redoes. The real data of chapters 5 and 6 is read
from the folder that RELIAJAX_PUBLIC_DATA names.
"""

import os
from functools import partial
from pathlib import Path

import chaturvedi_tables as tables
import jax
import jax.numpy as jnp
import numpy as np
from published import Report, run

import reliajax as rj

PRINTED = tables.read("chaturvedi_thesis.txt")
# Chapter 4. Life is Kumaraswamy(β, α₁), and the censoring time Kumaraswamy(β, α₂).
JOINT = (rj.Kumaraswamy(a=rj.Shared("a")),) * 2
QUANTITIES = {"α₁": rj.Parameter("0.b"), "α₂": rj.Parameter("1.b"), "β": rj.Parameter("a")}
METHODS = "mle", "umvue", "moments"


def chen(lam, beta=2.0):
    return rj.Chen(float(lam), float(beta))


def chen_model(truth):
    return rj.Chen(beta=truth.beta)


def chen_type_ii(report, quick):
    rates, lives, intervals = (PRINTED[t] for t in ("Tables 2.1, 2.2", "Table 2.3", "Table 2.4"))
    if quick:
        rates = rates.where(lambda *key: key == (2, 20))
        lives, intervals = (each.where(lambda t, r: r == 20) for each in (lives, intervals))
    times = sorted({*lives.values("t"), *intervals.values("t")})
    quantities = {"λ": rj.Parameter("lam"), "R": rj.Reliability(np.array(times))}
    truths = {beta: chen(0.5, beta) for beta in rates.values("β")}
    designs = {r: rj.TypeII(50, r) for r in rates.values("r")}
    grid = tables.simulate(chen_model, truths, designs, quantities)

    def life(t, r):
        return grid[2, r], "R", times.index(t)

    def repeated(column, t, r):
        return "a copy of the row for t = 1" if (column, t) == ("interval.length", 0.9) else ""

    tables.compare(report, rates, lambda beta, r: (grid[beta, r], "λ"))
    tables.compare(report, lives, life)
    tables.compare(report, intervals, life, repeated)


def chen_other_simulations(report):
    def misprint(column, *setting):
        wrong = setting == (0.5, 0.5, 30, 25) and column.endswith("mean")
        return "a mean of 0.62 where P is 0.5" if wrong else ""

    tables.stress_strength(report, PRINTED["Tables 2.5, 2.6"], chen_model, chen, misprint)
    # The text says n = 100, but the table has the variances of 50.
    design, fault = partial(rj.Bartholomew, 50, capacity=128), tables.NOT_POISSON
    tables.reliability(report, PRINTED["Table 2.7"], chen_model, chen(0.5), design, fault)
    tables.stress_strength(report, PRINTED["Tables 2.8, 2.9"], chen_model, chen, fault)


def chen_tests(report):
    report.section("Section 2.4.2: critical values at 5%, which depend on the designs alone")
    model, times = rj.Chen(beta=2.0), np.linspace(0.1, 1.0, 40)
    samples = rj.LifeData.type_ii(times[:35], n=50), rj.LifeData.type_ii(times, n=60)
    exact = rj.exact(model, samples[0])
    region = exact.critical_region("lam", 0.5)
    report.add("λ = 0.5: lower", region.lower, "48.75756")
    report.add("λ = 0.5: upper", region.upper, "95.02318")
    bound = exact.critical_region("lam", 0.5, alternative="greater").lower
    report.add("λ ≤ 0.5", bound, "51.1393", unsound="the 5% point of χ²(70) is 51.7393")
    # Our statistic is the second total over the first, and the thesis's is its inverse.
    region = rj.exact((model, model), samples).critical_region(rj.StressStrength(), 2 / 3)
    reason = "not 1.75 times the points of F(70, 80)"
    report.add("P = 2/3: lower", 1 / region.upper, "1.4183", unsound=reason)
    report.add("P = 2/3: upper", 1 / region.lower, "3.5386", unsound=reason)


def chen_real_data(report):
    report.section("Section 2.5: at the printed estimates, since the thesis does not list its data")
    appliances, truck = rj.Chen(2.0992, 0.8702), rj.Chen(4.1559, 0.6560)
    reason = "does not follow from the printed estimates"
    report.add("appliances: R(0.15)", appliances.sf(0.15), "0.6414")
    report.add("appliances: h(0.15)", appliances.hazard(0.15), "2.8311")
    report.add("truck: R(0.15)", truck.sf(0.15), "0.2497")
    report.add("truck: h(0.15)", truck.hazard(0.15), "6.1841", unsound=reason)
    report.add("P", rj.stress_strength(appliances, truck), "0.4331", unsound=reason)


def characteristics(t):
    of_life = {"R": rj.Reliability(t), "h": rj.Hazard(t), "MTSF": rj.Mean()}
    return QUANTITIES | {name: quantity.of(0) for name, quantity in of_life.items()}


def random_censoring_analysis(key, data, n):
    """Every method on the first `n` units, so that one compilation serves all sample sizes."""
    count = jnp.where(jnp.arange(len(data.lower)) < n, 1.0, 0.0)
    data = rj.LifeData.right_censored(data.lower, failed=jnp.isfinite(data.upper), count=count)
    both = data, data.censoring_times()
    prior = {"0.b": rj.Gamma(1.0, 2.0), "1.b": rj.Gamma(3.0, 2.0), "a": rj.Gamma(6.0, 3.0)}
    sample = partial(rj.bayes, JOINT, both, prior, key=key, chains=1, warmup=100)
    fit, gibbs = rj.fit(JOINT, both), sample(method="gibbs", draws=1000)
    methods = {"MLE": fit, "Gibbs": gibbs, "importance": sample(method="importance", draws=500)}
    results = {
        f"{name} {kind}": method.estimate(q)
        for name, q in characteristics(0.5).items()
        for kind, method in methods.items()
    }
    for name, q in QUANTITIES.items():
        results[f"{name} Wald"] = fit.interval(q, link="identity")
        results[f"{name} HPD"] = gibbs.interval(q)
    # A unit leaves at the earlier of its two times, and the test ends when the last of n has left.
    leaving = rj.Kumaraswamy(fit.params["a"], fit.params["0.b"] + fit.params["1.b"])
    results["ETT MLE"] = rj.Exponentiated(leaving, n).mean()
    return results | {"ETT observed": jnp.max(count * data.lower)}


def random_censoring_simulations(report):
    life, censor = rj.Kumaraswamy(2.0, 0.5), rj.Kumaraswamy(2.0, 1.5)
    report.section("Table 4.8, expected time on test")
    for (n,), row in PRINTED["Table 4.8, expected"].rows.items():
        designs = {"complete": rj.Complete(n), "censored": rj.RandomCensoring(n, censor)}
        for name, design in designs.items():
            report.add(f"n={n}: {name}", design.expected_duration(life), row[name])

    sizes = PRINTED["Table 4.1"].values("n")

    def analyse(key, data):
        return jax.lax.map(partial(random_censoring_analysis, key, data), np.array(sizes, float))

    def fault(name, column, n):
        if (name, column) == ("β", "HPD.length"):
            return "shorter than quadrature of the posterior gives"
        return "not the posterior mean" if column.startswith("importance") else ""

    true = {"α₁": 0.5, "α₂": 1.5, "β": 2.0}
    true |= {"R": life.sf(0.5), "h": life.hazard(0.5), "MTSF": life.mean()}
    target = {f"{q} {kind}": true[q] for q in true for kind in ("MLE", "Gibbs", "importance")}
    target |= {f"{q} {kind}": true[q] for q in QUANTITIES for kind in ("Wald", "HPD")}
    # The text says 10,000 samples, but all 90 printed coverages are multiples of 1/1000.
    design, options = rj.RandomCensoring(max(sizes), censor), {"target": target, "replicates": 1000}
    study = rj.study(jax.random.key(0), life, design, analyse, **options)

    names = {"4.1": "α₁", "4.2": "α₂", "4.3": "β"} | {f"4.4, {q}": q for q in QUANTITIES}
    names |= {"4.5": "R", "4.6": "h", "4.7": "MTSF", "4.8, simulated": "ETT"}
    for number, name in names.items():
        table, why = PRINTED[f"Table {number}"], partial(fault, name)
        tables.compare(report, table, lambda n, q=name: (study, q, sizes.index(n)), why)


def dukes_c(report, quick):
    months = rj.datasets.load("dukes_c")
    data = rj.LifeData.right_censored(months.lower / 50, failed=np.isfinite(months.upper))
    both = data, data.censoring_times()

    report.section("Table 4.9: models of the Dukes' C data")
    fit = rj.fit(JOINT, both)
    dukes_c_criteria(report, "Kumaraswamy", fit, "10.6754 27.3508 30.885")
    if not quick:
        dukes_c_rivals(report, both, fit)

    report.section("Tables 4.10 and 4.11: the Kumaraswamy model")
    quantities = characteristics(0.34)
    ours = {name: fit.estimate(q) for name, q in quantities.items()}
    tables.add_all(report, "MLE", ours, "1.5904 1.5904 1.5267 0.7116 1.7038 0.5039")
    printed = {"α₁": "0.3741 2.8067", "β": "0.9102 2.1432"}
    for name, bounds in (printed if quick else printed | {"α₂": printed["α₁"]}).items():
        interval = fit.interval(quantities[name], link="identity")
        ours = {"Wald lower": interval.lower, "Wald upper": interval.upper}
        tables.add_all(report, name, ours, bounds, "its standard error is 0.03% too large")
    if not quick:
        dukes_c_posterior(report, both, quantities)


def dukes_c_criteria(report, name, fit, printed):
    tables.add_all(report, name, {"−log L": -fit.loglik, "AIC": fit.aic, "BIC": fit.bic}, printed)


def dukes_c_rivals(report, both, kumaraswamy):
    def test(name, fit, printed):  # of all 24 times, from the law of the earlier of the two
        ours = tables.ks_test(rj.CompetingRisks(fit.dist), both[0].lower)
        tables.add_all(report, name, ours, printed)

    test("Kumaraswamy", kumaraswamy, "0.1104 0.9318")
    # Each model, and the thesis's rate as a function of our law.
    rivals = {
        "exponential": (rj.Exponential(), lambda d: d.rate),
        "Rayleigh": (rj.Rayleigh(), lambda d: d.scale**-2),
        "Weibull": (rj.Weibull(shape=rj.Shared("shape")), lambda d: d.scale**-d.shape),
    }
    printed = {
        "exponential": ("1.3921 1.3921", "16.0603 36.1206 38.4767", "0.2424 0.1193"),
        "Rayleigh": ("5.8213 5.8213", "11.1734 26.3468 28.7029", "0.1532 0.6262"),
        "Weibull": ("2.5673 2.5673", "10.9778 27.9557 31.4898", "0.1261 0.8401"),
    }
    for name, (model, rate) in rivals.items():
        fit, (rates, criteria, distance) = rj.fit((model, model), both), printed[name]
        tables.add_all(report, name, {"θ": rate(fit.dist[0]), "λ": rate(fit.dist[1])}, rates)
        dukes_c_criteria(report, name, fit, criteria)
        test(name, fit, distance)
    report.add("Weibull: α", fit.params["shape"], "1.8095")


def dukes_c_posterior(report, both, quantities):
    prior = dict.fromkeys(("0.b", "1.b", "a"), rj.LogUniform())
    posterior = rj.bayes(JOINT, both, prior, key=jax.random.key(0), draws=10_000)
    # We allow that the thesis's 40,000 correlated draws are worth 2,500 independent ones.
    share = 2500**-0.5
    printed = ["1.5704", "1.5741", "1.4931", "0.7132", "1.6630", "0.5150"]
    for (name, q), figure in zip(quantities.items(), printed, strict=True):
        report.add(f"{name}: Gibbs mean", posterior.estimate(q), figure, share * posterior.std(q))
    bounds = {"α₁": ("0.5544", "2.8096"), "α₂": ("0.5220", "2.7813"), "β": ("0.8984", "2.0625")}
    for name, (lower, upper) in bounds.items():
        interval = posterior.interval(quantities[name])
        error = 2.7 * share * posterior.std(quantities[name])  # that of a normal 2.5% point
        report.add(f"{name}: HPD lower", interval.lower, lower, error)
        report.add(f"{name}: HPD upper", interval.upper, upper, error)

    weighted = rj.bayes(JOINT, both, prior, method="importance", key=jax.random.key(0))
    ours = {name: weighted.estimate(q) for name, q in quantities.items()}
    printed = "1.7945 1.6402 1.4648 0.6765 1.9197 0.4841"
    reason = "α₁ and α₂ must be equal, with 12 failed and 12 censored"
    tables.add_all(report, "importance mean", ours, printed, reason)


def exponential_family_simulations(report):
    report.section("Figures 5.5 and 6.5: MSE for θ² = 1 with n = 10, which the thesis only plots")
    families = {
        "GPEF": (rj.GPEF, {"alpha": 3.0, "beta": 2.0, "nu": 2.0}),
        "weighted": (rj.WeightedGPEF, {"alpha": 0.5, "beta": 2.0, "nu": 3.0, "c": 0.8}),
    }
    square = rj.Parameter("theta", power=2)
    for name, (family, known) in families.items():

        def analyse(key, data, model=family(**known)):  # noqa: B008
            return {m: rj.exact(model, data).estimate(square, method=m) for m in METHODS}

        truth, key = family(theta=1.0, **known), jax.random.key(0)
        study = rj.study(key, truth, rj.Complete(10), analyse, target=square, replicates=10_000)
        for method in METHODS:
            report.show(f"{name}: {method}", study[method].mse)


def unknown_shapes(report):
    report.section("Section 6.5.1: the weighted generalized gamma law, with no parameter known")
    truths = rj.WeightedGPEF(0.2, 1.0, 2.0, 2.5, 2.0), rj.WeightedGPEF(0.18, 1.0, 1.6, 2.6, 1.8)
    quantities = {"R(50)": rj.Reliability(50.0).of(0), "P": rj.StressStrength()}

    def analyse(key, data):  # only ν + c/α is identified, and it is GPEF's ν
        fits = [rj.fit(rj.GPEF(beta=1.0), sample) for sample in data]
        results = {f"{p}{i}": f.params[p] for i, f in enumerate(fits, 1) for p in f.params}
        laws = tuple(fit.dist for fit in fits)
        return results | {name: q(laws) for name, q in quantities.items()}

    designs, options = (rj.Complete(50), rj.Complete(60)), {"keep": True, "progress": False}
    study = rj.study(jax.random.key(0), truths, designs, analyse, replicates=1000, **options)
    printed = {"R(50)": ("0.9871", "0.9159"), "P": ("0.9941", "0.9946")}
    reason = "not that of the stated laws"
    for name, (true, mean) in printed.items():
        report.add(f"true {name}", quantities[name](truths), true, unsound=reason)
        value, error = tables.measured(study, name, "mean")
        report.add(f"{name}: MLE mean", value, mean, error, reason)
    for i, (alpha, theta) in enumerate([("0.3311", "2.3548"), ("0.1752", "2.5697")], 1):
        report.show(f"sample {i}: share with no fit", study[f"alpha{i}"].failed / 1000)
        value, error = tables.measured(study, f"alpha{i}", "mean")
        report.add(f"α{i}: MLE mean", value, alpha, error)
        # The largest estimates of θ are so large that a mean tells nothing.
        median = np.nanmedian(study[f"theta{i}"].values)
        report.show(f"θ{i}: MLE median (printed mean {theta})", median)


def public_data(report, title, name, column):
    """The times of a data set that cannot be shipped, or None if it is absent."""
    path = Path(os.environ.get("RELIAJAX_PUBLIC_DATA", "."), name)
    if not path.exists():
        print(f"\n{title}: skipped, as {name} is not in the folder RELIAJAX_PUBLIC_DATA")
        return None
    report.section(title)
    return np.genfromtxt(path, delimiter=",", names=True)[column]


def bank(report, quick):
    times = public_data(report, "Table 5.1: waiting times at bank A", "bank_a.csv", "minutes")
    if times is None:
        return
    shapes = {"alpha": 0.7181, "beta": 1.2938, "nu": 3.6514}
    exact, law = rj.exact(rj.GPEF(**shapes), times), rj.GPEF(theta=1.7473, **shapes)
    ours = {method: exact.estimate("theta", method=method) for method in METHODS}
    reason = "implies a mean of 9.886, and the data's is 9.877"
    tables.add_all(report, "θ", ours, "1.7473 1.7471 1.7472", reason)
    report.add("R(2), at the printed θ", law.sf(2.0), "0.9438")
    report.add("R(2): umvue", exact.estimate(rj.Reliability(2.0)), "0.9445")
    if not quick:
        tables.add_all(report, "at the printed θ", tables.ks_test(law, times), "0.0364 0.9994")
        fit = rj.fit(rj.GPEF(beta=1.2938), times)
        reason = "just short of the maximum"
        tables.add_all(report, "shapes unknown", fit.params, "0.7181 3.6514 1.7473", reason)


def both_banks(report):
    report.section("Table 5.2 and section 5.6: from the printed estimates, without the data")
    shapes = (0.7181, 1.2938, 3.6514), (1.3548, 0.1546, 0.86)
    laws = rj.GPEF(*shapes[0], 1.7473), rj.GPEF(*shapes[1], 2.5271)
    # The UMVUEs need only each total, nνθ, which n equal times have too.
    samples = tuple(
        np.full(n, (law.nu * law.theta / law.beta) ** (1 / law.alpha))
        for law, n in zip(laws, (100, 60), strict=True)
    )
    exact = rj.exact(tuple(rj.GPEF(*each) for each in shapes), samples)
    report.add("bank B, R(2): mle", laws[1].sf(2.0), "0.8008")
    report.add("bank B, R(2): umvue", exact.estimate(rj.Reliability(2.0).of(1)), "0.8034")
    reason = "does not follow from the printed estimates"
    report.add("P: mle", rj.stress_strength(*laws), "0.6532", unsound=reason)
    report.add("P: umvue", exact.estimate(rj.StressStrength()), "0.6614")


def weighted_gamma(times, c):
    """Only ν + c is identified, so the thesis's c is taken as known."""
    return rj.fit(rj.WeightedGPEF(alpha=1.0, beta=1.0, c=c), times)


def known_shape(fit):
    return rj.WeightedGPEF(alpha=1.0, beta=1.0, nu=fit.dist.nu, c=fit.dist.c)


def more_estimates(fit, times):
    exact = rj.exact(known_shape(fit), times)
    ours = {f"θ, {method}": exact.estimate("theta", method=method) for method in METHODS[1:]}
    return ours | {"R(10), umvue": exact.estimate(rj.Reliability(10.0))}


def criteria(fit, times):
    return {"AIC": fit.aic} | tables.ks_test(fit.dist, times, exact=True)


def head_and_neck(report, quick):
    title = "Tables 6.3 and 6.4: head and neck cancer"
    times = public_data(report, title, "head_neck_rtct_44.csv", "days")
    if times is None:
        return None
    fit = weighted_gamma(times, 0.5118)
    tables.add_all(report, "WGD", fit.params, "0.5118 218.3114")
    reason = "does not follow from the printed estimates"
    report.add("WGD: R(10), mle", fit.dist.sf(10.0), "0.9583", unsound=reason)
    report.add("WGD: AIC", fit.aic, "144.0705", unsound="it is the gamma model")
    if quick:
        return None
    ours = more_estimates(fit, times)
    report.add("WGD: R(10), umvue", ours.pop("R(10), umvue"), "0.9597")
    tables.add_all(report, "WGD", ours, "218.3116 218.3116", "must equal the MLE, 218.3114")
    weighted, gamma = (criteria(each, times) for each in (fit, rj.fit(rj.Gamma(), times)))
    report.add("WGD: KS distance", weighted["KS distance"], "0.1473")
    reason = "one model, with the distance 0.1473 and the p-value 0.268"
    report.add("WGD: KS p-value", weighted["KS p-value"], "0.668", unsound=reason)
    report.add("gamma: AIC", gamma["AIC"], "566.1502", unsound="below the minimum")
    report.add("gamma: KS distance", gamma["KS distance"], "0.1573", unsound=reason)
    report.add("gamma: KS p-value", gamma["KS p-value"], "0.268")
    # This likelihood climbs towards its lognormal limit, whose AIC counts one parameter fewer.
    ours = criteria(rj.fit(rj.LogNormal(), times), times)
    ours["AIC"] += 2
    tables.add_all(report, "WGGD's limit", ours, "566.4392 0.09923 0.7419", "there is no maximum")
    return fit, times


def gastric(report, stress):
    title = "Tables 6.1 and 6.2: gastric cancer"
    times = public_data(report, title, "gastric_stablein_1981.csv", "days")
    if times is None:
        return
    fit, reason = weighted_gamma(times, 0.5701), "not from the trial's 90 times"
    ours = fit.params | {"R(10), mle": fit.dist.sf(10.0)} | more_estimates(fit, times)
    printed = "0.5701 500.1502 0.9876 465.6973 465.6972 0.9853"
    tables.add_all(report, "WGD", ours, printed, reason)
    for name, each, printed in [
        ("WGD", fit, "111.5418 0.1034 0.6837"),
        ("gamma", rj.fit(rj.Gamma(), times), "396.3332 0.1132 0.6811"),
        ("WGGD", rj.fit(rj.GPEF(beta=1.0), times), "401.7463 0.0716 0.8664"),
    ]:
        tables.add_all(report, name, criteria(each, times), printed, reason)
    if stress is None:
        return
    other, other_times = stress
    exact = rj.exact((known_shape(fit), known_shape(other)), (times, other_times))
    ours = {method: exact.estimate(rj.StressStrength(), method=method) for method in METHODS[:2]}
    tables.add_all(report, "P", ours, "0.7374 0.7225", reason)
    law = rj.WeightedGPEF(alpha=1.0, beta=1.0, nu=0.5701, theta=500.1502, c=0.5701)
    report.add("P, at the printed estimates", rj.stress_strength(law, other.dist), "0.7374")


def main(quick: bool = False) -> Report:
    rj.enable_x64()
    report = Report()
    chen_tests(report)
    dukes_c(report, quick)
    bank(report, quick)
    stress = head_and_neck(report, quick)
    if not quick:
        gastric(report, stress)
        both_banks(report)
        chen_real_data(report)
    chen_type_ii(report, quick)
    if not quick:
        unknown_shapes(report)
        exponential_family_simulations(report)
        chen_other_simulations(report)
        random_censoring_simulations(report)
    return report


if __name__ == "__main__":
    run(main)
