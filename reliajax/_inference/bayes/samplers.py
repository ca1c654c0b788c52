"""Importance sampling, Metropolis within Gibbs, and NUTS.

All work in whitened coordinates, in which the posterior near its main mode is about standard
normal. The conjugate rates are integrated out of the target, and drawn afterwards.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.table import import_extra
from reliajax._core.types import PyTree
from reliajax._distributions.families.draws import log_gamma_draws
from reliajax._inference.bayes.methods import SamplingMethod
from reliajax._inference.bayes.mode_search import ModeSearch
from reliajax._inference.bayes.modes import MATERIAL_SHARE, Modes
from reliajax._inference.bayes.proposals import DEGREES_OF_FREEDOM, MixtureProposal, MultivariateT
from reliajax._inference.bayes.rates import GammaParameters
from reliajax._inference.bayes.rounding import LogDensity, log_density_from_mode
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._inference.bayes.target import Target
from reliajax._inference.bayes.values import ParameterValues
from reliajax._numerics.eigen import symmetric_eigen, times_vector
from reliajax._runtime.batching import map_batch, select

# The tuning constants are empirical unless another reason is given.
_TUNING_ROUNDS = 4  # of Metropolis, each of which refits the proposal
_FEWEST_IMPORTANCE_ROUNDS = 2
_WALK_ACCEPTANCE = 0.3  # between the best rates for one dimension (0.44) and for many (0.23)
_WALK_SCALE = 2.38  # over the root of the dimension: the best step for a normal target
_WALK_ADAPTATION = 0.05  # the change in the log step size for each unit of excess acceptance
_JUMP_PERIOD = 3  # one move in this many is a jump
_SWEEPS_PER_EFFECTIVE_DRAW = 5.0  # for each dimension, as assumed when the proposal is refitted
_START_SPREAD = 2.0  # in standard deviations: R-hat needs starts wider than the posterior
_DEEPEST_START = 50.0  # in log density for each dimension: a lower start moves to the mode
_NUTS_ACCEPTANCE = 0.9  # above blackjax's default, for fewer divergences
# NUTS has missed a mode if it makes less than this share of the visits that Laplace's
# approximation expects there.
_LEAST_VISITS = 1 / 3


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
    method: SamplingMethod, key: Array, target: Target, search: ModeSearch, config: SamplerConfig
) -> SamplerOutput:
    run_key, rate_key = jax.random.split(key)
    shape, modes = (config.chains, config.draws), search.modes

    def unwhiten(white: Array) -> Array:
        if not target.size:
            return white
        return modes.points[0] + times_vector(modes.covariance_factors[0], white)

    missed_mode = jnp.asarray(False)
    if target.size:
        from_mode = log_density_from_mode(target, search)

        @jax.jit
        def log_density(white: Array) -> Array:
            # Draws that will be thrown away come from a standard normal, on which NUTS is quick.
            usable = search.status == PosteriorStatus.OK
            value = from_mode(unwhiten(jnp.where(usable, white, 0.0)))
            return jnp.where(usable, value, -0.5 * jnp.sum(white**2))

        run = _SAMPLERS[method](run_key, log_density, _first_proposal(modes), target, config)
        if method == "nuts":  # the others jump between the modes
            points = jax.vmap(unwhiten)(run.points.reshape(-1, target.size))
            missed_mode = _misses_a_mode(points, modes)
    else:
        run = SampledPoints(jnp.zeros((*shape, 0)), jnp.zeros(shape), jnp.int32(0))

    pooled = run.points.reshape(math.prod(shape), target.size)
    values = _values_with_drawn_rates(rate_key, target, unwhiten, pooled)
    values = {name: value.reshape(*shape, *value.shape[1:]) for name, value in values.items()}
    # `log_softmax` takes off the largest first, as a constant of that size would round the rest.
    log_weights = jax.nn.log_softmax(run.log_weights, axis=(0, 1))
    return SamplerOutput(values, log_weights, run.divergences, missed_mode)


def _values_with_drawn_rates(
    key: Array, target: Target, unwhiten: Callable[[Array], Array], points: Array
) -> ParameterValues:
    """The parameters at each whitened point, with a gamma draw of each conjugate rate."""

    def at_point(white: Array) -> tuple[ParameterValues, dict[str, GammaParameters]]:
        values = target.values(unwhiten(white))
        return values, target.rate_posteriors(values)

    values, gammas = map_batch(at_point, (len(points),), points, at_once=target.points_at_once)
    if not gammas:
        return values
    shapes = jnp.stack([gamma.shape for gamma in gammas.values()])
    log_draws = zip(gammas.items(), log_gamma_draws(key, shapes, shapes.shape), strict=True)
    log_rates = {name: log_draw - gamma.log_rate for (name, gamma), log_draw in log_draws}
    return jax.vmap(target.with_rates)(values, log_rates)


def _first_proposal(modes: Modes) -> MixtureProposal:
    """Laplace's approximation at each mode, in the whitened coordinates."""
    main, size = modes.covariance_factors[0], modes.points.shape[1]
    whiten = (main / jnp.sum(main**2, axis=0)).T

    def component(point: Array, factor: Array, is_main: Array) -> MultivariateT:
        factor = jnp.matmul(whiten, factor, precision="highest")
        variances, eigenvectors = symmetric_eigen(jnp.matmul(factor, factor.T, precision="highest"))
        factor = eigenvectors * jnp.sqrt(jnp.maximum(variances, epsilon() * jnp.max(variances)))
        centre = times_vector(whiten, point - modes.points[0])
        return MultivariateT(centre, jnp.where(is_main, jnp.eye(size), factor))

    components = jax.vmap(component)(
        modes.points, modes.covariance_factors, jnp.arange(len(modes.points)) == 0
    )
    return MixtureProposal.of(components, jnp.exp(modes.log_shares), modes.log_shares > -jnp.inf)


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

    def batch(
        proposal: MixtureProposal, step: tuple[Array, Array]
    ) -> tuple[MixtureProposal, tuple[Array, ...]]:
        key, tuning = step
        points, _ = proposal.from_normals(
            jax.random.normal(key, (config.draws, target.size + DEGREES_OF_FREEDOM))
        )
        log_target = map_batch(log_density, (len(points),), points, at_once=target.points_at_once)
        log_weights = log_target - proposal.log_density(points)
        # Far out a parameter may overflow, and would then spoil sums in which it has no weight.
        points = jnp.where(jnp.isfinite(log_weights)[:, None], points, 0.0)
        weights = jax.nn.softmax(log_weights)
        tuned = proposal.refitted(points, weights, 1.0 / jnp.sum(weights**2))
        return select(tuning, tuned, proposal), (points, log_weights)

    rounds = max(math.ceil(config.chains * config.warmup / config.draws), _FEWEST_IMPORTANCE_ROUNDS)
    steps = jax.random.split(key, rounds + config.chains)
    tuning = jnp.arange(len(steps)) < rounds
    drawn: tuple[Array, ...] = jax.lax.scan(batch, initial, (steps, tuning))[1]
    points, log_weights = drawn
    return SampledPoints(points[rounds:], log_weights[rounds:], jnp.int32(0))


