"""The models of the robustness benchmark, and the ranges of their true parameters.

Each entry is a model and a function of `u`, where u(low, high) draws log-uniform values.
"""

import numpy as np

import reliajax as rj

SIZE = (1e-3, 1e6)  # of a scale or a rate
SHAPE = (0.3, 20.0)


def _plain(family, *ranges):
    return (family(), lambda u: family(*(u(*bounds) for bounds in ranges)))


def _on_line(family):
    def truth(u):
        sigma = u(*SIZE)
        return family(sigma * np.log(u(0.1, 10.0)) * u(0.1, 100.0), sigma)

    return (family(), truth)


def _gumbel_ii(u):
    beta = u(0.3, 10.0)
    return rj.GumbelII(beta, u(*SIZE) ** beta)


def _inverse_gaussian(u):
    mu = u(*SIZE)
    return rj.InverseGaussian(mu, mu * u(0.05, 200.0))


def _gpef(u):
    alpha = u(0.5, 5.0)
    return rj.GPEF(alpha, 2.0, u(0.3, 10.0), u(*SIZE) ** alpha)


def _weighted_gpef(u):
    alpha = u(0.5, 5.0)
    return rj.WeightedGPEF(alpha, 2.0, u(0.3, 10.0), u(*SIZE) ** alpha, 1.0)


def _weibull(u):
    return rj.Weibull(u(0.5, 5.0), u(*SIZE))


def _exponential(u):
    return rj.Exponential(u(*SIZE))


def _over(combinator, base, draw_base, *ranges):
    def truth(u):
        return combinator(draw_base(u), *(u(*bounds) for bounds in ranges))

    return (combinator(base()), truth)


def _shifted(u):
    base = rj.Weibull(u(1.2, 5.0), u(*SIZE))
    return rj.Shifted(base, base.scale * u(0.1, 10.0))


def _mixture(u):
    scale, weight = u(*SIZE), u(0.2, 0.8)
    parts = rj.Weibull(u(1.0, 5.0), scale), rj.Weibull(u(2.0, 8.0), scale * u(3.0, 30.0))
    return rj.Mixture(parts, np.stack([weight, 1.0 - weight], axis=-1))


def _competing_risks(u):
    wear = rj.Weibull(u(2.0, 10.0), u(*SIZE))
    return rj.CompetingRisks((rj.Exponential(u(0.2, 2.0) / wear.scale), wear))


def _regression(family, field, *, draw_others, slopes):
    """A log-linear law on `field`. `slopes` gives each covariate's sign and range."""

    def truth(u):
        values = {name: sign * u(low, high) for name, (sign, low, high) in slopes.items()}
        law = rj.LogLinear(*slopes, intercept=np.log(u(*SIZE)), **values)
        return family(**{field: law}, **draw_others(u))

    return (family(**{field: rj.LogLinear(*slopes)}), truth)


COVARIATES = {
    "lognormal": lambda rng, size: rng.lognormal(0.0, 2.0, size),
    "pareto": lambda rng, size: rng.pareto(1.0, size),
    "exponential": lambda rng, size: rng.exponential(size=size),
    "rare": lambda rng, size: (rng.random(size) < 0.15).astype(float),
}

