"""The speed of exact inference in a study, and of the bootstrap."""

from collections.abc import Iterator

import jax
import numpy as np
from scipy import integrate, stats

import reliajax as rj
from benchmarks import peers
from benchmarks.fits import PEER_SAMPLES, PEER_TOLERANCE, estimates
from benchmarks.timing import Row, beside, difference, timed

UNITS, FAILURES, RATES = (30, 25), (20, 15), (0.5, 1.0)


def by_scipy(strength_total: float, stress_total: float) -> list[float]:
    """The UMVUE, the MLE and the exact interval of P, from the two total times on test."""
    a, b = FAILURES
    ratio = stress_total / strength_total
    umvue = integrate.quad(
        lambda u: (b - 1) * (1 - u) ** (b - 2) * (1 - ratio * u) ** (a - 1), 0, min(1, 1 / ratio)
    )[0]
    odds = (b / stress_total) / (a / strength_total)
    bounds = odds * stats.f.ppf([0.025, 0.975], 2 * b, 2 * a)
    return [umvue, odds / (1 + odds), *(bounds / (1 + bounds))]


def plain_loop(replicates: int) -> list[list[float]]:
    generator, results = np.random.default_rng(0), []
    for _ in range(replicates):
        totals = []
        for n, r, rate in zip(UNITS, FAILURES, RATES, strict=True):
            failures = np.sort(generator.exponential(1 / rate, n))[:r]
            totals.append(failures.sum() + (n - r) * failures[-1])
        results.append(by_scipy(*totals))
    return results


def exact_study() -> Iterator[Row]:
    key, quantity = jax.random.key(0), rj.StressStrength()
    truth, designs = tuple(map(rj.Exponential, RATES)), tuple(map(rj.TypeII, UNITS, FAILURES))

    def analyse(key, data):
        exact = rj.exact((rj.Exponential(), rj.Exponential()), data)
        return {
            "umvue": exact.estimate(quantity, method="umvue"),
            "mle": exact.estimate(quantity, method="mle"),
            "interval": exact.interval(quantity),
        }

    runs = [
        rj.study(key, truth, designs, analyse, target=quantity, replicates=100_000)
        for _ in range(5)
    ]
    data = tuple(design.sample(key, dist) for design, dist in zip(designs, truth, strict=True))
    umvue, mle, interval = analyse(key, data).values()
    expected = by_scipy(*(float(sample.count @ sample.lower) for sample in data))
    agreement = difference([umvue, mle, *interval[1:]], expected, 1e-8)
    ours = np.median([run.run_seconds for run in runs]) / 100_000, runs[0].compile_seconds
    theirs = "NumPy and SciPy loop", timed(lambda: plain_loop(500), 3).seconds / 500
    work = "100,000 replicates of exact inference on P, a replicate"
    yield beside(work, *ours, *theirs, agreement, faster=100)


def bootstrap() -> Iterator[Row]:
    key, design = jax.random.key(0), rj.TypeII(50, 33)
    fit = rj.fit(rj.Weibull(), design.sample(key, rj.Weibull(1.5, 100.0)))
    ours = timed(lambda: rj.bootstrap(key, fit, 2000).interval("shape", method="percentile"))
    resamples = design.sample(key, fit.dist, PEER_SAMPLES)
    repeats = np.asarray(resamples.count[0], int)
    times, upper = (
        np.repeat(np.asarray(ends), repeats, axis=1) for ends in (resamples.lower, resamples.upper)
    )
    name, answers, seconds = peers.fastest("Weibull", times, times == upper)
    agreement = difference(estimates(rj.fit(rj.Weibull(), resamples)), answers, PEER_TOLERANCE)
    work = "A Weibull bootstrap interval from 2,000 refits"
    yield beside(
        work, ours.seconds, ours.compile_seconds, name, 2000 * seconds, agreement, faster=1000
    )
