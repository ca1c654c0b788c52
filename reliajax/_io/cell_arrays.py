"""Many cells of one column at once.

A million cells have few patterns, where a pattern is a cell with each digit written as 1. Python
interprets each pattern once, and NumPy then takes the digits from all the cells that share it.
"""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from reliajax._io import cells
from reliajax._io.cells import Kind, Meaning

ClockFormat: TypeAlias = Literal["h:mm", "m:ss"]

# Longer cells are prose, and are handled one by one. A buffer ends in this much padding.
WIDEST_CELL = 64
# A whole number of this many digits is exact in float64, so one division rounds it correctly.
_EXACT_DIGITS = 15
_MOST_NUMBER_PATTERNS = 1000  # a column with more is text
_ZERO, _ONE = b"01"
_DIGITS_AS_ONES = bytes.maketrans(b"0123456789", b"1" * 10)
_MAYBE_THOUSANDS = re.compile(rb"[^1]*1{1,3}[^1]{1,3}111(?!1)")
_FIRST_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype="<u8")
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


class Categorical(NamedTuple):
    """Cell i has the level `codes[i]`, among `size` levels. `text(code)` gives a level's text."""

    codes: np.ndarray
    size: int
    text: Callable[[int], str]

    def texts(self) -> list[str]:
        return [self.text(code) for code in range(self.size)]


class CellArray(Protocol):
    """The cells of one column in one block."""

    @property
    def patterns(self) -> Categorical: ...

    def distinct(self) -> Categorical: ...

    def text(self, row: int) -> str: ...

    def values(self, decimal: str | None, clock: ClockFormat | None = None) -> np.ndarray:
        """Numbers, and durations in hours, with NaN for any other cell.

        With no `decimal`, either mark will do. `clock` says if "1:20" is "h:mm" or "m:ss".
        """


class NumberCells:
    """Numbers from a frame, with NaN for a blank. `mark` is their type."""

    def __init__(self, numbers: np.ndarray, mark: str = cells.TYPED_NUMBER) -> None:
        self._numbers, self._mark = numbers, mark

    @functools.cached_property
    def patterns(self) -> Categorical:
        return Categorical(
            np.isnan(self._numbers).astype(int), 2, [self._mark + "1", ""].__getitem__
        )

    def distinct(self) -> Categorical:
        levels, codes = np.unique(self._numbers, return_inverse=True)
        return Categorical(codes, len(levels), NumberCells(levels, self._mark).text)

    def text(self, row: int) -> str:
        value = float(self._numbers[row])
        return "" if np.isnan(value) else self._mark + repr(value)

    def values(self, decimal: str | None, clock: ClockFormat | None = None) -> np.ndarray:
        return self._numbers


