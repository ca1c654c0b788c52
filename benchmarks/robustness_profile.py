"""A profile likelihood by SciPy, as the judge of the library's. It shares only `rj.loglik`.

The held parameter is stepped outward in its plain logarithm, the others are maximised by
`scipy.optimize.minimize`, and the crossing of the cut is found by `brentq`. A crossing stands only
if it is a stationary point, and no search from other starts finds a higher maximum there.

With several components, a spike or a swap of labels is always higher. There the profile is the
branch of local maxima through the estimate, and no other starts are tried.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from robustness import SEVERAL, Likelihood
from scipy import optimize, stats

CUT = stats.chi2.ppf(0.95, 1) / 2
SAME_HEIGHT = 1e-3
FAR = 15.0  # in logarithms; a profile that has levelled off by then is followed no farther
LARGEST_LOG = 340.0  # beyond it, second derivatives overflow
UNBOUNDED_LOG = 18.0  # of a shape, or of the inverse of a threshold's gap


class Reference(NamedTuple):
    bound: float  # inf if the likelihood is unbounded, and NaN if no crossing was found
    reach: float  # how far out the profile was seen to be above the cut
    slope: float  # of the profile at the bound


class SmoothLikelihood(Likelihood):
    """With a threshold as minus the log of its gap to the first failure, and with its Hessian."""

    def __init__(self, model):
        super().__init__(model)
        self.is_threshold = np.array([name == "threshold" for name in self.names.values()])
        self.several = type(model).__name__ in SEVERAL
        is_shape = np.array([name == "shape" for name in self.names.values()])
        self.may_spike = self.is_threshold | (is_shape & self.several)

    def with_gaps(self, points, first, unit):
        return np.where(self.is_threshold, -np.log(first / unit - points), points)

    def expansion(self, sample):
        """A function of (point, arrays of a sample like this one, unit, first failure)."""
        structure = jax.tree.structure(sample)

        def value(point, leaves, unit, first):
            gap = jnp.exp(-jnp.where(self.is_threshold, point, 0.0))
            point = jnp.where(self.is_threshold, first / unit - gap, point)
            return self._value(point, structure.unflatten(leaves), unit)

        def with_gradient(*arguments):
            packed = jnp.append(*jax.value_and_grad(value)(*arguments))
            return packed[1:], packed

        def packed(*arguments):
            hessian, first_two = jax.jacfwd(with_gradient, has_aux=True)(*arguments)
            return jnp.append(first_two, hessian)

        return jax.jit(packed)


class Profile:
    """Of one coordinate, in one direction. Positions are distances from the estimate."""

    def __init__(self, expand, estimate, index, sign, likelihood):
        self.expand, self.estimate, self.index, self.sign = expand, estimate, index, sign
        self.free = np.arange(len(estimate)) != index
        self.may_spike, self.several = likelihood.may_spike[self.free], likelihood.several
        self.last = (None, None)
        self.peak = -self.cost(0.0, estimate[self.free])[0]

    def cost(self, position, others):
        """Minus the log-likelihood, with its gradient and Hessian in all coordinates."""
        point, size = self.estimate.copy(), len(self.estimate)
        point[self.index] += self.sign * position
        point[self.free] = others
        if point.tobytes() != self.last[0]:
            packed = -np.asarray(self.expand(point))
            parts = packed[0], packed[1 : size + 1], packed[size + 1 :].reshape(size, size)
            usable = np.all(np.abs(packed) < 1e100)
            self.last = point.tobytes(), parts if usable else (1e100, np.zeros(size), np.eye(size))
        return self.last[1]

    def maximise(self, position, start, steps=40):
        """The drop, the other coordinates, and whether they are a stationary point."""
        block = np.ix_(self.free, self.free)
        if len(start):
            start = optimize.minimize(
                lambda x: self.cost(position, x)[0],
                start,
                jac=lambda x: self.cost(position, x)[1][self.free],
                hess=lambda x: self.cost(position, x)[2][block],
                method="trust-exact",
                options={"gtol": 1e-6, "maxiter": steps, "max_trust_radius": 30.0},
            ).x
        value, gradient, hessian = self.cost(position, start)
        bends, axes = np.linalg.eigh(hessian[block])
        slopes = np.abs(axes.T @ gradient[self.free])
        remaining = np.sum(slopes**2 / np.maximum(np.maximum(bends, slopes), 1e-300))
        return self.peak + value, start, remaining < 0.1 * SAME_HEIGHT and value < 1e100

    def tangent(self, position, others):
        """The rates of change of the other coordinates and of the drop, and its curvature."""
        _, gradient, hessian = self.cost(position, others)
        block = hessian[np.ix_(self.free, self.free)] + 1e-7 * np.eye(len(others))
        cross = self.sign * hessian[self.free, self.index]
        moves = -np.linalg.lstsq(block, cross, rcond=1e-15)[0] if len(others) else others
        slope = self.sign * gradient[self.index] + moves @ gradient[self.free]
        return moves, slope, hessian[self.index, self.index] + moves @ cross

    def follow(self, rng, care):
        """The first crossing of the cut. `care` shortens the steps, and adds starts."""
        position, others, drop = 0.0, self.estimate[self.free], 0.0
        curvature = max(self.tangent(position, others)[2], 1e-12)
        step = min(1.2 / np.sqrt(curvature), 0.5) / care
        for _ in range(60 * care):
            moves, slope, _ = self.tangent(position, others)
            level = position > FAR and slope * position < 0.01 * (CUT - drop)
            if level or abs(self.estimate[self.index] + self.sign * position) > LARGEST_LOG:
                break
            ahead = position + step
            starts = [others + step * moves, others]
            start = min(starts, key=lambda start: self.cost(ahead, start)[0])
            found, there, stationary = self.maximise(ahead, start, 40 * care)
            if found < CUT and not stationary and np.any(there[self.may_spike] > UNBOUNDED_LOG):
                return Reference(np.inf, position, np.nan)
            if found < CUT:
                growth = 1.0 + (0.6 / care if stationary else 0.0)
                position, others, drop, step = ahead, there, found, step * growth
            elif not stationary or found > 3 * CUT:
                step /= 3.0
                if step < 1e-4 * position:
                    break
            else:
                position, (drop, others, stationary) = self.cross(position, others, ahead, there)
                higher = self.restart(position, others, drop, rng, care)
                if higher is None and stationary and abs(drop - CUT) < 0.1 * SAME_HEIGHT:
                    return Reference(position, position, self.tangent(position, others)[1])
                drop, others, _ = higher or (drop, others, stationary)
                step /= 3.0
        return Reference(np.nan, position, np.nan)

    def cross(self, low, at_low, high, at_high):
        """The crossing between two positions; or, at a jump, the last point above the cut."""
        seen = {low: self.maximise(low, at_low), high: self.maximise(high, at_high)}

        def miss(position):
            if position not in seen:
                known = sorted(seen)
                columns = np.array([seen[p][1] for p in known]).T
                start = np.array([np.interp(position, known, column) for column in columns])
                seen[position] = self.maximise(position, start)
            return np.sqrt(max(seen[position][0], 0.0)) - np.sqrt(CUT)

        if miss(low) < 0 < miss(high):
            optimize.brentq(miss, low, high, xtol=1e-6 * (high - low), disp=False)
        position = max((p for p in seen if seen[p][0] < CUT + 1e-5), default=low)
        return position, seen[position]

    def restart(self, position, others, drop, rng, care):
        """A higher maximum at this position, from the estimate or from around the last one."""
        if self.several or not len(others):
            return None
        offsets = rng.normal(size=((len(others) - 1) * care, len(others)))
        hessian = self.cost(0.0, self.estimate[self.free])[2][np.ix_(self.free, self.free)]
        valley = np.linalg.eigh(hessian)[1][:, 0]
        offsets = [*offsets, *np.outer(np.linspace(-4, 4, 2 * (care - 1)), valley)]
        for start in (self.estimate[self.free], *(others + offset for offset in offsets)):
            found = self.maximise(position, start)
            if found[2] and found[0] < drop - SAME_HEIGHT:
                return found
        return None
