"""Reliability inference from censored life tests, in JAX.

The public API is the names in `__all__`. Every module whose name starts with an underscore, and
the packages that hold them, are private.
"""

from reliajax import datasets, plot
from reliajax.data._causes import split_by_cause
from reliajax.data._life_data import LifeData
from reliajax.data.designs._bartholomew import Bartholomew
from reliajax.data.designs._base import Design
from reliajax.data.designs._constant_stress import ConstantStress
from reliajax.data.designs._hybrid import (
    AdaptiveProgressive,
    ProgressiveHybrid,
    TypeIHybrid,
    TypeIIHybrid,
)
from reliajax.data.designs._independent import Complete, Inspection, RandomCensoring, TypeI
from reliajax.data.designs._progressive import (
    Progressive,
    ProgressiveFirstFailure,
    RandomRemovals,
    TypeII,
)
from reliajax.data.designs._records import UpperRecords
from reliajax.data.reading._read import read
from reliajax.distributions._base import Distribution
from reliajax.distributions._family_check import check_family
from reliajax.distributions._fields import Shared, location, positive, probability, rate, real
from reliajax.distributions._multivariate import MultivariateNuBirnbaumSaunders
from reliajax.distributions._orders import StochasticOrders, stochastic_orders
from reliajax.distributions._stress_laws import Arrhenius, Eyring, InversePower, LogLinear
from reliajax.distributions.combinators._competing_risks import CompetingRisks
from reliajax.distributions.combinators._cure_fraction import CureFraction
from reliajax.distributions.combinators._dus import DUS
from reliajax.distributions.combinators._exponentiated import Exponentiated
from reliajax.distributions.combinators._kavya_manoharan import KavyaManoharan
from reliajax.distributions.combinators._kumaraswamy_g import KumaraswamyG
from reliajax.distributions.combinators._mixture import Mixture
from reliajax.distributions.combinators._order_statistic import OrderStatistic
from reliajax.distributions.combinators._pgdus import PGDUS
from reliajax.distributions.combinators._shifted import Shifted
from reliajax.distributions.families._birnbaum_saunders import BirnbaumSaunders, NuBirnbaumSaunders
from reliajax.distributions.families._burr import BurrXII
from reliajax.distributions.families._chen import Chen
from reliajax.distributions.families._exponential import Exponential
from reliajax.distributions.families._exponential_gamma import ExponentialGamma
from reliajax.distributions.families._gamma import Gamma
from reliajax.distributions.families._generalized_gamma import GeneralizedGamma
from reliajax.distributions.families._gompertz import Gompertz
from reliajax.distributions.families._gpef import GPEF, WeightedGPEF
from reliajax.distributions.families._gumbel_ii import GumbelII
from reliajax.distributions.families._inverse_gaussian import InverseGaussian
from reliajax.distributions.families._inverse_weibull import InverseWeibull
from reliajax.distributions.families._inverted_exponentiated import (
    InvertedExponentiatedExponential,
    InvertedExponentiatedPareto,
    InvertedExponentiatedRayleigh,
)
from reliajax.distributions.families._kumaraswamy import Kumaraswamy
from reliajax.distributions.families._largest_extreme_value import LargestExtremeValue
from reliajax.distributions.families._lindley import Lindley
from reliajax.distributions.families._logistic import Logistic
from reliajax.distributions.families._loglogistic import LogLogistic
from reliajax.distributions.families._lognormal import LogNormal
from reliajax.distributions.families._lomax import Lomax
from reliajax.distributions.families._normal import Normal
from reliajax.distributions.families._rayleigh import Rayleigh
from reliajax.distributions.families._smallest_extreme_value import SmallestExtremeValue
from reliajax.distributions.families._weibull import Weibull
from reliajax.distributions.step_stress._step_stress import StepStress
from reliajax.inference._fit import fit
from reliajax.inference._fit_result import Fit
from reliajax.inference._likelihood import loglik
from reliajax.inference._results import Interval, Test
from reliajax.inference._status import FitError, Status
from reliajax.inference.bayes._bayes import bayes
from reliajax.inference.bayes._losses import EntropyLoss, LinearLoss, LinexLoss, WeightedSquaredLoss
from reliajax.inference.bayes._posterior import Posterior, PosteriorWarning
from reliajax.inference.bayes._priors import Flat, LogUniform, OnRate
from reliajax.inference.checking._compare import compare
from reliajax.inference.checking._comparison import Comparison
from reliajax.inference.checking._goodness import goodness_of_fit
from reliajax.inference.checking._likelihood_ratio import likelihood_ratio_test
from reliajax.inference.exact._exact import exact
from reliajax.inference.exact._generalized import GeneralizedPivots
from reliajax.inference.exact._pivot import CriticalRegion
from reliajax.inference.exact._result import Exact
from reliajax.inference.nonparametric._curve import SurvivalCurve
from reliajax.inference.nonparametric._positions import PlottingPositions, plotting_positions
from reliajax.inference.nonparametric._product_limit import kaplan_meier, nelson_aalen
from reliajax.inference.nonparametric._total_time import TotalTimeOnTest, total_time_on_test
from reliajax.inference.nonparametric._turnbull import turnbull
from reliajax.inference.resampling._bootstrap import bootstrap
from reliajax.inference.resampling._result import Bootstrap
from reliajax.numerics._arrays import enable_x64
from reliajax.numerics._warnings import AccuracyWarning
from reliajax.quantities._acceleration import AccelerationFactor
from reliajax.quantities._base import Quantity
from reliajax.quantities._causes import AllCauses, CumulativeIncidence
from reliajax.quantities._standard import Density, Hazard, Mean, Parameter, Quantile, Reliability
from reliajax.quantities._stress_strength import (
    StressStrength,
    StressStrengthFailure,
    stress_strength,
    stress_strength_failure,
)
from reliajax.studies._demonstration import Demonstration, demonstration
from reliajax.studies._grid import StudyGrid, study_grid
from reliajax.studies._optimal import best_allocation, best_changes
from reliajax.studies._plan import Plan, expected_information, plan
from reliajax.studies._removals import best_removals
from reliajax.studies._result import Study
from reliajax.studies._study import study
from reliajax.studies._tally import Performance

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
