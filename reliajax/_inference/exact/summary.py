"""The printed form of one exact analysis."""

from typing import TYPE_CHECKING

from reliajax._core.arrays import float_dtype
from reliajax._core.table import Table
from reliajax._inference.exact.sample import Sample

if TYPE_CHECKING:
    from reliajax._inference.exact.result import Exact


def summary(exact: "Exact") -> Table:
    rows, setting = [], exact._setting
    totals = exact.total if setting.several else (exact.total,)
    for index, (sample, total) in enumerate(zip(setting.members, totals, strict=True)):
        if isinstance(sample, Sample):
            name = f"{index}." * setting.several + str(sample.family._rate_field)
            cells = exact.interval(name) if sample.ok else (None,) * 3
            numbers = [None if x is None else float(x) for x in (*cells, sample.shape, total)]
            rows.append([name, *numbers])
    header = ["parameter", "MLE", "95% lower", "95% upper", "shape a", "total T"]
    return Table(header, rows, f"Exact inference for {exact.model!r}, in {float_dtype()}")
