"""The speed of `rj.fit`, with standard errors, on samples of which a third is censored."""

from collections.abc import Iterator

import jax
import numpy as np

import reliajax as rj
from benchmarks import peers
from benchmarks.timing import Row, beside, difference, timed

SAMPLES, ROWS, PEER_SAMPLES = 10_000, 50, 20
PEER_TOLERANCE = 5e-3  # the peers stop their searches this early


def censored(truth: rj.Distribution, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Random censoring at half the hazard of life, which censors a third of the units."""
    generator = np.random.default_rng(0)
    life, leaving = generator.exponential(size=shape), 2.0 * generator.exponential(size=shape)
    return np.asarray(truth.isf(np.exp(-np.minimum(life, leaving)))), life <= leaving


def estimates(fit: rj.Fit) -> np.ndarray:
    return np.stack(list(fit.params.values()), axis=-1)


def batch(model: rj.Distribution, times: np.ndarray, failed: np.ndarray):
    data = rj.LifeData.right_censored(times, failed=failed)
    return timed(lambda: rj.fit(model, data))


def weibull() -> Iterator[Row]:
    times, failed = censored(rj.Weibull(1.5, 100.0), (SAMPLES, ROWS))
    ours = batch(rj.Weibull(), times, failed)
    found, each = estimates(ours.result), ours.seconds / SAMPLES
    work = "10,000 Weibull fits of 50, a fit"
    flags = failed.astype(float)
    for options, within in (("-O2", 1.25), ("-O3 -march=native -ffast-math", None)):
        solver = peers.c_solver(options)
        theirs = timed(lambda solver=solver: solver(times, flags))
        agreement = difference(found, theirs.result, 1e-6)
        peer = f"C, `{options}`", theirs.seconds / SAMPLES
        yield beside(work, each, ours.compile_seconds, *peer, agreement, within=within)
    if in_r := peers.survreg_fit(times[:2000], failed[:2000]):
        agreement = difference(found[:2000], in_r[0], 1e-5)
        yield beside(work, each, None, "R `survreg.fit`", in_r[1], agreement)
    name, answers, seconds = peers.fastest("Weibull", times[:PEER_SAMPLES], failed[:PEER_SAMPLES])
    agreement = difference(found[:PEER_SAMPLES], answers, PEER_TOLERANCE)
    yield beside(work, each, None, name, seconds, agreement, faster=2000)

    times, failed = times.copy(), failed.copy()
    times[::200] = 5.0  # all tied
    failed[100::200] = times[100::200] == times[100::200].max(axis=1, keepdims=True)
    spoilt = batch(rj.Weibull(), times, failed)
    assert np.mean(spoilt.result.status == rj.Status.NO_MAXIMUM) == 0.01
    work = "The same, 1% with no maximum"
    yield beside(work, spoilt.seconds / SAMPLES, None, "a clean batch", each, None, within=2)


def common_families() -> Iterator[Row]:
    cases = [
        (rj.LogNormal(4.0, 0.8), 2000),
        (rj.LogLogistic(2.5, 100.0), 2000),
        (rj.Gamma(2.5, 0.05), 300),
    ]
    for truth, target in cases:
        family = type(truth)
        times, failed = censored(truth, (SAMPLES, ROWS))
        ours = batch(family(), times, failed)
        few = slice(PEER_SAMPLES)
        name, answers, seconds = peers.fastest(family.__name__, times[few], failed[few])
        agreement = difference(estimates(ours.result)[few], answers, PEER_TOLERANCE)
        work = f"10,000 {family.__name__} fits, a fit"
        own = ours.seconds / SAMPLES, ours.compile_seconds
        yield beside(work, *own, name, seconds, agreement, faster=target)


def research_families() -> Iterator[Row]:
    cases = [
        (rj.Chen(), rj.Chen(0.5, 0.8), peers.chen),
        (rj.Kumaraswamy(), rj.Kumaraswamy(2.0, 3.0), peers.kumaraswamy),
        (rj.BurrXII(), rj.BurrXII(3.0, 1.0, 10.0), peers.burr),
        (rj.PGDUS(rj.Exponential()), rj.PGDUS(rj.Exponential(0.03), 3.8), peers.pgdus_exponential),
        (rj.NuBirnbaumSaunders(), rj.NuBirnbaumSaunders(2.0, 1.0, 1.5), peers.nu_birnbaum_saunders),
    ]
    for model, truth, formulas in cases:
        times, failed = censored(truth, (SAMPLES, ROWS))
        ours = batch(model, times, failed)
        fitter = peers.optimiser(formulas, list(truth.params.values()))
        answers, seconds = peers.loop(fitter, times[:100], failed[:100])
        # Along a flat ridge the parameters say little, so the maxima are compared.
        with np.errstate(all="ignore"):
            theirs = np.where(failed[:100], *formulas(times[:100], *answers.T[..., None])).sum(
                axis=1
            )
        ok = np.asarray(ours.result.ok[:100])
        gaps = np.exp(np.asarray(ours.result.loglik[:100]) - theirs)[ok]
        agreement = difference(np.median(gaps), 1.0, 1e-6)
        work = f"10,000 {type(model).__name__} fits, a fit"
        own = ours.seconds / SAMPLES, ours.compile_seconds
        yield beside(work, *own, "SciPy BFGS", seconds, agreement, faster=300)


def one_fit(times: np.ndarray, failed: np.ndarray) -> np.ndarray:
    fit = rj.fit(rj.Weibull(), rj.LifeData.right_censored(times, failed=failed))
    jax.block_until_ready(fit.stderr)
    return estimates(fit)


def single_fits() -> Iterator[Row]:
    for rows, samples, repeats, target in ((ROWS, PEER_SAMPLES, 300, 25), (10**6, 1, 5, 15)):
        times, failed = censored(rj.Weibull(1.5, 100.0), (samples, rows))
        ours = timed(lambda t=times[0], f=failed[0]: one_fit(t, f), repeats)
        name, answers, seconds = peers.fastest("Weibull", times, failed)
        agreement = difference(ours.result, answers[0], PEER_TOLERANCE)
        work = f"One Weibull fit of {rows:,} rows, data included"
        yield beside(
            work, ours.seconds, ours.compile_seconds, name, seconds, agreement, faster=target
        )
