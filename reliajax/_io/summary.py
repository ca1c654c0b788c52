"""A first pass over a table, which finds what every column holds."""

import collections
import dataclasses
import math
import re
from collections.abc import Hashable

import numpy as np

from reliajax._io import cells
from reliajax._io import vocabulary as known
from reliajax._io.blocks import RawTable, RowLabels
from reliajax._io.cell_arrays import CellArray
from reliajax._io.cells import Kind
from reliajax._io.names import Hint, hint, name_words

# A column with more different texts is prose or labels, and the rest of it is not looked at.
_MOST_TEXTS = 100
_FIRST_NUMBERS = 200  # kept from each column, to see whether its values repeat or run in order
_CALENDAR_YEARS = (1900, 2100)
# A few small counts can all differ by chance. So row numbers need this many rows if they have no
# gaps, and twice as many if they do.
_FEWEST_NUMBERED_ROWS = 3
_SUMMARY = re.compile(r"((grand|sub) ?)?totals?:?|(sum|mean|average|median):?", re.IGNORECASE)


@dataclasses.dataclass(eq=False)
class Column:
    """A column's name, and a summary of its cells."""

    index: int
    name: str
    rows: int = 0
    kinds: collections.Counter[Kind] = dataclasses.field(default_factory=collections.Counter)
    examples: dict[Kind, str] = dataclasses.field(default_factory=dict)
    # The patterns of its words, with the number of cells that have each.
    texts: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    # By decimal mark, a number that needs it, such as "1,5"; and one that may not, such as "1,500".
    needs_mark: dict[str, str] = dataclasses.field(default_factory=dict)
    either_mark: dict[str, str] = dataclasses.field(default_factory=dict)
    summaries: dict[str, Hashable] = dataclasses.field(
        default_factory=dict
    )  # the line of a "Total"
    has_plus: bool = False  # some time has a +
    # Whether every number is whole. To save time, the three fields after it are no longer
    # updated once it is false.
    whole: bool = True
    least: float = math.inf
    greatest: float = -math.inf
    first_numbers: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))

    @property
    def hint(self) -> Hint:
        return hint(self.name)

    @property
    def words(self) -> frozenset[str]:
        return frozenset(name_words(self.name))

    @property
    def title(self) -> str:
        """The column, as the user would name it in an argument."""
        return repr(self.name or self.index)

    @property
    def filled(self) -> int:
        return self.kinds.total() - self.kinds[Kind.MISSING]

    @property
    def has_blanks(self) -> bool:
        return self.filled < self.rows and len(self.texts) <= _MOST_TEXTS

    def mostly(self, *kinds: Kind) -> bool:
        return 2 * sum(self.kinds[kind] for kind in kinds) >= max(self.filled, 1)

    @property
    def is_numeric(self) -> bool:
        """Whether it holds numbers or durations, or formulas that stand for them."""
        return self.mostly(Kind.NUMBER, Kind.DURATION, Kind.ERROR)

    @property
    def is_flags(self) -> bool:
        """Whether it holds only 0 and 1, or yes and no."""
        binary = self.whole and self.least >= 0 and self.greatest <= 1 and not self.has_plus
        if self.kinds[Kind.NUMBER] and not len(self.first_numbers):  # every number is infinite
            return False
        only = self.filled == self.kinds[Kind.NUMBER] + self.kinds[Kind.TEXT] > 0
        return bool(binary) and only and all(cells.flag(text) is not None for text in self.texts)

    @property
    def is_measurements_in_words(self) -> bool:
        """Whether it holds texts such as "12 h" or "3d 4h"."""
        return self.mostly(Kind.TEXT) and all(map(cells.is_time_with_unit, self.texts))

    @property
    def is_ranges(self) -> bool:
        """Whether it holds texts such as "10-20", and is not named as labels or conditions."""
        ranged = self.mostly(Kind.TEXT) and any(map(cells.is_range, self.texts))
        return ranged and self.hint is not Hint.CONDITION and not self.is_label

    @property
    def is_calendar_years(self) -> bool:
        within = _CALENDAR_YEARS[0] <= self.least <= self.greatest <= _CALENDAR_YEARS[1]
        return bool(self.words & {"year", "yr"}) and self.whole and within

    @property
    def is_t_and_f(self) -> bool:
        """Whether its words are T and F, so that F is as likely to mean false as failed."""
        return {text.casefold() for text in self.texts} == {"t", "f"}

    @property
    def could_be_counts(self) -> bool:
        """Whether it holds whole numbers, none negative."""
        return self.mostly(Kind.NUMBER) and self.whole and self.least >= 0

    @property
    def all_differ(self) -> bool:
        """Whether its first numbers are whole and all different."""
        return self.whole and len(np.unique(self.first_numbers)) == len(self.first_numbers)

    @property
    def is_numbering(self) -> bool:
        """Whether it may number the rows, which may have been sorted or thinned since."""
        span = self.greatest - self.least + 1
        consecutive = self.rows >= _FEWEST_NUMBERED_ROWS and span == self.rows
        dense = consecutive or (self.rows >= 2 * _FEWEST_NUMBERED_ROWS and span <= 2 * self.rows)
        return self.kinds[Kind.NUMBER] == self.rows and self.all_differ and dense

    @property
    def is_label(self) -> bool:
        """Whether it only identifies or describes the rows."""
        numbered = self.hint is Hint.MAYBE_COUNT and bool(self.words & {"no", "nr", "number"})
        numbers_rows = numbered or (not self.name and self.index == 0)
        if self.hint in (Hint.NOTE, Hint.DATE):
            return True
        if not self.is_numeric:
            described = self.hint is Hint.CONDITION and bool(self.words & known.THING)
            return self.hint is Hint.LABEL or numbered or described
        if numbers_rows or self.words <= {"obs", "observation", "sample"}:
            return self.is_numbering and bool(numbers_rows or self.name)
        # The index of a frame may hold the times.
        measured = self.kinds[Kind.DURATION] or (self.name == "index" and not self.whole)
        return self.hint is Hint.LABEL and not measured

    @property
    def states(self) -> set[str | None]:
        return {cells.state(text) for text in self.texts}

    def add(self, column: CellArray, lines: RowLabels) -> None:
        """Take in the cells of one more block."""
        if len(self.texts) > _MOST_TEXTS:
            return
        patterns = column.patterns
        counts = np.bincount(patterns.codes, minlength=patterns.size)
        number_codes = []
        for code in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
            text = patterns.text(code)
            found = cells.meaning(text)
            self.kinds[found.kind] += int(counts[code])
            self.has_plus |= found.has_plus
            number_codes += [code] * (found.kind is Kind.NUMBER)
            self._keep_examples(column, code, text, lines)
            if found.kind is Kind.TEXT:
                self.texts[text] += int(counts[code])
                if len(self.texts) > _MOST_TEXTS:
                    break
        if number_codes and self.whole:
            numeric = np.zeros(patterns.size, bool)
            numeric[number_codes] = True
            self._add_numbers(column.values(None)[numeric.take(patterns.codes)])

    def _keep_examples(self, column: CellArray, code: int, pattern: str, lines: RowLabels) -> None:
        """Note the first cell of this pattern, if it shows something that no earlier one did."""
        found = cells.meaning(pattern)
        examples, mark = self.needs_mark, found.decimals
        if found.decimals == ".,":
            examples, mark = self.either_mark, "".join(set(pattern) & set(".,"))
        new_mark = mark and not found.typed and mark not in examples
        new_summary = pattern not in self.summaries and _SUMMARY.fullmatch(pattern)
        if found.kind not in self.examples or new_mark or new_summary:
            row = int(np.argmax(column.patterns.codes == code))
            self.examples.setdefault(found.kind, column.text(row))
            if new_mark:
                examples[mark] = column.text(row)
            if new_summary:
                self.summaries[pattern] = lines[row]

    def _add_numbers(self, values: np.ndarray) -> None:
        values = values[np.isfinite(values)]
        self.whole = bool(np.all(values == np.rint(values)))
        self.least = values.min(initial=self.least)
        self.greatest = values.max(initial=self.greatest)
        more = values[: _FIRST_NUMBERS - len(self.first_numbers)]
        self.first_numbers = np.concatenate([self.first_numbers, more])


