"""Tables of results, as text, HTML, LaTeX or a data frame."""

import dataclasses
import html
import importlib
import math
import numbers
from collections.abc import Sequence
from types import ModuleType

from reliajax._core.lazy_types import DataFrame

# A value with its error is written out up to this many decimals, and beyond that with an exponent.
_MOST_DECIMALS = 8

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
    "±": r"$\pm$",
}


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which is in reliajax's {extra!r} extra. "
            f'Install it with: pip install {package}, or in a clone: pip install ".[{extra}]"'
        ) from error


@dataclasses.dataclass(frozen=True)
class Table:
    """Cells are numbers, text, or None for a blank. Text is always escaped."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""
    notes: Sequence[str] = ()

    def text(self) -> str:
        cells = self._cells()
        widths = [max(len(row[column]) for row in cells) for column in range(len(self.header))]
        aligns = [str.ljust if left else str.rjust for left in self._left_aligned()]
        lines = (
            "  ".join(a(c, w) for a, c, w in zip(aligns, row, widths, strict=True)).rstrip()
            for row in cells
        )
        return "\n".join(filter(None, [self.title, *lines, *self.notes]))

    def html(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        header, *body = self._cells()
        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        rows = "".join(line(row, "td") for row in body)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        head = f"<thead>{line(header, 'th')}</thead>"
        return f"<table>{caption}{head}<tbody>{rows}</tbody></table>{notes}"

    def latex(self) -> str:
        header, *body = (
            " & ".join("".join(_LATEX.get(c, c) for c in " ".join(cell.split())) for cell in row)
            + r" \\"
            for row in self._cells()
        )
        columns = "".join("l" if left else "r" for left in self._left_aligned())
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
        return "\n".join([*lines, r"\end{tabular}"])

    def frame(self) -> DataFrame:
        rows = [list(row) for row in self.rows]
        return import_extra("pandas", "tables").DataFrame(rows, columns=list(self.header))

    def _cells(self) -> list[list[str]]:
        return [list(self.header), *([_format(cell) for cell in row] for row in self.rows)]

    def _left_aligned(self) -> list[bool]:
        def is_words(cell: object) -> bool:
            return isinstance(cell, str) and cell[:1].isalpha() and cell not in ("nan", "inf")

        columns = range(len(self.header))
        return [c == 0 or any(is_words(row[c]) for row in self.rows) for c in columns]


def _format(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, numbers.Integral) or not isinstance(cell, numbers.Real):
        return str(cell)
    return f"{float(cell):.6g}"


def with_error(value: float, error: float) -> str:
    """`value ± error`, to the second digit of the error."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(error))
    if 0 <= decimals <= _MOST_DECIMALS:
        return f"{value:.{decimals}f} ± {error:.{decimals}f}"
    digits = max(math.floor(math.log10(max(abs(value), error))) + decimals, 1)
    return f"{value:.{min(digits, _MOST_DECIMALS)}e} ± {error:.1e}"
