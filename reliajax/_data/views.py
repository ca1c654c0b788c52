"""Concrete life data as text and as a data frame."""

from typing import Any

import numpy as np

from reliajax._core.table import import_extra
from reliajax._data.truncation import truncation_adjectives, truncation_of


def described(data: Any) -> str:
    if data.batch_shape:
        return f"LifeData(a batch {data.batch_shape} of samples of {data.lower.shape[-1]} rows)"
    count = np.asarray(data.count)
    exact, working = np.equal(data.lower, data.upper), np.isinf(data.upper)
    kinds = {"failed": exact, "right-censored": working, "in intervals": ~exact & ~working}
    parts = [f"{total:.10g} {kind}" for kind, rows in kinds.items() if (total := count @ rows)]
    extras = truncation_adjectives(data)
    extras += [f"covariates {', '.join(data.covariates)}"] * bool(data.covariates)
    extras += [repr(data.design)] * (data.design is not None)
    return f"LifeData({'; '.join([f'{count.sum():.10g} units: ' + ', '.join(parts), *extras])})"


def rows_as_frame(data: Any) -> Any:
    pandas = import_extra("pandas", "tables")
    columns = {"lower": data.lower, "upper": data.upper, "count": data.count, **truncation_of(data)}
    real = np.asarray(data.count) != 0
    index = None
    if data.batch_shape:
        axes = len(data.batch_shape)
        names = ["sample"] if axes == 1 else [f"sample_{axis}" for axis in range(axes)]
        index = pandas.MultiIndex.from_arrays(np.nonzero(real), names=[*names, "row"])
    # Not one dict, in which a covariate named "count" would replace that column.
    values = [np.asarray(column)[real] for column in (*columns.values(), *data.covariates.values())]
    return pandas.DataFrame(np.column_stack(values), index, [*columns, *data.covariates])