MODELS = {
    "Exponential": _plain(rj.Exponential, SIZE),
    "Weibull": _plain(rj.Weibull, (0.2, 50.0), SIZE),
    "Rayleigh": _plain(rj.Rayleigh, SIZE),
    "LogNormal": (rj.LogNormal(), lambda u: rj.LogNormal(np.log(u(*SIZE)), u(0.02, 5.0))),
    "LogLogistic": _plain(rj.LogLogistic, (0.3, 50.0), SIZE),
    "Normal": _on_line(rj.Normal),
    "Logistic": _on_line(rj.Logistic),
    "SmallestExtremeValue": _on_line(rj.SmallestExtremeValue),
    "LargestExtremeValue": _on_line(rj.LargestExtremeValue),
    "Gamma": _plain(rj.Gamma, (0.1, 500.0), SIZE),
    "GeneralizedGamma": _plain(rj.GeneralizedGamma, (0.3, 10.0), (0.4, 8.0), SIZE),
    "GPEF": (rj.GPEF(beta=2.0), _gpef),
    "WeightedGPEF": (rj.WeightedGPEF(beta=2.0, c=1.0), _weighted_gpef),
    "InverseGaussian": (rj.InverseGaussian(), _inverse_gaussian),
    "Lomax": _plain(rj.Lomax, SHAPE, SIZE),
    "Gompertz": _plain(rj.Gompertz, (1e-5, 10.0), SIZE),
    "Chen": _plain(rj.Chen, (1e-3, 20.0), (0.2, 5.0)),
    "BurrXII": _plain(rj.BurrXII, (0.5, 15.0), (0.2, 10.0), SIZE),
    "Kumaraswamy": _plain(rj.Kumaraswamy, SHAPE, (0.4, 50.0)),
    "InverseWeibull": _plain(rj.InverseWeibull, SHAPE, SIZE),
    "GumbelII": (rj.GumbelII(), _gumbel_ii),
    "InvertedExponentiatedExponential": _plain(
        rj.InvertedExponentiatedExponential, (0.2, 100.0), SIZE
    ),
    "InvertedExponentiatedRayleigh": _plain(rj.InvertedExponentiatedRayleigh, (0.2, 100.0), SIZE),
    "InvertedExponentiatedPareto": _plain(rj.InvertedExponentiatedPareto, SHAPE, (0.2, 1e3)),
    "ExponentialGamma": _plain(rj.ExponentialGamma, (1e-4, 1e3)),
    "Lindley": _plain(rj.Lindley, (1e-4, 1e3)),
    "BirnbaumSaunders": _plain(rj.BirnbaumSaunders, (0.03, 5.0), SIZE),
    "NuBirnbaumSaunders": _plain(rj.NuBirnbaumSaunders, (0.3, 30.0), SIZE, (0.2, 5.0)),
    "KumaraswamyG": _over(rj.KumaraswamyG, rj.Exponential, _exponential, (0.5, 10.0), (0.3, 5.0)),
    "Exponentiated": _over(rj.Exponentiated, rj.Weibull, _weibull, (0.3, 10.0)),
    "DUS": _over(rj.DUS, rj.Weibull, _weibull),
    "PGDUS": _over(rj.PGDUS, rj.Exponential, _exponential, SHAPE),
    "KavyaManoharan": _over(rj.KavyaManoharan, rj.Weibull, _weibull),
    "OrderStatistic": _over(lambda base: rj.OrderStatistic(base, 3, 5), rj.Weibull, _weibull),
    "Shifted": (rj.Shifted(rj.Weibull()), _shifted),
    "CureFraction": _over(rj.CureFraction, rj.Weibull, _weibull, (0.03, 0.75)),
    "CompetingRisks": (
        rj.CompetingRisks((rj.Exponential(), rj.Weibull())),
        _competing_risks,
    ),
    "Mixture": (rj.Mixture((rj.Weibull(), rj.Weibull())), _mixture),
    "WeibullRegression": _regression(
        rj.Weibull,
        "scale",
        draw_others=lambda u: {"shape": u(0.5, 12.0)},
        slopes={"lognormal": (1, 0.01, 1.0)},
    ),
    "LogNormalRegression": _regression(
        rj.LogNormal,
        "mu",
        draw_others=lambda u: {"sigma": u(0.1, 2.0)},
        slopes={"lognormal": (1, 0.01, 1.0), "rare": (-1, 0.1, 2.0)},
    ),
    "ExponentialRegression": _regression(
        rj.Exponential, "rate", draw_others=lambda u: {}, slopes={"pareto": (-1, 0.01, 1.0)}
    ),
    "LogLogisticRegression": _regression(
        rj.LogLogistic,
        "scale",
        draw_others=lambda u: {"shape": u(0.8, 8.0)},
        slopes={"exponential": (-1, 0.1, 3.0)},
    ),
}