def _overdispersed_starts(
    key: Array, log_density: LogDensity, size: int, chains: int
) -> tuple[Array, Array]:
    """A start for each chain, and the log densities there."""
    points = _START_SPREAD * jax.random.normal(key, (1 + chains, size)).at[0].set(0.0)
    log_densities = jax.vmap(log_density)(points)
    usable = log_densities[0] - log_densities[1:] < _DEEPEST_START * size
    starts = jnp.where(usable[:, None], points[1:], 0.0)
    return starts, jnp.where(usable, log_densities[1:], log_densities[0])


class _Chains(NamedTuple):
    points: Array
    log_densities: Array
    log_step_size: Array


class _Move(NamedTuple):
    """What is drawn in advance for one move of all the chains."""

    is_jump: Array
    destinations: Array  # of a jump
    steps: Array  # of the random walk, before the step size is applied
    log_uniforms: Array


def _metropolis_move(
    log_density: LogDensity, proposal: MixtureProposal, tuning: Array, state: _Chains, move: _Move
) -> _Chains:
    chains = len(state.points)
    walked = state.points + jnp.exp(state.log_step_size) * move.steps
    trial = jnp.where(move.is_jump, move.destinations, walked)
    at_trial = jax.vmap(log_density)(trial)
    # A step of the walk is symmetric, but a jump needs Hastings's correction.
    both = proposal.log_density(jnp.concatenate([trial, state.points]))
    correction = jnp.where(move.is_jump, both[:chains] - both[chains:], 0.0)
    accept = at_trial - state.log_densities - correction > move.log_uniforms
    excess = jnp.mean(accept, dtype=at_trial.dtype) - _WALK_ACCEPTANCE
    adaptation = jnp.where(tuning & ~move.is_jump, _WALK_ADAPTATION * excess, 0.0)
    return _Chains(
        jnp.where(accept[:, None], trial, state.points),
        jnp.where(accept, at_trial, state.log_densities),
        state.log_step_size + adaptation,
    )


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
    is_jump = jnp.arange(1 + (size + 1) // 2) % _JUMP_PERIOD == 0
    sweeps = math.ceil(config.warmup / _TUNING_ROUNDS)  # in each block

    def block(
        carry: tuple[_Chains, MixtureProposal], step: tuple[Array, Array]
    ) -> tuple[tuple[_Chains, MixtureProposal], Array]:
        (state, proposal), (key, tuning) = carry, step
        # Every random number comes from one call, as each call is slow to compile.
        normals = jax.random.normal(
            key, (sweeps, len(is_jump), chains, size + DEGREES_OF_FREEDOM + 2)
        )
        destinations, steps = proposal.from_normals(normals[..., :-2])
        # Half the sum of two squared normals is exponential, like minus the log of a uniform.
        log_uniforms = -0.5 * jnp.sum(normals[..., -2:] ** 2, axis=-1)

        def step_once(state: _Chains, move: _Move) -> tuple[_Chains, None]:
            return _metropolis_move(log_density, proposal, tuning, state, move), None

        def sweep(state: _Chains, noise: tuple[Array, ...]) -> tuple[_Chains, Array]:
            state, _ = jax.lax.scan(step_once, state, _Move(is_jump, *noise))
            return state, state.points

        state, visited = jax.lax.scan(sweep, state, (destinations, steps, log_uniforms))
        pooled = visited.reshape(-1, size)
        equal_weights = jnp.full(len(pooled), 1.0 / len(pooled))
        tuned = proposal.refitted(
            pooled, equal_weights, len(pooled) / (_SWEEPS_PER_EFFECTIVE_DRAW * size)
        )
        return (state, select(tuning, tuned, proposal)), visited

    keys = jax.random.split(key, 1 + _TUNING_ROUNDS + math.ceil(config.draws / sweeps))
    log_step_size = jnp.log(_WALK_SCALE / jnp.sqrt(1.0 * size))
    first = _Chains(*_overdispersed_starts(keys[0], log_density, size, chains), log_step_size)
    steps = keys[1:], jnp.arange(len(keys) - 1) < _TUNING_ROUNDS
    _, visited = jax.lax.scan(block, (first, initial), steps)
    kept = visited[_TUNING_ROUNDS:].reshape(-1, chains, size)[: config.draws]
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
        target_acceptance_rate=_NUTS_ACCEPTANCE,
        adaptation_info_fn=lambda *_: None,
    )

    def chain(start: tuple[Array, Array]) -> tuple[Array, Array]:
        warmup_key, run_key = jax.random.split(start[0])
        (state, settings), _ = adaptation.run(warmup_key, start[1], num_steps=config.warmup)
        kernel = blackjax.nuts(log_density, **settings)

        def step(state: PyTree, key: Array) -> tuple[PyTree, tuple[Array, Array]]:
            state, info = kernel.step(key, state)
            return state, (state.position, info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(run_key, config.draws))[1]

    start_key, run_key = jax.random.split(key)
    starts, _ = _overdispersed_starts(start_key, log_density, target.size, config.chains)
    # One after another, as chains in step would each wait for the longest trajectory.
    points, divergent = jax.lax.map(chain, (jax.random.split(run_key, config.chains), starts))
    return SampledPoints(points, jnp.zeros(divergent.shape), jnp.sum(divergent, dtype=jnp.int32))


_SAMPLERS = {"importance": _importance, "gibbs": _metropolis, "nuts": _nuts}