class TextCells:
    """Cell i is the UTF-8 text `buffer[starts[i]:ends[i]]`, perhaps within quotes."""

    def __init__(self, buffer: bytes, starts: np.ndarray, ends: np.ndarray, quoted: bool) -> None:
        self._buffer, self._starts, self._ends, self._quoted = buffer, starts, ends, quoted

    @classmethod
    def of(cls, texts: Sequence[str]) -> "TextCells":
        encoded = [text.encode(errors="replace") for text in texts]
        lengths = np.fromiter(map(len, encoded), int, len(encoded))
        ends = np.cumsum(lengths)
        return cls(b"".join(encoded) + bytes(WIDEST_CELL), ends - lengths, ends, quoted=False)

    @property
    def patterns(self) -> Categorical:
        codes, spellings = self._patterns
        return Categorical(codes, len(spellings), lambda code: self._decoded(spellings[code]))

    def distinct(self) -> Categorical:
        codes, spellings = self._factorized(self._matrix)
        return Categorical(codes, len(spellings), lambda code: self._decoded(spellings[code]))

    def text(self, row: int) -> str:
        return self._decoded(self._buffer[self._starts[row] : self._ends[row]])

    def values(self, decimal: str | None, clock: ClockFormat | None = None) -> np.ndarray:
        codes, spellings = self._patterns
        values = np.full(len(codes), np.nan)
        order = np.argsort(codes.astype(np.min_scalar_type(len(spellings))), kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(codes, minlength=len(spellings)))[:-1])
        for spelling, rows in zip(spellings, groups, strict=True):
            found = cells.meaning(self._decoded(spelling))
            if found.kind not in (Kind.NUMBER, Kind.DURATION) or not len(rows):
                continue
            places = [digit.start() for digit in re.finditer(rb"\d", spelling)]
            if len(spelling) <= WIDEST_CELL and len(places) == _count_digits(found.body):
                digits = self._matrix.take(rows, axis=0)[:, places]
            else:  # too long for the matrix, or with digits that are not ASCII
                joined = re.sub(r"[^0-9]", "", "".join(map(self.text, rows)))
                digits = np.frombuffer(joined.encode(), np.uint8).reshape(len(rows), -1)
            values[rows] = _pattern_values(found, digits, decimal, clock)
        return values

    def _decoded(self, raw: bytes) -> str:
        text = raw.decode(errors="replace").strip()
        if self._quoted and (inner := re.fullmatch(r'=?"(.*)"([^"]*)', text, re.DOTALL)):
            text = inner[1].replace('""', '"') + inner[2]
        return cells.cleaned(text)

    @functools.cached_property
    def _matrix(self) -> np.ndarray:
        """A row of bytes for each cell, padded with zeros. A long cell's is empty."""
        lengths = self._ends - self._starts
        lengths = np.where(lengths > WIDEST_CELL, 0, lengths)
        width = -(-int(lengths.max(initial=1)) // 8) * 8
        windows = sliding_window_view(np.frombuffer(self._buffer, np.uint8), width)
        matrix = windows.view(f"V{width}")[:, 0][self._starts].view("<u8").reshape(-1, width // 8)
        for word in range(width // 8):
            matrix[:, word] &= _FIRST_BYTES.take(lengths - 8 * word, mode="clip")
        return matrix.view(np.uint8)

    @functools.cached_property
    def _patterns(self) -> tuple[np.ndarray, list[bytes]]:
        matrix = self._matrix
        digit = matrix - np.uint8(_ZERO)
        # This turns each digit into a 1, and leaves the other bytes alone.
        masked = matrix - (digit - np.uint8(1)) * (digit < 10)
        codes, spellings = self._factorized(masked, _DIGITS_AS_ONES)
        # "0,125" cannot be a number of thousands, as "1,125" can, so it gets its own pattern.
        for code, spelling in enumerate(spellings[:_MOST_NUMBER_PATTERNS]):
            if len(spelling) <= WIDEST_CELL and _MAYBE_THOUSANDS.match(spelling):
                zeros = (codes == code) & (matrix[:, spelling.index(_ONE)] == _ZERO)
                if zeros.any():
                    codes[zeros] = len(spellings)
                    spellings.append(spelling.replace(b"1", b"0", 1))
        return codes, spellings

    def _factorized(
        self, matrix: np.ndarray, translation: bytes | None = None
    ) -> tuple[np.ndarray, list[bytes]]:
        codes, levels = _unique_rows(matrix)
        spellings = levels.view(f"S{matrix.shape[1]}")[:, 0].tolist()
        long_rows = np.flatnonzero(self._ends - self._starts > WIDEST_CELL)
        seen: dict[bytes, int] = {}
        bounds = zip(self._starts[long_rows].tolist(), self._ends[long_rows].tolist(), strict=True)
        codes[long_rows] = [
            seen.setdefault(self._buffer[start:end].translate(translation), len(seen))
            for start, end in bounds
        ]
        codes[long_rows] += len(spellings)
        return codes, spellings + list(seen)


def _unique_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The code of each row of bytes, and the distinct rows."""
    words = matrix.view("<u8")
    keys = words[:, 0]
    for word in range(1, words.shape[1]):
        keys = (keys ^ (keys >> np.uint64(29))) * _HASH_MULTIPLIER + words[:, word]
    ordered = np.sort(keys)
    levels = ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])]
    codes = np.searchsorted(levels, keys)
    if words.shape[1] == 1:
        return codes, levels[:, None].view(np.uint8)
    examples = np.empty(len(levels), int)
    examples[codes] = np.arange(len(codes))
    distinct = words[examples]
    if not np.array_equal(distinct.take(codes, axis=0), words):  # two rows share a hash
        distinct, codes = np.unique(words, axis=0, return_inverse=True)
    return codes.ravel(), distinct.view(np.uint8)


def _count_digits(text: str) -> int:
    return sum(map(str.isdigit, text))


def _pattern_values(
    found: Meaning, digits: np.ndarray, decimal: str | None, clock: ClockFormat | None
) -> np.ndarray | float:
    """The values of cells that share a pattern, from a row of ASCII digits for each."""
    if found.kind is Kind.NUMBER or found.typed:
        spelling = found.spelling(decimal or found.decimals[:1])
        return np.nan if spelling is None else _with_digits(spelling, digits)
    match = cells.CLOCK.fullmatch(found.body)
    assert match is not None
    fields = match.groups()
    if fields[3] is None and clock is None:
        return np.nan
    in_minutes = fields[3] is None and clock == "m:ss"
    units = (86400, 60, 1, 0) if in_minutes else (86400, 3600, 60, 1)
    seconds, used = np.zeros(len(digits)), 0
    for field, unit in zip(fields, units, strict=True):
        if field:
            size = _count_digits(field)
            seconds += unit * _with_digits(field.replace(",", "."), digits[:, used : used + size])
            used += size
    return seconds / 3600


def _with_digits(spelling: str, digits: np.ndarray) -> np.ndarray | float:
    """The numbers that `spelling` gives with each row of `digits` in place of its own."""
    size = digits.shape[1]
    if size == 0:
        return float(spelling)
    if size <= _EXACT_DIGITS and "e" not in spelling.lower():
        whole = np.zeros(len(digits))
        for place in range(size):
            whole *= 10
            whole += digits[:, place] - np.uint8(_ZERO)
        scale = float(10 ** len(spelling.partition(".")[2]))
        return whole / (-scale if spelling.startswith("-") else scale)
    texts = np.tile(np.frombuffer(spelling.encode(), np.uint8), (len(digits), 1))
    texts[:, [digit.start() for digit in re.finditer(r"\d", spelling)]] = digits
    return np.fromiter(map(float, texts.view(f"S{len(spelling)}")[:, 0].tolist()), float)
