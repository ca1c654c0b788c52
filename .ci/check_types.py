"""What an editor shows for a fit. mypy checks this file, and nothing runs it."""

from typing import assert_type

from jax import Array

import reliajax as rj


class Counts(rj.Model):
    level: float = rj.positive()


def the_fitted_model_keeps_its_type(data: rj.LifeData) -> None:
    assert_type(rj.fit(rj.Weibull(), data).dist, rj.Weibull)
    assert_type(rj.fit(rj.Weibull(), data)[0].dist, rj.Weibull)
    assert_type(rj.fit(Counts(), {"events": [1, 2]}).dist, Counts)
    joint = rj.fit((rj.Weibull(), rj.Gamma()), (data, data))
    assert_type(joint.dist, tuple[rj.Weibull, rj.Gamma])
    a_bare_fit_has_a_distribution(joint)


def a_bare_fit_has_a_distribution(fit: rj.Fit) -> None:
    fit.dist.sf(1.0)
    fit.dist.no_such_method()  # type: ignore[union-attr]


def methods_keep_their_signatures(fit: rj.Fit[rj.Weibull]) -> None:
    assert_type(fit.interval("shape", "profile", level=0.9, side="lower"), rj.Interval)
    assert_type(fit.test(rj.Mean(), 1.0, link="log", alternative="less"), rj.Test)
    assert_type(fit.covariance, Array)


# Each of these must be an error, since mypy reports an `ignore` that is not needed.
# mypy: warn-unused-ignores
def misspelt_options_are_errors(fit: rj.Fit[rj.Weibull], data: rj.LifeData) -> None:
    rj.fit(rj.Weibull(), data, method="ml")  # type: ignore[arg-type]
    fit.interval("shape", "profiled")  # type: ignore[arg-type]
    fit.interval("shape", link="logs")  # type: ignore[arg-type]
    fit.interval("shape", side="both")  # type: ignore[arg-type]
    fit.test("shape", 1.0, alternative="two")  # type: ignore[arg-type]
