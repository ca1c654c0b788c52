"""Importance sampling, Metropolis within Gibbs, and NUTS.

All work in coordinates in which the posterior near its main mode is about standard normal.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.table import import_extra
from reliajax._distributions.families.draws import log_gamma_draws
from reliajax._inference.bayes.mode_search import ModeSearch
from reliajax._inference.bayes.modes import MATERIAL_SHARE, Modes
from reliajax._inference.bayes.proposals import DEGREES_OF_FREEDOM, MixtureProposal, MultivariateT
from reliajax._inference.bayes.rounding import LogDensity, log_density_from_mode
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._inference.bayes.target import ParameterValues, Target
from reliajax._numerics.eigen import symmetric_eigen, times_vector
from reliajax._runtime.batching import map_batch, select

_ROUNDS = 4  # of tuning
_WALK_ACCEPTANCE = 0.3
_LEAST_VISITS = 1 / 3  # of those that Laplace's approximation expects at a mode


class SamplerConfig(NamedTuple):
    chains: int
    draws: int  # in each chain
    warmup: int


class SampledPoints(NamedTuple):
    """Arrays that start with the axes (chains, draws)."""

    points: Array
    log_weights: Array
    divergences: Array


class SamplerOutput(NamedTuple):
    values: ParameterValues
    log_weights: Array  # of weights that sum to 1
    divergences: Array
    missed_mode: Array


def sample(
    method: str, key: Array, target: Target, found: ModeSearch, config: SamplerConfig
) -> SamplerOutput:
    run_key, rate_key = jax.random.split(key)
    shape, modes = (config.chains, config.draws), found.modes

    def point_at(white: Array) -> Array:
        return (
            modes.points[0] + times_vector(modes.covariance_factors[0], white)
            if target.size
            else white
        )

    missed = jnp.asarray(False)
    if target.size:
        from_mode = log_density_from_mode(target, found)

        @jax.jit
        def log_density(white: Array) -> Array:
            # Draws that will be thrown away come from a normal law, on which NUTS is quick.
            sound = found.status == PosteriorStatus.OK
            value = from_mode(point_at(jnp.where(sound, white, 0.0)))
            return jnp.where(sound, value, -0.5 * jnp.sum(white**2))

        run = _SAMPLERS[method](run_key, log_density, _first_proposal(modes), target, config)
        if method == "nuts":  # the others jump between the modes
            missed = _misses_a_mode(jax.vmap(point_at)(run.points.reshape(-1, target.size)), modes)
    else:
        run = SampledPoints(jnp.zeros((*shape, 0)), jnp.zeros(shape), jnp.int32(0))

    def given_point(white: Array) -> tuple[ParameterValues, Any]:
        values = target.values(point_at(white))
        return values, target.rate_posteriors(values)

    count = math.prod(shape)
    values, laws = map_batch(
        given_point, (count,), run.points.reshape(count, target.size), at_once=target.points_at_once
    )
    if laws:
        shapes = jnp.stack([law.shape for law in laws.values()])
        units = log_gamma_draws(rate_key, shapes, shapes.shape)
        log_rates = {n: u - law.log_rate for (n, law), u in zip(laws.items(), units, strict=True)}
        values = jax.vmap(target.with_rates)(values, log_rates)
    values = {name: value.reshape(*shape, *value.shape[1:]) for name, value in values.items()}
    # The largest is taken off first, as a normalising constant of its size would round the rest.
    log_weights = jax.nn.log_softmax(run.log_weights, axis=(0, 1))
    return SamplerOutput(values, log_weights, run.divergences, missed)


def _first_proposal(modes: Modes) -> MixtureProposal:
    """Laplace's approximation at each mode, in the whitened coordinates."""
    main, size = modes.covariance_factors[0], modes.points.shape[1]
    whiten = (main / jnp.sum(main**2, axis=0)).T

    def law(point: Array, factor: Array, is_main: Array) -> MultivariateT:
        factor = jnp.matmul(whiten, factor, precision="highest")
        variances, axes = symmetric_eigen(jnp.matmul(factor, factor.T, precision="highest"))
        factor = axes * jnp.sqrt(jnp.maximum(variances, epsilon() * jnp.max(variances)))
        centre = times_vector(whiten, point - modes.points[0])
        return MultivariateT(centre, jnp.where(is_main, jnp.eye(size), factor))

    laws = jax.vmap(law)(modes.points, modes.covariance_factors, jnp.arange(len(modes.points)) == 0)
    return MixtureProposal.of(laws, jnp.exp(modes.log_shares), modes.log_shares > -jnp.inf)


def _misses_a_mode(points: Array, modes: Modes) -> Array:
    shares = jnp.exp(modes.log_shares)
    nearest = jax.vmap(modes.nearest)(points)
    visits = jnp.mean(nearest[:, None] == jnp.arange(len(shares)), axis=0)
    return jnp.any((shares > MATERIAL_SHARE) & (visits < _LEAST_VISITS * shares))