def summarise_columns(table: RawTable) -> list[Column]:
    columns = [Column(index, name) for index, name in enumerate(table.names)]
    rows = 0
    for block in table.blocks():
        rows += len(block.lines)
        if not table.names:
            columns += [Column(index, "") for index in range(len(columns), block.width)]
        for column in columns[: block.width]:
            column.add(block.column(column.index), block.lines)
        for index in range(len(columns), block.width):
            _refuse_unnamed(block.column(index), index, block.lines, table)
    if not rows:
        raise ValueError("found no rows of data")
    for column in columns:
        column.rows = rows
    return columns


def _refuse_unnamed(column: CellArray, index: int, lines: RowLabels, table: RawTable) -> None:
    patterns = column.patterns
    filled = np.array([text != "" for text in patterns.texts()])[patterns.codes]
    if filled.any():
        line = lines[filled.argmax()]
        raise ValueError(
            f"line {line} has {index + 1} cells or more, and the header has {len(table.names)}. "
            "Check delimiter= and decimal=, and name every column. If the line is a note, leave "
            f"it out with {skip_advice(table, line)}"
        )


def skip_advice(table: RawTable, line: int) -> str:
    """The argument that leaves out this line, with those already left out."""
    return f"skip={sorted({*map(int, table.skipped), int(line)})}"
