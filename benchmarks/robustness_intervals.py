"""Every parameter's 95% profile bounds, beside those of an independent SciPy profile.

    python benchmarks/robustness_intervals.py                               # every model
    python benchmarks/robustness_intervals.py Gamma BurrXII --samples 200   # some of them

The samples are drawn as in robustness.py, and the judge is in robustness_profile.py. Each bound of
each fit that is OK gets one verdict:

- right: the judge's crossing is within 0.001 of it in log-likelihood; or it is the end of the
  range, and the judge finds no crossing either.
- not found: it is NaN.
- unconfirmed: it is finite, and the judge could not follow the profile that far.
- wrong: anything else.

Before any verdict but the first two, the judge tries again, with shorter steps and more starts.
The exit code is 1 if a bound is wrong, or if under 99% of all bounds are right.
"""

import collections
import sys
import warnings

import jax
import numpy as np
from robustness import parse_options, simulate, units_of
from robustness_models import MODELS
from robustness_profile import FAR, SAME_HEIGHT, Profile, SmoothLikelihood

import reliajax as rj

TARGET = 0.99
VERDICTS = ("right", "not found", "unconfirmed", "wrong")
SECOND_LOOK = 4  # how many times shorter its steps are


def verdict(position, reference):
    """Of a bound at this distance from the estimate, in the judge's coordinates."""
    if np.isnan(position):
        return "not found"
    if np.isfinite(reference.bound):
        miss = abs((position - reference.bound) * reference.slope)
        return "right" if miss <= SAME_HEIGHT and position > 0 else "wrong"
    if np.isinf(position):
        return "right"
    return "wrong" if np.isinf(reference.bound) or position < reference.reach else "unconfirmed"


def coordinates(likelihood, values, index, units, first):
    """One parameter's values, for each sample, in the judge's coordinate."""
    name = list(likelihood.names.values())[index]
    values = np.asarray(values)[:, 0] if name == "weights" else np.asarray(values)
    if name in ("weights", "cured"):
        return np.log(values) - np.log1p(-values)
    if name == "threshold":
        # The range of a threshold ends at the first failure.
        gaps = (first - values) / units
        return np.where(np.abs(gaps) < np.exp(-FAR), np.inf, -np.log(gaps))
    return values / units if likelihood.is_linear(name) else np.log(values)


def run(name, samples, seed, verbose):
    model, draw_truth = MODELS[name]
    rng = np.random.default_rng([seed, *name.encode()])
    _, data = simulate(draw_truth, samples, rng)
    fit = rj.fit(model, data)
    likelihood = SmoothLikelihood(model)
    units = units_of(likelihood, model, data)
    failed = (np.asarray(data.count) > 0) & np.isfinite(np.asarray(data.upper))
    first = np.min(np.where(failed, data.lower, np.inf), axis=1)
    estimates = likelihood.with_gaps(
        likelihood.points(fit.dist, units), *np.c_[first, units].T[..., None]
    )
    each = [jax.tree.map(lambda leaf, i=i: np.asarray(leaf)[i], data) for i in range(samples)]
    expansion = likelihood.expansion(each[0])

    tally = collections.Counter()
    for index, parameter in enumerate(fit.params):
        interval = fit.interval(parameter, "profile")
        for sign, bounds in ((-1, interval.lower), (1, interval.upper)):
            ours = coordinates(likelihood, bounds, index, units, first)
            for i in np.flatnonzero(np.asarray(fit.ok)):
                sample = jax.device_put((jax.tree.leaves(each[i]), units[i], first[i]))
                profile = Profile(
                    lambda point, sample=sample: expansion(point, *sample),
                    estimates[i],
                    index,
                    sign,
                    likelihood,
                )
                position = sign * (ours[i] - estimates[i, index])
                for care in (1, SECOND_LOOK):
                    reference = profile.follow(np.random.default_rng([seed, i]), care)
                    if (found := verdict(position, reference)) in VERDICTS[:2]:
                        break
                tally[found] += 1
                tally["ends"] += found == "right" and np.isinf(position)
                if verbose and found != "right":
                    print(
                        f"{name} sample {i}, {failed[i].sum()} failures, {parameter} {sign:+}: "
                        f"{found}; {position:.5g} from the estimate; SciPy {reference.bound:.5g}, "
                        f"above the cut up to {reference.reach:.5g}",
                        file=sys.stderr,
                    )
    return tally


def row(name, tally):
    counts = [tally[each] for each in VERDICTS]
    cells = [name, sum(counts), counts[0], tally["ends"], *counts[1:]]
    return f"| {' | '.join(map(str, cells))} |"


def main():
    options = parse_options(__doc__, samples=30)
    rj.enable_x64()
    warnings.simplefilter("ignore", rj.AccuracyWarning)  # the table counts these
    print("| Model | Bounds | Right | of which ends | Not found | Unconfirmed | Wrong |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    total = collections.Counter()
    for name in options.models or MODELS:
        with np.errstate(all="ignore"):
            tally = run(name, options.samples, options.seed, options.verbose)
        print(row(name, tally), flush=True)
        total += tally
        jax.clear_caches()
    print(row("All", total))
    enough = total["right"] >= TARGET * sum(total[each] for each in VERDICTS)
    return 0 if enough and not total["wrong"] else 1


if __name__ == "__main__":
    sys.exit(main())
