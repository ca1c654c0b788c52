"""The printed form of one exact analysis."""

from typing import TYPE_CHECKING

from reliajax._core.arrays import float_dtype
from reliajax._core.table import Table
from reliajax._inference.exact.sufficient import SufficientStatistic

if TYPE_CHECKING:
    from reliajax._inference.exact.result import Exact


def summary(exact: "Exact") -> Table:
    rows, problem = [], exact._problem
    totals = exact.total if problem.is_tuple else (exact.total,)
    for index, (sample, total) in enumerate(zip(problem.members, totals, strict=True)):
        if isinstance(sample, SufficientStatistic):
            name = f"{index}." * problem.is_tuple + str(sample.family._rate_field)
            cells = exact.interval(name) if sample.ok else (None,) * 3
            numbers = [None if x is None else float(x) for x in (*cells, sample.shape, total)]
            rows.append([name, *numbers])
    header = ["parameter", "MLE", "95% lower", "95% upper", "shape a", "total T"]
    return Table(header, rows, f"Exact inference for {exact.model!r}, in {float_dtype()}")
