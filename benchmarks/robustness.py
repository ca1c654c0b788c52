"""How often a fit from default starts reaches the maximum that a multi-start SciPy search finds.

    python benchmarks/robustness.py                  # every model
    python benchmarks/robustness.py Gamma BurrXII    # some of them

Each model gets samples of 10 to 200 units, up to 80% censored, over wide parameter ranges. The
search shares only `rj.loglik` with the fitter: it works in the plain logs of the parameters,
starts at the truth and around it, and has its own test of a maximum. Its answers are cached.

The exit code is 1 if a model reaches under 99.5% of the interior maxima, or if a fit reports OK
at a point that is not a local maximum.

With several components, the highest local maximum can be a spike on a few near-tied failures (see
`is_spike`). It counts like any other. A second table, which decides nothing, shows how often the
search and the fit end at one, and how often the fit is as high as every other maximum found.
"""

import argparse
import hashlib
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from robustness_models import COVARIATES, MODELS
from scipy import optimize, special, stats

import reliajax as rj

MOST_UNITS = 200
MOST_CENSORED = 0.8
PADDED_SIZES = (32, 80, MOST_UNITS)  # for the search, which spends most of its time on the rows
TARGET = 0.995
SAME_HEIGHT = 1e-6
SPIKE_STEEPNESS = 20.0
SEVERAL = ("CompetingRisks", "Mixture")
CACHE = Path(tempfile.gettempdir()) / "reliajax-robustness"


class Score(NamedTuple):
    interior: int
    missed: list[int]

    @classmethod
    def of(cls, height, highest):
        interior = np.isfinite(highest)
        missed = interior & ~(height >= highest - SAME_HEIGHT)
        return cls(interior.sum(), np.flatnonzero(missed).tolist())

    @property
    def reached(self):
        return 1.0 - len(self.missed) / max(self.interior, 1)

    def __str__(self):
        return f"{self.interior} | {self.reached:.1%}"


class Tally(NamedTuple):
    samples: int
    every: Score
    ok: int
    false_ok: list[int]
    no_maximum: int
    spike_highest: int
    without_spikes: Score
    ok_at_spike: list[int]


def simulate(draw_truth, samples, rng):
    """The true laws, and a batch of complete, Type II and randomly censored samples."""
    truth = draw_truth(lambda low, high: np.exp(rng.uniform(np.log(low), np.log(high), samples)))
    n = np.round(np.exp(rng.uniform(np.log(10), np.log(MOST_UNITS), samples)))
    share = np.where(rng.random(samples) < 0.2, 0.0, rng.uniform(0.0, MOST_CENSORED, samples))
    curable = isinstance(truth, rj.CureFraction)
    if curable:
        # The cured count toward the censored share.
        cured = np.asarray(truth.cured)
        share *= (1 - cured / MOST_CENSORED) / (1 - cured)
    present = np.arange(MOST_UNITS)[:, None] < n
    # On the scale of the cumulative hazard every life is a unit exponential.
    life = np.where(present, rng.exponential(size=present.shape), np.inf)
    if names := [name for name in COVARIATES if repr(name) in repr(truth)]:
        return truth, regression_samples(truth, names, life, share, rng)
    last = np.sort(life, axis=0)[np.ceil(n * (1 - share)).astype(int) - 1, np.arange(samples)]
    random = rng.exponential(size=present.shape) * (1 - share) / np.maximum(share, 1e-9)
    stop = np.where(rng.random(samples) < 0.5, last, random)
    if curable:
        # No test can wait for the cured, so it ends when all but e⁻¹⁰ of the others have failed.
        life, stop = np.where(rng.random(life.shape) < cured, np.inf, life), np.minimum(stop, 10.0)
    law = truth.base if curable else truth
    times = law.isf(np.exp(-np.where(present, np.minimum(life, stop), 1.0)))
    failed, count = (life <= stop).T, present.T.astype(float)
    return truth, rj.LifeData.right_censored(np.asarray(times).T, failed=failed, count=count)


def regression_samples(truth, names, hazards, share, rng):
    """Censored by the clock, so that the units far out on a covariate tend to be survivors."""
    present = np.isfinite(hazards)
    covariates = {name: COVARIATES[name](rng, hazards.shape) for name in names}
    # A unit this far out outlives the test anyway, and its law would overflow.
    law = truth.at(**{name: np.minimum(x, 600.0) for name, x in covariates.items()})
    life = np.where(present, law.isf(np.exp(-np.where(present, hazards, 1.0))), np.nan)
    ends = [np.nanquantile(t, 1 - max(s, 0.15)) for t, s in zip(life.T, share, strict=True)]
    stop = ends * np.where(rng.random(len(ends)) < 0.5, 1.0, rng.uniform(0.5, 2.0, life.shape))
    return rj.LifeData.right_censored(
        np.fmin(life, stop).T,
        failed=(life <= stop).T,
        count=present.T.astype(float),
        covariates={name: x.T for name, x in covariates.items()},
    )


