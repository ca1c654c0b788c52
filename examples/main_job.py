"""Fit a real life test, then measure by simulation how well its intervals cover."""

import jax

import reliajax as rj


def main(replicates: int = 100_000) -> rj.Study:
    rj.enable_x64()
    print(rj.datasets.credit("ball_bearings"))
    fit = rj.fit(rj.Weibull(), rj.datasets.load("ball_bearings"))
    print(fit)
    b10 = rj.Quantile(0.1)
    print("B10 life {:.1f}, with 95% bounds {:.1f} and {:.1f}".format(*fit.interval(b10)))

    def analyse(key, data):
        refit = rj.fit(rj.Weibull(), data)
        return {
            "Wald, log scale": refit.interval(b10),
            "Wald, symmetric": refit.interval(b10, link="identity"),
        }

    print("\nB10 life, if the same test stopped at the 15th failure:")
    design = rj.TypeII(n=23, r=15)
    result = rj.study(
        jax.random.key(0), fit.dist, design, analyse, target=b10, replicates=replicates
    )
    print(result)
    return result


if __name__ == "__main__":
    main()
