"""How a fit ended."""

import enum
from typing import Any


class Status(enum.IntEnum):
    """How a fit ended. Only `OK` comes with estimates; the others come with NaN."""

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
    """A single fit failed. `status` says how."""

    def __init__(self, message: str, status: Status = Status.NOT_CONVERGED) -> None:
        super().__init__(message)
        self.status = status

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.status)
