"""Reliability inference from censored life tests, in JAX.

The public API is the names in `__all__`. Every package or module whose name starts with an
underscore is private.
"""

from reliajax import datasets, plot
from reliajax._core.arrays import enable_x64
from reliajax._core.warnings import AccuracyWarning
from reliajax._data.causes import split_by_cause
from reliajax._data.life_data import LifeData
from reliajax._designs import observed as _observed  # noqa: F401 (see _data/deferred.py)
from reliajax._designs.bartholomew import Bartholomew
from reliajax._designs.base import Design
from reliajax._designs.constant_stress import ConstantStress
from reliajax._designs.hybrid import (
    AdaptiveProgressive,
    ProgressiveHybrid,
    TypeIHybrid,
    TypeIIHybrid,
)
from reliajax._designs.independent import Complete, Inspection, RandomCensoring, TypeI
from reliajax._designs.progressive import (
    Progressive,
    ProgressiveFirstFailure,
    RandomRemovals,
    TypeII,
)
from reliajax._designs.records import UpperRecords
from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.competing_risks import CompetingRisks
from reliajax._distributions.combinators.cure_fraction import CureFraction
from reliajax._distributions.combinators.dus import DUS
from reliajax._distributions.combinators.exponentiated import Exponentiated
from reliajax._distributions.combinators.kavya_manoharan import KavyaManoharan
from reliajax._distributions.combinators.kumaraswamy_g import KumaraswamyG
from reliajax._distributions.combinators.mixture import Mixture
from reliajax._distributions.combinators.order_statistic import OrderStatistic
from reliajax._distributions.combinators.pgdus import PGDUS
from reliajax._distributions.combinators.shifted import Shifted
from reliajax._distributions.families.birnbaum_saunders import BirnbaumSaunders, NuBirnbaumSaunders
from reliajax._distributions.families.burr import BurrXII
from reliajax._distributions.families.chen import Chen
from reliajax._distributions.families.exponential import Exponential
from reliajax._distributions.families.exponential_gamma import ExponentialGamma
from reliajax._distributions.families.gamma import Gamma
from reliajax._distributions.families.generalized_gamma import GeneralizedGamma
from reliajax._distributions.families.gompertz import Gompertz
from reliajax._distributions.families.gpef import GPEF, WeightedGPEF
from reliajax._distributions.families.gumbel_ii import GumbelII
from reliajax._distributions.families.inverse_gaussian import InverseGaussian
from reliajax._distributions.families.inverse_weibull import InverseWeibull
from reliajax._distributions.families.inverted_exponentiated import (
    InvertedExponentiatedExponential,
    InvertedExponentiatedPareto,
    InvertedExponentiatedRayleigh,
)
from reliajax._distributions.families.kumaraswamy import Kumaraswamy
from reliajax._distributions.families.largest_extreme_value import LargestExtremeValue
from reliajax._distributions.families.lindley import Lindley
from reliajax._distributions.families.logistic import Logistic
from reliajax._distributions.families.loglogistic import LogLogistic
from reliajax._distributions.families.lognormal import LogNormal
from reliajax._distributions.families.lomax import Lomax
from reliajax._distributions.families.normal import Normal
from reliajax._distributions.families.rayleigh import Rayleigh
from reliajax._distributions.families.smallest_extreme_value import SmallestExtremeValue
from reliajax._distributions.families.weibull import Weibull
from reliajax._distributions.family_check import check_family
from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders
from reliajax._distributions.properties.orders import StochasticOrders, stochastic_orders
from reliajax._distributions.step_stress.step_stress import StepStress
from reliajax._inference.bayes.bayes import bayes
from reliajax._inference.bayes.losses import EntropyLoss, LinearLoss, LinexLoss, WeightedSquaredLoss
from reliajax._inference.bayes.posterior import Posterior, PosteriorWarning
from reliajax._inference.bayes.priors import Flat, LogUniform, OnRate
from reliajax._inference.bootstrap.bootstrap import bootstrap
from reliajax._inference.bootstrap.result import Bootstrap
from reliajax._inference.checking.compare import compare
from reliajax._inference.checking.comparison import Comparison
from reliajax._inference.checking.goodness import goodness_of_fit
from reliajax._inference.checking.likelihood_ratio import likelihood_ratio_test
from reliajax._inference.exact.exact import exact
from reliajax._inference.exact.generalized import GeneralizedPivots
from reliajax._inference.exact.pivot import CriticalRegion
from reliajax._inference.exact.result import Exact
from reliajax._inference.fit.fit import fit
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import FitError, Status
from reliajax._inference.nonparametric.curve import SurvivalCurve
from reliajax._inference.nonparametric.positions import PlottingPositions, plotting_positions
from reliajax._inference.nonparametric.product_limit import kaplan_meier, nelson_aalen
from reliajax._inference.nonparametric.total_time import TotalTimeOnTest, total_time_on_test
from reliajax._inference.nonparametric.turnbull import turnbull
from reliajax._inference.results import Interval, Test
from reliajax._io.read import read
from reliajax._likelihood.loglik import loglik
from reliajax._model.fields import Shared, location, positive, probability, rate, real
from reliajax._model.model import Model
from reliajax._model.stress_laws import Arrhenius, Eyring, InversePower, LogLinear
from reliajax._planning.allocation import best_allocation
from reliajax._planning.changes import best_changes
from reliajax._planning.demonstration import Demonstration, demonstration
from reliajax._planning.plan import Plan, expected_information, plan
from reliajax._planning.removals import best_removals
from reliajax._quantities.acceleration import AccelerationFactor
from reliajax._quantities.base import Quantity
from reliajax._quantities.causes import AllCauses, CumulativeIncidence
from reliajax._quantities.standard import Density, Hazard, Mean, Parameter, Quantile, Reliability
from reliajax._quantities.stress_strength import (
    StressStrength,
    StressStrengthFailure,
    stress_strength,
    stress_strength_failure,
)
from reliajax._simulation.grid import StudyGrid, study_grid
from reliajax._simulation.performance import Performance
from reliajax._simulation.result import Study
from reliajax._simulation.study import study

