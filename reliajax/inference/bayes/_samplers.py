"""Importance sampling, Metropolis within Gibbs, and NUTS.

All work in coordinates whitened by the survey, in which the posterior is about standard normal.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax.distributions.families._draws import log_gamma_draws
from reliajax.inference.bayes._survey import Survey
from reliajax.inference.bayes._target import Target, Values
from reliajax.numerics._batching import select
from reliajax.numerics._eigen import symmetric_eigen, times_vector
from reliajax.numerics._table import import_extra

_DEGREES = 4  # of freedom, of the t laws that propose points
_ROUNDS = 4  # of tuning
_WALK_ACCEPTANCE = 0.3

LogDensity = Callable[[Array], Array]


class Effort(NamedTuple):
    chains: int
    draws: int  # in each chain
    warmup: int


class Run(NamedTuple):
    """Arrays that start with the axes (chains, draws)."""

    points: Array
    log_weights: Array
    divergences: Array


class _Student(NamedTuple):
    """A multivariate t law. `root` has orthogonal columns."""

    centre: Array
    root: Array

    @staticmethod
    def standard(size: int) -> "_Student":
        return _Student(jnp.zeros(size), jnp.eye(size))

    def from_normals(self, normals: Array) -> Array:
        """Draws, each from as many standard normals as the law has axes and degrees together."""
        size = len(self.centre)
        scale = jnp.sqrt(jnp.mean(normals[..., size:] ** 2, axis=-1, keepdims=True))
        return self.centre + self.spread(normals[..., :size]) / scale

    def spread(self, unit: Array) -> Array:
        return jnp.matmul(unit, self.root.T, precision="highest")

    def log_density(self, points: Array) -> Array:
        along = jnp.matmul(points - self.centre, self.root, precision="highest")
        distance = jnp.sum((along / jnp.sum(self.root**2, axis=0)) ** 2, axis=-1)
        return -0.5 * (_DEGREES + len(self.centre)) * jnp.log1p(distance / _DEGREES)

    def refitted(self, points: Array, weights: Array, effective: Any) -> "_Student":
        """Moved toward the mean and covariance of weighted points, as far as they deserve."""
        mean = jnp.sum(weights[:, None] * points, axis=0)
        apart = points - mean
        covariance = jnp.matmul(apart.T * weights, apart, precision="highest")
        trust = effective / (effective + 2.0 * len(mean) + 2.0)
        blend = trust * covariance + (1.0 - trust) * self.spread(self.root)
        variances, axes = symmetric_eigen(blend)
        new = _Student(self.centre + trust * (mean - self.centre), axes * jnp.sqrt(variances))
        return select(jnp.all(variances > 0), new, self)


def sample(method: str, key: Array, target: Target, found: Survey, effort: Effort) -> Any:
    """The draws by name, their log weights, and the number of divergent transitions."""
    run_key, rate_key = jax.random.split(key)
    shape = effort.chains, effort.draws

    def point_at(white: Array) -> Array:
        return found.mode + times_vector(found.root, white) if target.size else white

    @jax.jit
    def log_density(white: Array) -> Array:
        return target.log_density(point_at(white))

    if target.size:
        run = _SAMPLERS[method](run_key, log_density, target, effort)
    else:
        run = Run(jnp.zeros((*shape, 0)), jnp.zeros(shape), jnp.int32(0))

    def given_point(white: Array) -> tuple[Values, Any]:
        values = target.values(point_at(white))
        return values, target.rate_laws(values)

    count = math.prod(shape)
    values, laws = in_chunks(given_point, run.points.reshape(count, target.size), target.chunk)
    if laws:
        shapes = jnp.stack([law.shape for law in laws.values()])
        units = log_gamma_draws(rate_key, shapes, shapes.shape)
        log_rates = {n: u - law.log_rate for (n, law), u in zip(laws.items(), units, strict=True)}
        values = jax.vmap(target.with_rates)(values, log_rates)
    values = {name: value.reshape(*shape, *value.shape[1:]) for name, value in values.items()}
    return values, run.log_weights, run.divergences


def in_chunks(function: Callable[[Any], Any], inputs: Any, width: int) -> Any:
    """`vmap` over the first axis, at most `width` at once, and with one copy of the code."""
    count = len(jax.tree.leaves(inputs)[0])
    chunks = -(-count // width)
    if chunks == 1:
        return jax.vmap(function)(inputs)
    width = -(-count // chunks)

    def split(leaf: Array) -> Array:
        padded = jnp.concatenate([leaf, leaf[: chunks * width - count]])
        return padded.reshape(chunks, width, *leaf.shape[1:])

    results = jax.lax.map(jax.vmap(function), jax.tree.map(split, inputs))
    return jax.tree.map(lambda a: a.reshape(chunks * width, *a.shape[2:])[:count], results)


def _importance(key: Array, log_density: LogDensity, target: Target, effort: Effort) -> Run:
    """Each batch of draws is one chain. The first batches only tune the proposal."""

    def batch(proposal: _Student, step: tuple[Array, Array]) -> tuple[_Student, Any]:
        key, tuning = step
        points = proposal.from_normals(
            jax.random.normal(key, (effort.draws, target.size + _DEGREES))
        )
        log_weights = in_chunks(log_density, points, target.chunk) - proposal.log_density(points)
        # Far out a parameter may overflow, and would then spoil sums in which it has no weight.
        points = jnp.where(jnp.isfinite(log_weights)[:, None], points, 0.0)
        weights = jax.nn.softmax(log_weights)
        tuned = proposal.refitted(points, weights, 1.0 / jnp.sum(weights**2))
        return select(tuning, tuned, proposal), (points, log_weights)

    rounds = max(-(-effort.chains * effort.warmup // effort.draws), 2)
    steps = jax.random.split(key, rounds + effort.chains)
    tuning = jnp.arange(len(steps)) < rounds
    _, (points, log_weights) = jax.lax.scan(batch, _Student.standard(target.size), (steps, tuning))
    return Run(points[rounds:], log_weights[rounds:], jnp.int32(0))


def _scattered(key: Array, log_density: LogDensity, size: int, chains: int) -> tuple[Array, Array]:
    """Starts wider than the posterior, as R-hat needs, and their log densities."""
    points = 2.0 * jax.random.normal(key, (1 + chains, size)).at[0].set(0.0)
    levels = jax.vmap(log_density)(points)
    usable = levels[0] - levels[1:] < 50.0 * size
    return jnp.where(usable[:, None], points[1:], 0.0), jnp.where(usable, levels[1:], levels[0])


class _Chains(NamedTuple):
    points: Array
    levels: Array
    log_stride: Array


def _metropolis(key: Array, log_density: LogDensity, target: Target, effort: Effort) -> Run:
    """Each sweep is a jump to a fresh draw from a t law, and then steps of a random walk.

    The jumps mix fast where that law fits, and the walk keeps the chain moving where not.
    """
    size, chains = target.size, effort.chains
    jumps = jnp.arange(1 + (size + 1) // 2) % 3 == 0
    sweeps = -(-effort.warmup // _ROUNDS)

    def block(carry: tuple[_Chains, _Student], step: tuple[Array, Array]) -> tuple[Any, Array]:
        (state, proposal), (key, tuning) = carry, step
        # Every random number comes from one call, as each call is slow to compile.
        normals = jax.random.normal(key, (sweeps, len(jumps), chains, size + _DEGREES + 2))
        fresh, steps = (
            proposal.from_normals(normals[..., :-2]),
            proposal.spread(normals[..., :size]),
        )
        log_uniforms = -0.5 * jnp.sum(normals[..., -2:] ** 2, axis=-1)

        def move(state: _Chains, noise: Any) -> tuple[_Chains, None]:
            jump, fresh, step, log_uniform = noise
            trial = jnp.where(jump, fresh, state.points + jnp.exp(state.log_stride) * step)
            level = jax.vmap(log_density)(trial)
            bias = proposal.log_density(trial) - proposal.log_density(state.points)
            accept = level - state.levels - jnp.where(jump, bias, 0.0) > log_uniform
            excess = jnp.mean(accept, dtype=level.dtype) - _WALK_ACCEPTANCE
            log_stride = state.log_stride + jnp.where(tuning & ~jump, 0.05 * excess, 0.0)
            points = jnp.where(accept[:, None], trial, state.points)
            return _Chains(points, jnp.where(accept, level, state.levels), log_stride), None

        def sweep(state: _Chains, noise: Any) -> tuple[_Chains, Array]:
            state, _ = jax.lax.scan(move, state, (jumps, *noise))
            return state, state.points

        state, visited = jax.lax.scan(sweep, state, (fresh, steps, log_uniforms))
        pooled = visited.reshape(-1, size)
        even = jnp.full(len(pooled), 1.0 / len(pooled))
        tuned = proposal.refitted(pooled, even, len(pooled) / (5.0 * size))
        return (state, select(tuning, tuned, proposal)), visited

    keys = jax.random.split(key, 1 + _ROUNDS - (-effort.draws // sweeps))
    stride = jnp.log(2.38 / jnp.sqrt(1.0 * size))
    first = _Chains(*_scattered(keys[0], log_density, size, chains), stride)
    steps = keys[1:], jnp.arange(len(keys) - 1) < _ROUNDS
    _, visited = jax.lax.scan(block, (first, _Student.standard(size)), steps)
    kept = visited[_ROUNDS:].reshape(-1, chains, size)[: effort.draws]
    return Run(jnp.swapaxes(kept, 0, 1), jnp.zeros((chains, effort.draws)), jnp.int32(0))


def _nuts(key: Array, log_density: LogDensity, target: Target, effort: Effort) -> Run:
    blackjax = import_extra("blackjax", "nuts")
    adaptation = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        target_acceptance_rate=0.9,
        adaptation_info_fn=lambda *_: None,
    )

    def chain(start: tuple[Array, Array]) -> tuple[Array, Array]:
        warmup_key, run_key = jax.random.split(start[0])
        (state, settings), _ = adaptation.run(warmup_key, start[1], num_steps=effort.warmup)
        kernel = blackjax.nuts(log_density, **settings)

        def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
            state, info = kernel.step(key, state)
            return state, (state.position, info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(run_key, effort.draws))[1]

    start_key, run_key = jax.random.split(key)
    starts, _ = _scattered(start_key, log_density, target.size, effort.chains)
    # One after another, as chains in step would each wait for the longest trajectory.
    points, divergent = jax.lax.map(chain, (jax.random.split(run_key, effort.chains), starts))
    return Run(points, jnp.zeros(divergent.shape), jnp.sum(divergent, dtype=jnp.int32))


_SAMPLERS = {"importance": _importance, "gibbs": _metropolis, "nuts": _nuts}