class Likelihood:
    """A model's log-likelihood, in the logs of its parameters or in units of the data's spread."""

    def __init__(self, model):
        pairs, self.structure = jax.tree.flatten_with_path(model, is_leaf=lambda v: v is None)
        self.known = [value for _, value in pairs]
        self.names = {i: path[-1].name for i, (path, v) in enumerate(pairs) if v is None}
        self.has_sigma = "sigma" in self.names.values()
        self._packed = jax.jit(lambda *a: jnp.append(*jax.value_and_grad(self._value)(*a)))
        self.bend = jax.jit(jax.jacfwd(jax.grad(self._value)))

    def is_linear(self, name):
        if name == "intercept" or name in COVARIATES:
            return True
        return name == "threshold" or (name == "mu" and self.has_sigma)

    def slope(self, point, *sample):
        packed = np.asarray(self._packed(point, *sample))
        return packed[0], packed[1:]

    def _value(self, point, data, unit):
        return rj.loglik(self.dist(point, unit), data)

    def dist(self, point, unit):
        leaves = list(self.known)
        for coordinate, (index, name) in zip(point, self.names.items(), strict=True):
            if name == "weights":
                leaves[index] = jax.nn.sigmoid(jnp.stack([coordinate, -coordinate]))
            elif name == "cured":
                leaves[index] = jax.nn.sigmoid(coordinate)
            else:
                leaves[index] = coordinate * unit if self.is_linear(name) else jnp.exp(coordinate)
        return jax.tree.unflatten(self.structure, leaves)

    def points(self, dist, units):
        leaves, columns = jax.tree.leaves(dist), []
        for index, name in self.names.items():
            value = np.asarray(leaves[index])
            value = value[..., 0] / value[..., 1] if name == "weights" else value
            value = value / (1 - value) if name == "cured" else value
            columns.append(value / units if self.is_linear(name) else np.log(value))
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def peak_near(self, point, *sample):
        """The height of the strict local maximum at `point`, or −inf if there is none.

        Plain Newton steps must settle where the Hessian is negative definite, which they do not
        on a climb to a boundary; and the values all around must be lower.
        """
        for _ in range(8):
            value, gradient = self.slope(point, *sample)
            curvature = -np.asarray(self.bend(point, *sample))
            if not np.isfinite(value + gradient.sum() + curvature.sum()):
                return -np.inf
            bends, axes = np.linalg.eigh(curvature)
            if bends[0] < 1e-9:
                return -np.inf
            step = axes @ (axes.T @ gradient / bends)
            if np.abs(step).max() < 1e-4 and step @ gradient < 1e-11:
                offsets = (axes * np.sqrt(2e-8 / bends)).T
                around = [self.slope(point + d, *sample)[0] for d in (*offsets, *-offsets)]
                return float(value) if np.all(np.array(around) < value) else -np.inf
            point = point + step
        return -np.inf

    def search(self, truth, rng, *sample):
        """For each start, the height of a new interior maximum or −inf; then where SciPy ended."""

        def cost(point):
            value, gradient = self.slope(point, *sample)
            usable = np.isfinite(value + gradient.sum())
            return (-value, -gradient) if usable else (1e10, np.zeros_like(point))

        options = {"maxfun": 300, "ftol": 1e-13, "gtol": 1e-7}
        offsets = rng.normal(size=(2 * len(truth), len(truth)))
        ends = []
        for start in (truth, *(truth + offsets)):
            end = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options)
            peaks = [seen[1:] for seen in ends if seen[0] > -np.inf]
            is_new = all(np.abs(end.x - peak).max() > 1e-3 for peak in peaks)
            ends.append((self.peak_near(end.x, *sample) if is_new else -np.inf, *end.x))
        return ends


def is_spike(name, point, failures):
    """Whether the steepest component only traces a few failures, judged without the library.

    Its shape is over 20, and over 20 times the other's; and its expected number of failures
    rounds to no more than the parameters it brings: 2 for a cause, and 3 with a weight.
    """
    if name not in SEVERAL:
        return False
    if name == "Mixture":
        shapes, scales = np.exp(point[[0, 2]]), np.exp(point[[1, 3]])
        log_h = shapes * np.log(failures[:, None] / scales)
        claims = np.log(shapes) + stats.gumbel_l.logpdf(log_h) + [point[4], 0.0]
    else:
        shapes, scales = np.exp([0.0, point[1]]), np.exp([-point[0], point[2]])
        claims = np.log(shapes) + shapes * np.log(failures[:, None] / scales)
    claimed = special.softmax(claims, axis=1).sum(axis=0)[shapes.argmax()]
    brought = 3 if name == "Mixture" else 2
    return shapes.max() > SPIKE_STEEPNESS * max(shapes.min(), 1.0) and claimed < brought + 0.5


