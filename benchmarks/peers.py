"""Other fitters. Each takes right-censored times, and gives parameters in reliajax's order."""

import ctypes
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import lifelines
import numpy as np
import surpyval
from reliability import Fitters
from scipy import optimize, special, stats

Fitter = Callable[[np.ndarray, np.ndarray], list[float]]


def _scipy(law, convert) -> Fitter:
    def fit(times, failed):
        shape, _, scale = law.fit(stats.CensoredData.right_censored(times, ~failed), floc=0)
        return convert(shape, scale)

    return fit


def _lifelines(fitter, *names) -> Fitter:
    return lambda times, failed: fitter().fit(times, failed).params_[list(names)].tolist()


def _surpyval(family, convert) -> Fitter:
    return lambda times, failed: convert(*family.fit(x=times, c=1 - failed).params)


def _reliability(fitter, convert) -> Fitter:
    def fit(times, failed):
        quiet = {"show_probability_plot": False, "print_results": False}
        return convert(fitter(times[failed], times[~failed], **quiet))

    return fit


PYTHON_PEERS: dict[str, dict[str, Fitter]] = {
    "Weibull": {
        "SciPy": _scipy(stats.weibull_min, lambda a, b: [a, b]),
        "lifelines": _lifelines(lifelines.WeibullFitter, "rho_", "lambda_"),
        "SurPyval": _surpyval(surpyval.Weibull, lambda a, b: [b, a]),
        "reliability": _reliability(Fitters.Fit_Weibull_2P, lambda f: [f.beta, f.alpha]),
    },
    "LogNormal": {
        "SciPy": _scipy(stats.lognorm, lambda a, b: [np.log(b), a]),
        "lifelines": _lifelines(lifelines.LogNormalFitter, "mu_", "sigma_"),
        "SurPyval": _surpyval(surpyval.LogNormal, lambda a, b: [a, b]),
        "reliability": _reliability(Fitters.Fit_Lognormal_2P, lambda f: [f.mu, f.sigma]),
    },
    "LogLogistic": {
        "SciPy": _scipy(stats.fisk, lambda a, b: [a, b]),
        "lifelines": _lifelines(lifelines.LogLogisticFitter, "beta_", "alpha_"),
        "SurPyval": _surpyval(surpyval.LogLogistic, lambda a, b: [b, a]),
        "reliability": _reliability(Fitters.Fit_Loglogistic_2P, lambda f: [f.beta, f.alpha]),
    },
    "Gamma": {
        "SciPy": _scipy(stats.gamma, lambda a, b: [a, 1 / b]),
        "SurPyval": _surpyval(surpyval.Gamma, lambda a, b: [a, b]),
        "reliability": _reliability(Fitters.Fit_Gamma_2P, lambda f: [f.beta, 1 / f.alpha]),
    },
}


def loop(fitter: Fitter, times: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, float]:
    """The answers, and the median time of a fit."""
    answers, seconds = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for sample in zip(times, failed, strict=True):
            began = time.perf_counter()
            answers.append(fitter(*sample))
            seconds.append(time.perf_counter() - began)
    return np.array(answers), float(np.median(seconds))


def fastest(family: str, times: np.ndarray, failed: np.ndarray) -> tuple[str, np.ndarray, float]:
    runs = [(name, *loop(fitter, times, failed)) for name, fitter in PYTHON_PEERS[family].items()]
    return min(runs, key=lambda run: run[2])


# ---- Families that no peer has: log density and log survival in NumPy, for SciPy's optimiser


def chen(x, lam, beta):
    power = x**beta
    logsf = -lam * np.expm1(power)
    return np.log(lam * beta * power / x) + power + logsf, logsf


def kumaraswamy(x, a, b):
    log_rest = np.log1p(-(x**a))
    return np.log(a * b) + (a - 1) * np.log(x) + (b - 1) * log_rest, b * log_rest


def burr(x, c, k, scale):
    power = (x / scale) ** c
    return np.log(c * k * power / x) - (k + 1) * np.log1p(power), -k * np.log1p(power)


def pgdus_exponential(x, rate, theta):
    base = -np.expm1(-rate * x)
    log_dus = np.log(np.expm1(base) / np.expm1(1.0))
    logpdf = np.log(theta * rate / np.expm1(1.0)) - rate * x + base + (theta - 1) * log_dus
    return logpdf, np.log(-np.expm1(theta * log_dus))


def nu_birnbaum_saunders(x, alpha, beta, nu):
    angle = nu * np.log(x / beta)
    z = 2 * np.sinh(angle) / alpha
    slope = 2 * nu * np.cosh(angle) / (alpha * x)
    return np.log(slope / np.sqrt(2 * np.pi)) - z * z / 2, special.log_ndtr(-z)


def optimiser(formulas, start) -> Fitter:
    """BFGS on the logs of the parameters. Its start is the truth, which favours it."""

    def fit(times, failed):
        def loss(logs):
            return -np.where(failed, *formulas(times, *np.exp(logs))).sum()

        return np.exp(optimize.minimize(loss, np.log(start), method="BFGS").x).tolist()

    return fit


# ---- Compiled peers


def c_solver(flags: str) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("weibull.c"), Path(folder) / "weibull.so"
        command = ["cc", *flags.split(), "-shared", "-fPIC", source, "-o", library, "-lm"]
        subprocess.run(command, check=True)
        solver = ctypes.CDLL(str(library)).fit_weibull

    def fit(times, failed):
        answers = np.empty((2, len(times)))
        arrays = (array.ctypes.data_as(ctypes.c_void_p) for array in (times, failed, *answers))
        solver(*map(ctypes.c_long, times.shape), *arrays)
        return answers.T

    return fit


_SURVREG = """
library(survival)
files <- commandArgs(TRUE)
table <- as.matrix(read.table(files[1])); n <- ncol(table) / 2
x <- matrix(1, n, 1); law <- survreg.distributions$extreme; control <- survreg.control()
fit <- function(row) survreg.fit(x, cbind(log(row[1:n]), row[n + 1:n]), NULL, rep(0, n), NULL,
                                 control, law, 0, 1, 0)$coefficients
seconds <- system.time(answers <- apply(table, 1, fit))[["elapsed"]]
cat(format(c(seconds, exp(-answers[2, ]), exp(answers[1, ])), digits = 15))
"""


def survreg_fit(times: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, float] | None:
    """R's inner fitter: its answers and its time a fit, or None where R is not installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder) / "fit.R", Path(folder) / "table.txt"
        script.write_text(_SURVREG)
        np.savetxt(table, np.hstack([times, failed]))
        output = subprocess.run(["Rscript", script, table], check=True, capture_output=True).stdout
    seconds, *answers = map(float, output.split())
    return np.reshape(answers, (2, -1)).T, seconds / len(times)
