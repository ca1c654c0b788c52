"""A neural network that gives each unit its own Weibull law, trained on censored lives.

`rj.loglik` takes one value of each parameter for every row, so it serves as a minibatch loss.
"""

import jax
import jax.numpy as jnp
import optax

import reliajax as rj

UNITS, BATCH, STEPS, HIDDEN = 6000, 256, 1500, 16


def true_life(features):
    """Life is longest at a moderate load, and heat makes wear-out steeper."""
    load, heat = features.T
    return rj.Weibull(shape=2.0 + heat, scale=jnp.exp(0.6 - 1.5 * load**2 - 0.4 * heat))


def simulate(key):
    """The features of each unit, and its life in a test that ends at the time 1.5."""
    feature_key, life_key = jax.random.split(key)
    features = jax.random.uniform(feature_key, (UNITS, 2), minval=-1.0)
    life = true_life(features).sample(life_key)
    return features, jnp.minimum(life, 1.5), life <= 1.5


def predicted_life(weights, features):
    hidden = jnp.tanh(features @ weights["in"] + weights["bias"])
    shape, scale = jnp.exp(hidden @ weights["out"] + weights["level"]).T
    return rj.Weibull(shape, scale)


def score(life, times, failed):
    """The mean log-likelihood of a unit."""
    return rj.loglik(life, rj.LifeData.right_censored(times, failed=failed)) / len(times)


def train(key, features, times, failed):
    weight_key, batch_key = jax.random.split(key)
    first = jax.random.normal(weight_key, (3, HIDDEN))
    weights = {"in": first[:2], "bias": first[2], "out": jnp.zeros((HIDDEN, 2))}
    weights["level"] = jnp.zeros(2)
    optimizer = optax.adam(optax.cosine_decay_schedule(0.03, STEPS))

    def loss(weights, rows):
        return -score(predicted_life(weights, features[rows]), times[rows], failed[rows])

    def step(carry, rows):
        weights, state = carry
        updates, state = optimizer.update(jax.grad(loss)(weights, rows), state)
        return (optax.apply_updates(weights, updates), state), None

    batches = jax.random.randint(batch_key, (STEPS, BATCH), 0, len(times))
    return jax.lax.scan(step, (weights, optimizer.init(weights)), batches)[0][0]


@jax.jit
def experiment(key):
    training_key, network_key, test_key = jax.random.split(key, 3)
    weights = train(network_key, *simulate(training_key))
    features, times, failed = simulate(test_key)
    network, truth = predicted_life(weights, features), true_life(features)
    return {
        "network": score(network, times, failed),
        "truth": score(truth, times, failed),
        "b10_error": jnp.median(jnp.abs(network.ppf(0.1) / truth.ppf(0.1) - 1.0)),
    }


def main():
    result = {name: float(value) for name, value in experiment(jax.random.key(0)).items()}
    print("Log-likelihood of a unit that the network has not seen:")
    print(f"  network {result['network']:.4f}, true law {result['truth']:.4f}")
    print(f"Median error in a unit's B10 life: {result['b10_error']:.1%}")
    return result


if __name__ == "__main__":
    main()
