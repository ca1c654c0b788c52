"""How a fit ended."""

import enum
from typing import Self


class Status(enum.IntEnum):
    """How a fit ended. Only `OK` comes with estimates; the others come with NaN.

    A batched or traced fit has an integer array of these codes, to compare with a member.

    Attributes:
        OK: The search found a strict local maximum.
        INVALID_DATA: A time, a count or a known value is impossible for the model or the method.
        NO_FAILURES: No unit failed.
        NO_MAXIMUM: The likelihood keeps rising towards a boundary; or, for the method of moments,
            no member of the family has the sample's moments.
        NOT_IDENTIFIED: Other values of the parameters fit equally well.
        NOT_CONVERGED: The search stopped without an answer.
        IMPRECISE: The fit ran in float32, and rounding could move it by a tenth of a standard
            error or hide its maximum.

    Example:
        >>> tied = rj.fit(rj.Weibull(), [5.0, 5.0, 5.0], throw=False)
        >>> print(tied.status)
        NO_MAXIMUM
    """

    OK = 0
    INVALID_DATA = 1
    NO_FAILURES = 2
    NO_MAXIMUM = 3
    NOT_IDENTIFIED = 4
    NOT_CONVERGED = 5
    IMPRECISE = 6

    def __str__(self) -> str:
        return self.name


class FitError(RuntimeError):
    """A single concrete fit failed. A batched or traced one only records its `Status`.

    Args:
        message: Why the fit failed, and what to try.
        status: How it ended. The error keeps this as its attribute `status`.

    Example:
        >>> try:
        ...     rj.fit(rj.Weibull(), [5.0, 5.0, 5.0])
        ... except rj.FitError as error:
        ...     print(error.status)
        NO_MAXIMUM
    """

    def __init__(self, message: str, status: Status = Status.NOT_CONVERGED) -> None:
        super().__init__(message)
        self.status = status

    def __reduce__(self) -> tuple[type[Self], tuple[str, Status]]:
        return type(self), (str(self), self.status)