def _importance(
    key: Array,
    log_density: LogDensity,
    initial: MixtureProposal,
    target: Target,
    config: SamplerConfig,
) -> SampledPoints:
    """Each batch of draws is one chain. The first batches only tune the proposal."""

    def batch(proposal: MixtureProposal, step: tuple[Array, Array]) -> tuple[MixtureProposal, Any]:
        key, tuning = step
        points, _ = proposal.from_normals(
            jax.random.normal(key, (config.draws, target.size + DEGREES_OF_FREEDOM))
        )
        log_weights = map_batch(
            log_density, (len(points),), points, at_once=target.points_at_once
        ) - proposal.log_density(points)
        # Far out a parameter may overflow, and would then spoil sums in which it has no weight.
        points = jnp.where(jnp.isfinite(log_weights)[:, None], points, 0.0)
        weights = jax.nn.softmax(log_weights)
        tuned = proposal.refitted(points, weights, 1.0 / jnp.sum(weights**2))
        return select(tuning, tuned, proposal), (points, log_weights)

    rounds = max(-(-config.chains * config.warmup // config.draws), 2)
    steps = jax.random.split(key, rounds + config.chains)
    tuning = jnp.arange(len(steps)) < rounds
    _, (points, log_weights) = jax.lax.scan(batch, initial, (steps, tuning))
    return SampledPoints(points[rounds:], log_weights[rounds:], jnp.int32(0))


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


def _metropolis(
    key: Array,
    log_density: LogDensity,
    initial: MixtureProposal,
    target: Target,
    config: SamplerConfig,
) -> SampledPoints:
    """Each sweep is a jump to a fresh draw from the proposal, and then steps of a random walk.

    The jumps mix fast where it fits, and pass between modes. The walk moves the chain elsewhere.
    """
    size, chains = target.size, config.chains
    jumps = jnp.arange(1 + (size + 1) // 2) % 3 == 0
    sweeps = -(-config.warmup // _ROUNDS)

    def block(
        carry: tuple[_Chains, MixtureProposal], step: tuple[Array, Array]
    ) -> tuple[Any, Array]:
        (state, proposal), (key, tuning) = carry, step
        # Every random number comes from one call, as each call is slow to compile.
        normals = jax.random.normal(
            key, (sweeps, len(jumps), chains, size + DEGREES_OF_FREEDOM + 2)
        )
        fresh, steps = proposal.from_normals(normals[..., :-2])
        log_uniforms = -0.5 * jnp.sum(normals[..., -2:] ** 2, axis=-1)

        def move(state: _Chains, noise: Any) -> tuple[_Chains, None]:
            jump, fresh, step, log_uniform = noise
            trial = jnp.where(jump, fresh, state.points + jnp.exp(state.log_stride) * step)
            level = jax.vmap(log_density)(trial)
            both = proposal.log_density(jnp.concatenate([trial, state.points]))
            bias = both[:chains] - both[chains:]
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

    keys = jax.random.split(key, 1 + _ROUNDS - (-config.draws // sweeps))
    stride = jnp.log(2.38 / jnp.sqrt(1.0 * size))
    first = _Chains(*_scattered(keys[0], log_density, size, chains), stride)
    steps = keys[1:], jnp.arange(len(keys) - 1) < _ROUNDS
    _, visited = jax.lax.scan(block, (first, initial), steps)
    kept = visited[_ROUNDS:].reshape(-1, chains, size)[: config.draws]
    return SampledPoints(jnp.swapaxes(kept, 0, 1), jnp.zeros((chains, config.draws)), jnp.int32(0))


def _nuts(
    key: Array,
    log_density: LogDensity,
    initial: MixtureProposal,
    target: Target,
    config: SamplerConfig,
) -> SampledPoints:
    blackjax = import_extra("blackjax", "nuts")
    adaptation = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        target_acceptance_rate=0.9,
        adaptation_info_fn=lambda *_: None,
    )

    def chain(start: tuple[Array, Array]) -> tuple[Array, Array]:
        warmup_key, run_key = jax.random.split(start[0])
        (state, settings), _ = adaptation.run(warmup_key, start[1], num_steps=config.warmup)
        kernel = blackjax.nuts(log_density, **settings)

        def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
            state, info = kernel.step(key, state)
            return state, (state.position, info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(run_key, config.draws))[1]

    start_key, run_key = jax.random.split(key)
    starts, _ = _scattered(start_key, log_density, target.size, config.chains)
    # One after another, as chains in step would each wait for the longest trajectory.
    points, divergent = jax.lax.map(chain, (jax.random.split(run_key, config.chains), starts))
    return SampledPoints(points, jnp.zeros(divergent.shape), jnp.sum(divergent, dtype=jnp.int32))


_SAMPLERS = {"importance": _importance, "gibbs": _metropolis, "nuts": _nuts}
