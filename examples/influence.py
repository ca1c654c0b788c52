"""Each observation's influence on the B10 life, by differentiating through a fit.

The derivative in a row's count says how the estimate moves as that unit weighs more, so its
negative approximates leaving the unit out. The derivative in its time shows what an error in
the record would do.
"""

import jax
import numpy as np

import reliajax as rj

HOURS = np.array([35.0, 210, 340, 415, 480, 560, 640, 700, 790, 860, 950, 1000, 1000, 1000])
FAILED = HOURS < 1000


def b10_life(count, hours):
    data = rj.LifeData.right_censored(hours, failed=FAILED, count=count)
    return rj.fit(rj.Weibull(), data).estimate(rj.Quantile(0.1))


def main():
    with_slopes = jax.jit(jax.value_and_grad(b10_life, argnums=(0, 1)))
    b10, (by_count, by_time) = with_slopes(np.ones_like(HOURS), HOURS)
    print(f"B10 life: {b10:.1f} hours\n")
    print("hours  failed  per unit of weight  per hour")
    for row in zip(HOURS, FAILED, by_count.tolist(), by_time.tolist(), strict=True):
        print("{:5.0f}  {!s:6}  {:18.1f}  {:8.3f}".format(*row))
    return {"b10": float(b10), "by_count": np.asarray(by_count), "by_time": np.asarray(by_time)}


if __name__ == "__main__":
    rj.enable_x64()
    main()
