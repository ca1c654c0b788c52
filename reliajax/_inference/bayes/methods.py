"""The names of the ways to compute a posterior."""

from typing import Literal, TypeAlias

SamplingMethod: TypeAlias = Literal["importance", "gibbs", "nuts"]
BayesMethod: TypeAlias = Literal["conjugate", "lindley", SamplingMethod]
