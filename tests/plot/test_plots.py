"""Each plot draws the right numbers on the Axes that it is given."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import reliajax as rj

TIMES = np.sort(rj.datasets.load("ball_bearings").lower)
EXPECTED = stats.weibull_min(2.102903, scale=81.89343)
MEDIAN_RANKS = (np.arange(1, 24) - 0.3) / 23.4


@pytest.fixture(scope="module")
def fit():
    return rj.fit(rj.Weibull(), TIMES)


def drawn(plot, *arguments, **options):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return ax


def xy(ax, index):
    return ax.lines[index].get_xydata().T


def test_a_weibull_distribution_is_straight_on_its_paper(fit):
    ax = drawn(rj.plot.probability, fit)
    np.testing.assert_allclose(xy(ax, 1), [TIMES, MEDIAN_RANKS])
    screen = ax.transData.transform(ax.lines[0].get_xydata())
    assert stats.pearsonr(*screen.T).statistic > 1 - 1e-9
    assert len(ax.collections) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plot", "expected"),
    [
        (rj.plot.survival, EXPECTED.sf),
        (rj.plot.cdf, EXPECTED.cdf),
        (rj.plot.density, EXPECTED.pdf),
        (rj.plot.hazard, lambda t: EXPECTED.pdf(t) / EXPECTED.sf(t)),
    ],
)
def test_curves(fit, plot, expected):
    ax = drawn(plot, fit)
    times, values = xy(ax, 0)
    np.testing.assert_allclose(values, expected(times), rtol=1e-5)
    times, values = xy(ax, 1)
    if plot is rj.plot.density:
        assert np.trapezoid(values, times) == pytest.approx(1.0)
    if plot is rj.plot.survival:
        assert np.trapezoid(values, times) == pytest.approx(TIMES.mean())


def test_diagonal_plots(fit):
    np.testing.assert_allclose(
        xy(drawn(rj.plot.pp, fit), 0), [EXPECTED.cdf(TIMES), MEDIAN_RANKS], 1e-5
    )
    np.testing.assert_allclose(
        xy(drawn(rj.plot.qq, fit), 0), [EXPECTED.ppf(MEDIAN_RANKS), TIMES], 1e-5
    )
    scaled = xy(drawn(rj.plot.total_time_on_test, TIMES), 0)[1]
    assert scaled[1] == pytest.approx(23 * TIMES[0] / TIMES.sum())


@pytest.mark.slow
def test_profile_and_contours(fit):
    shapes, relative = xy(drawn(rj.plot.profile, fit, "shape"), 0)
    scales = np.mean(TIMES[:, None] ** shapes, axis=0) ** (1 / shapes)
    profile = stats.weibull_min.logpdf(TIMES[:, None], shapes, scale=scales).sum(axis=0)
    np.testing.assert_allclose(relative, np.exp(profile - fit.loglik), rtol=1e-5)
    shapes, scales = (
        drawn(rj.plot.contour, fit, levels=[0.9]).collections[0].get_paths()[0].vertices.T
    )
    on_line = stats.weibull_min.logpdf(TIMES[:, None], shapes, scale=scales).sum(axis=0)
    np.testing.assert_allclose(2 * (fit.loglik - on_line), stats.chi2.ppf(0.9, 2), rtol=0.01)


def test_stress_strength():
    ax = drawn(rj.plot.stress_strength, rj.Exponential(1.0), rj.Exponential(3.0))
    assert ax.get_legend_handles_labels()[1] == [
        "Strength",
        "Stress",
        "P(stress > strength) = 0.25",
    ]


@pytest.mark.parametrize(
    ("strength", "stress", "failure"),
    [
        (rj.Normal(11.0, 1.0), rj.Normal(10.0, 1.0), stats.norm.cdf(-(0.5**0.5))),
        (rj.Weibull(0.5, 9.0), rj.Weibull(0.5, 1.0), 0.25),
        (rj.LogNormal(0.0, 3.0), rj.LogNormal(5.0, 4.0), stats.norm.cdf(1.0)),
    ],
)
def test_the_shaded_area_is_the_chance_of_failure(strength, stress, failure):
    (shading,) = drawn(rj.plot.stress_strength, strength, stress).collections
    x, y = shading.get_paths()[0].vertices.T
    assert shading.get_label() == f"P(stress > strength) = {failure:.3g}"
    np.testing.assert_allclose(abs(np.trapezoid(y, x)), failure, rtol=0.01)


@pytest.mark.slow
def test_stress_levels():
    volts = np.where(np.arange(23) % 2, 2.0, 4.0)
    data = rj.LifeData.right_censored(
        TIMES / volts**2, failed=TIMES < 120, covariates={"volts": volts}
    )
    fit = rj.fit(rj.Weibull(scale=rj.InversePower("volts")), data)
    stresses, life = xy(drawn(rj.plot.life_stress, fit, use=1.0), 0)
    assert (stresses[0], life[0]) == pytest.approx((1.0, float(fit.dist.at(volts=1.0).ppf(0.1))))
    labels = drawn(rj.plot.probability, fit, level=None).get_legend_handles_labels()[1]
    assert labels == ["volts = 2", "volts = 4"]


@pytest.mark.slow
def test_life_against_the_stress_of_steps_inside_a_combinator():
    life = rj.Exponential(rj.LogLinear("x", x=1.0))
    steps = rj.StepStress(life, changes=[60.0], stresses={"x": [1.0, 2.0]})
    fit = rj.fit(rj.CureFraction(steps, 0.1), TIMES)
    stresses, _ = xy(drawn(rj.plot.life_stress, fit, shares=[0.5], use=0.0), 0)
    assert (stresses[0], stresses[-1]) == (0.0, 2.0)


@pytest.mark.slow
def test_posterior_and_trace():
    prior = {"rate": rj.Gamma(2.0, 50.0)}
    result = rj.bayes(rj.Exponential(), TIMES, prior, method="conjugate")
    rates, density = xy(drawn(rj.plot.posterior, result, "rate"), 0)
    exact = stats.gamma(25, scale=1 / (50 + TIMES.sum())).pdf(rates)
    np.testing.assert_allclose(density, exact, atol=0.05 * exact.max())  # smoothing flattens it
    with pytest.raises(ValueError, match="chains"):
        rj.plot.trace(result, "rate")
    sampled = rj.bayes(rj.Exponential(), TIMES, prior, method="gibbs", key=jax.random.key(0))
    np.testing.assert_allclose(
        xy(drawn(rj.plot.trace, sampled, "rate"), 0)[1], sampled.draws["rate"][0]
    )


def test_study_curves_keep_labels_as_text():
    def analyse(key, data):
        return {"_$mean^": data.lower.mean()}

    designs = {n: rj.Complete(n) for n in (8, 2)}
    grid = rj.study_grid(
        jax.random.key(0), rj.Exponential(1.0), designs, analyse, target=1.0, replicates=500
    )
    ax = drawn(rj.plot.study, grid, "mse")
    np.testing.assert_allclose(xy(ax, 0), [[2, 8], [s["_$mean^"].mse for s in grid.values()][::-1]])
    assert ax.get_legend().get_texts()[0].get_text() == r" _\$mean^"


def test_a_failed_fit_is_not_drawn():
    with pytest.raises(rj.FitError, match="NO_MAXIMUM"):
        rj.plot.survival(rj.fit(rj.Weibull(), [5.0, 5.0], throw=False), ax=Figure().subplots())


class Counts(rj.Model):
    level: float = rj.positive()

    def loglik(self, data):
        return data * jnp.log(self.level) - self.level


@pytest.fixture(scope="module")
def counts():
    return rj.fit(Counts(), np.array([3.0, 0.0, 5.0, 4.0]))


@pytest.mark.slow
def test_the_profile_of_a_model_of_counts(counts):
    levels, relative = xy(drawn(rj.plot.profile, counts, "level"), 0)
    np.testing.assert_allclose(relative, (levels / 3) ** 12 * np.exp(12 - 4 * levels), rtol=1e-5)


def test_plots_of_lives_refuse_a_model_of_counts_and_make_no_figure(counts):
    figures = pyplot.get_fignums()
    for name in set(rj.plot.__all__) - {"profile", "contour", "posterior", "trace", "study"}:
        with pytest.raises(ValueError, match="this plot needs one life for each unit"):
            getattr(rj.plot, name)(counts)
    for plot in (rj.plot.posterior, rj.plot.trace):
        with pytest.raises(ValueError, match=r"the result of rj\.bayes, got Fit"):
            plot(counts, "level")
    assert pyplot.get_fignums() == figures
