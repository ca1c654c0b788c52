"""What exact inference needs to know about how a sample was censored."""

import enum


class Scheme(enum.Enum):
    """The distribution of the total exposure T = Σ count·(A(x) − A(entry)).

    A is the cumulative hazard of a family whose rate is 1.
    """

    COMPLETE = "complete"  # no unit could have been censored or truncated
    FAILURE_CENSORED = "failure-censored"  # T is gamma, with the number of failures as its shape
    POISSON = "Poisson"  # T is fixed, and the number of failures is Poisson
    OTHER = "other"