def one_sample(data, index):
    size = min(size for size in PADDED_SIZES if size >= np.asarray(data.count)[index].sum())
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index, :size], data)


def units_of(likelihood, model, data):
    """For each sample, the unit of the parameters that are not taken in logs."""
    times, counts = np.asarray(data.lower), np.asarray(data.count)
    on_times = np.isinf(model.support[0]) or "threshold" in likelihood.names.values()
    units = times.std(axis=1, where=counts > 0) if on_times else np.ones(len(times))
    return np.where(units > 0, units, 1.0)


def parse_options(description, samples):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(MODELS)}; by default all")
    parser.add_argument("--samples", type=int, default=samples)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="list each doubtful sample")
    options = parser.parse_args()
    if unknown := [name for name in options.models if name not in MODELS]:
        parser.error(f"no such model: {', '.join(unknown)}")
    return options


def run(name, samples, seed, verbose):
    model, draw_truth = MODELS[name]
    rng = np.random.default_rng([seed, *name.encode()])
    truth, data = simulate(draw_truth, samples, rng)
    fit = rj.fit(model, data)
    status, height = np.asarray(fit.status), np.asarray(fit.loglik)

    likelihood = Likelihood(model)
    times, counts = np.asarray(data.lower), np.asarray(data.count)
    units = units_of(likelihood, model, data)
    each = [jax.device_put((one_sample(data, i), units[i])) for i in range(samples)]
    digest = hashlib.sha256(repr(model).encode() + times.astype(np.float32).tobytes()).hexdigest()
    cached = CACHE / f"{name}-{digest[:16]}-ends.npy"
    if not cached.exists():
        CACHE.mkdir(exist_ok=True)
        starts = likelihood.points(truth, units)
        np.save(cached, [likelihood.search(starts[i], rng, *each[i]) for i in range(samples)])
    ends = np.load(cached)
    found = ends[np.arange(samples), ends[..., 0].argmax(axis=1)]

    ok = status == rj.Status.OK
    ours = likelihood.points(fit.dist, units)
    failed = (counts > 0) & np.isfinite(np.asarray(data.upper))
    failures = [times[i, failed[i]] for i in range(samples)]
    spikes = [[is_spike(name, end[1:], failures[i]) for end in ends[i]] for i in range(samples)]
    sound = np.where(spikes, -np.inf, ends[..., 0]).max(axis=1)
    every, without_spikes = Score.of(height, found[:, 0]), Score.of(height, sound)
    ok_at_spike = [i for i in np.flatnonzero(ok).tolist() if is_spike(name, ours[i], failures[i])]
    false_ok = [
        i
        for i in np.flatnonzero(ok).tolist()
        if not abs(likelihood.peak_near(ours[i], *each[i]) - height[i]) <= SAME_HEIGHT
    ]
    no_maximum = status == rj.Status.NO_MAXIMUM
    if verbose:
        undecided = np.flatnonzero(~ok & ~no_maximum & (status != rj.Status.NO_FAILURES)).tolist()
        for i in sorted({*every.missed, *false_ok, *undecided}):
            note = f", a spike; else {sound[i]:.6f}" if found[i, 0] > sound[i] else ""
            print(
                f"{name} sample {i}, {len(failures[i])} of {counts[i].sum():.0f} failed: "
                f"{rj.Status(status[i]).name} {height[i]:.6f} at {ours[i].round(2)}; "
                f"SciPy {found[i, 0]:.6f} at {found[i, 1:].round(2)}{note}",
                file=sys.stderr,
            )
    about_spikes = np.sum(found[:, 0] > sound + SAME_HEIGHT), without_spikes, ok_at_spike
    return Tally(samples, every, ok.sum(), false_ok, no_maximum.sum(), *about_spikes)


def main():
    options = parse_options(__doc__, samples=200)
    rj.enable_x64()

    print("| Model | Interior maxima | Reached | OK | False OK | NO_MAXIMUM | Other status |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    passed, spike_rows = True, []
    for name in options.models or MODELS:
        with np.errstate(all="ignore"):
            tally = run(name, options.samples, options.seed, options.verbose)
        passed &= tally.every.reached >= TARGET and not tally.false_ok
        if name in SEVERAL:
            spike_rows.append(
                f"| {name} | {tally.spike_highest} | {tally.without_spikes} | "
                f"{len(tally.ok_at_spike)} |"
            )
        print(
            f"| {name} | {tally.every} | {tally.ok} | "
            f"{len(tally.false_ok)} | {tally.no_maximum} | "
            f"{tally.samples - tally.ok - tally.no_maximum} |",
            flush=True,
        )
        jax.clear_caches()
    if spike_rows:
        print("\n| Model | Highest is a spike | Other interior maxima | Reached | OK at a spike |")
        print("| --- | ---: | ---: | ---: | ---: |", *spike_rows, sep="\n")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