__version__ = "0.1.0"

__all__ = [
    "DUS",
    "GPEF",
    "PGDUS",
    "AccelerationFactor",
    "AccuracyWarning",
    "AdaptiveProgressive",
    "AllCauses",
    "Arrhenius",
    "Bartholomew",
    "BirnbaumSaunders",
    "Bootstrap",
    "BurrXII",
    "Chen",
    "Comparison",
    "CompetingRisks",
    "Complete",
    "ConstantStress",
    "CriticalRegion",
    "CumulativeIncidence",
    "CureFraction",
    "Demonstration",
    "Density",
    "Design",
    "Distribution",
    "EntropyLoss",
    "Exact",
    "Exponential",
    "ExponentialGamma",
    "Exponentiated",
    "Eyring",
    "Fit",
    "FitError",
    "Flat",
    "Gamma",
    "GeneralizedGamma",
    "GeneralizedPivots",
    "Gompertz",
    "GumbelII",
    "Hazard",
    "Inspection",
    "Interval",
    "InverseGaussian",
    "InversePower",
    "InverseWeibull",
    "InvertedExponentiatedExponential",
    "InvertedExponentiatedPareto",
    "InvertedExponentiatedRayleigh",
    "KavyaManoharan",
    "Kumaraswamy",
    "KumaraswamyG",
    "LargestExtremeValue",
    "LifeData",
    "Lindley",
    "LinearLoss",
    "LinexLoss",
    "LogLinear",
    "LogLogistic",
    "LogNormal",
    "LogUniform",
    "Logistic",
    "Lomax",
    "Mean",
    "Mixture",
    "Model",
    "MultivariateNuBirnbaumSaunders",
    "Normal",
    "NuBirnbaumSaunders",
    "OnRate",
    "OrderStatistic",
    "Parameter",
    "Performance",
    "Plan",
    "PlottingPositions",
    "Posterior",
    "PosteriorWarning",
    "Progressive",
    "ProgressiveFirstFailure",
    "ProgressiveHybrid",
    "Quantile",
    "Quantity",
    "RandomCensoring",
    "RandomRemovals",
    "Rayleigh",
    "Reliability",
    "Shared",
    "Shifted",
    "SmallestExtremeValue",
    "Status",
    "StepStress",
    "StochasticOrders",
    "StressStrength",
    "StressStrengthFailure",
    "Study",
    "StudyGrid",
    "SurvivalCurve",
    "Test",
    "TotalTimeOnTest",
    "TypeI",
    "TypeIHybrid",
    "TypeII",
    "TypeIIHybrid",
    "UpperRecords",
    "Weibull",
    "WeightedGPEF",
    "WeightedSquaredLoss",
    "bayes",
    "best_allocation",
    "best_changes",
    "best_removals",
    "bootstrap",
    "check_family",
    "compare",
    "datasets",
    "demonstration",
    "enable_x64",
    "exact",
    "expected_information",
    "fit",
    "goodness_of_fit",
    "kaplan_meier",
    "likelihood_ratio_test",
    "location",
    "loglik",
    "nelson_aalen",
    "plan",
    "plot",
    "plotting_positions",
    "positive",
    "probability",
    "rate",
    "read",
    "real",
    "split_by_cause",
    "stochastic_orders",
    "stress_strength",
    "stress_strength_failure",
    "study",
    "study_grid",
    "total_time_on_test",
    "turnbull",
]

# Printed names and pickles then stay the same when a class moves between private modules.
for _name in __all__:
    if isinstance(_public := globals()[_name], type):
        _public.__module__ = __name__
