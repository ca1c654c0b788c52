"""The diameter at which a tie rod reaches a target reliability, by Newton's method.

The rod's strength in kN grows with its cross-section, and its load is lognormal.
`rj.stress_strength` is differentiable in whatever the two laws depend on.
"""

import jax
import jax.numpy as jnp

import reliajax as rj

TARGET = 0.9999
LOAD = rj.LogNormal(mu=3.4, sigma=0.25)


def strength(millimetres):
    """The material has a Weibull strength with a scale of 0.6 kN/mm²."""
    return rj.Weibull(shape=12.0, scale=0.6 * jnp.pi * millimetres**2 / 4)


def shortfall(log_diameter):
    """The log of the chance of failure over the chance allowed, which is nearly a line."""
    reliability = rj.stress_strength(strength(jnp.exp(log_diameter)), LOAD)
    return jnp.log1p(-reliability) - jnp.log1p(-TARGET)


def main():
    with_slope = jax.jit(jax.value_and_grad(shortfall))
    log_diameter = jnp.log(10.0)
    for _ in range(8):
        value, slope = with_slope(log_diameter)
        log_diameter -= value / slope
    diameter = float(jnp.exp(log_diameter))
    reliability = 1.0 - (1.0 - TARGET) * float(jnp.exp(with_slope(log_diameter)[0]))
    print(f"A diameter of {diameter:.3f} mm gives a reliability of {reliability:.6f}")
    return {"diameter": diameter, "reliability": reliability}


if __name__ == "__main__":
    rj.enable_x64()
    main()
