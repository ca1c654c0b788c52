"""Record values."""

import numpy as np
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._core.checks import as_whole
from reliajax._core.record import static
from reliajax._core.types import AnyArray
from reliajax._data.columns import Columns
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import left_truncation
from reliajax._designs.base import Design
from reliajax._designs.expected_state import ExpectedState
from reliajax._designs.progressive import ordered_failures
from reliajax._distributions.base import Distribution
from reliajax._model.point import Point
from reliajax._numerics.special.incomplete_gamma import log_gammaincc


class UpperRecords(Design):
    """The first `r` values of an endless series that each exceed all before them.

    In a sample, each record is a life that is left-truncated at the record before it.

    Args:
        r: The number of records, a Python integer from 1 up. The series' first value is one.

    Raises:
        ValueError: If `r` is not such a number.

    Example:
        >>> design = rj.UpperRecords(3)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> data
        LifeData(3 units: 3 failed; left-truncated; UpperRecords(r=3))
    """

    r: int = static()

    _scheme = Scheme.FAILURE_CENSORED

    def __post_init__(self) -> None:
        self._set(r=as_whole("r", self.r))
        super().__post_init__()

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        return record_columns(ordered_failures(key, dist, np.ones(self.r)))

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        log_running = log_gammaincc(float(self.r), h)
        return ExpectedState(log_running, log_running)


def record_columns(records: AnyArray) -> Columns:
    """Each record is a life that is known to exceed the record before it."""
    xp = namespace(records)
    entry = xp.concatenate([xp.full_like(records[..., :1], -np.inf), records[..., :-1]], axis=-1)
    return Columns(records, records, xp.ones_like(records), left_truncation(entry))
