"""Checks of an installation that has no extras. Run it from outside the checkout."""

from importlib import metadata, resources

import reliajax as rj

assert "site-packages" in rj.__file__, rj.__file__
assert (resources.files("reliajax") / "py.typed").is_file()
assert any(file.name == "LICENSE" for file in metadata.files("reliajax"))
assert metadata.version("reliajax") == rj.__version__

fit = rj.fit(rj.Weibull(), rj.datasets.load("ball_bearings"))
for extra, use in {"tables": fit.to_frame, "plot": lambda: rj.plot.probability(fit)}.items():
    try:
        use()
    except ImportError as error:
        assert f'pip install ".[{extra}]"' in str(error), error  # noqa: PT017
    else:
        raise AssertionError(f"the extra {extra!r} should be missing")
print("The wheel works with no extras.")
