"""Concrete life data as text and as a data frame."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from reliajax._core.table import import_extra
from reliajax._core.types import AnyArray, Shape
from reliajax._data.truncation import TruncatedTable, truncation_adjectives, truncation_of


class _Printable(TruncatedTable, Protocol):
    """`LifeData`, which imports this module."""

    @property
    def upper(self) -> AnyArray: ...
    @property
    def count(self) -> AnyArray: ...
    @property
    def covariates(self) -> Mapping[str, AnyArray]: ...
    @property
    def batch_shape(self) -> Shape: ...


def described(data: _Printable, design: object) -> str:
    """One line, with the number of units of each kind."""
    if data.batch_shape:
        return f"LifeData(a batch {data.batch_shape} of samples of {data.lower.shape[-1]} rows)"
    count = np.asarray(data.count)
    exact, working = np.equal(data.lower, data.upper), np.isinf(data.upper)
    kinds = {"failed": exact, "right-censored": working, "in intervals": ~exact & ~working}
    parts = [f"{total:.10g} {kind}" for kind, rows in kinds.items() if (total := count @ rows)]
    extras = truncation_adjectives(data)
    extras += [f"covariates {', '.join(data.covariates)}"] * bool(data.covariates)
    extras += [repr(design)] * (design is not None)
    units = f"{count.sum():.10g} units: {', '.join(parts)}"
    return f"LifeData({'; '.join([units, *extras])})"


def rows_as_frame(data: _Printable) -> Any:
    """A pandas data frame, without the padding."""
    pandas = import_extra("pandas", "tables")
    columns = {"lower": data.lower, "upper": data.upper, "count": data.count, **truncation_of(data)}
    has_units = np.asarray(data.count) != 0
    index = None
    if data.batch_shape:
        axes = len(data.batch_shape)
        names = ["sample"] if axes == 1 else [f"sample_{axis}" for axis in range(axes)]
        index = pandas.MultiIndex.from_arrays(np.nonzero(has_units), names=[*names, "row"])
    # The names stay in a list, since in a dict a covariate named "count" would replace a column.
    values = [
        np.asarray(column)[has_units] for column in (*columns.values(), *data.covariates.values())
    ]
    return pandas.DataFrame(np.column_stack(values), index, [*columns, *data.covariates])
