"""Splitting delimited text into rows and cells, a block at a time so that memory stays small."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from reliajax._io.cell_arrays import WIDEST_CELL, CellArray, TextCells

# A block's arrays should fit the processor's cache, but hold many rows.
_BLOCK_BYTES = 2**18
_FEWEST_BLOCK_ROWS = 1000
_LONGEST_ROW_BYTES = 2**22
MOST_COLUMNS = 2**14  # as in a worksheet
SEPARATOR = "\x1f"  # stands for a delimiter that is not one ASCII character
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
_INVISIBLE = ' \t\n"\xa0\u200b\u3000\ufeff'.encode()


class RowLabels(Protocol):
    """An array of line numbers, or a data frame's index."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Hashable]: ...
    def __getitem__(self, row: Any, /) -> Any: ...


class Block(Protocol):
    """Some rows of a table, none of them blank."""

    @property
    def lines(self) -> RowLabels:
        """Each row's number in the file, from 1, or its label in a frame."""

    @property
    def width(self) -> int: ...

    def column(self, index: int) -> CellArray: ...


class RawTable(NamedTuple):
    """Columns under their names, which are "" where there is no header."""

    names: list[str]
    blocks: Callable[[], Iterable[Block]]
    place: str = "line"  # the word for a row in messages
    semicolons: bool = False  # which make a decimal comma likely
    skipped: Collection[int] = ()


class Text(NamedTuple):
    """UTF-8 text whose lines end in line feeds. A delimiter of " " is any run of spaces."""

    content: bytes
    delimiter: str
    quoted: bool = True


class TextBlock(NamedTuple):
    """Some rows of a text, as positions in its bytes."""

    buffer: bytes
    starts: np.ndarray  # of each cell
    ends: np.ndarray
    firsts: np.ndarray  # the first cell of each row
    sizes: np.ndarray  # the number of cells in each row
    lines: np.ndarray
    quoted: bool
    unfinished: bool  # the last row goes on in the next block

    @property
    def width(self) -> int:
        return int(self.sizes.max())

    def column(self, index: int) -> TextCells:
        places = self.firsts + index
        starts, ends = (bounds.take(places, mode="clip") for bounds in (self.starts, self.ends))
        return TextCells(
            self.buffer, starts, np.where(index < self.sizes, ends, starts), self.quoted
        )

    def row(self, index: int) -> list[str]:
        """The texts of a row's cells, without the blank ones at its end."""
        first = self.firsts[index]
        texts = TextCells(self.buffer, self.starts, self.ends, self.quoted)
        row = [texts.text(first + i) for i in range(min(self.sizes[index], MOST_COLUMNS))]
        while row and not row[-1]:
            row.pop()
        return row

    def only(self, rows: np.ndarray) -> "TextBlock":
        if rows.all():
            return self
        return self._replace(
            firsts=self.firsts[rows], sizes=self.sizes[rows], lines=self.lines[rows]
        )

    def as_one_column(self) -> "TextBlock":
        """Each cell that is not blank as a row."""
        offsets = np.repeat(self.firsts - np.cumsum(self.sizes) + self.sizes, self.sizes)
        firsts = np.arange(len(offsets)) + offsets
        lines = np.repeat(self.lines, self.sizes)
        flat = self._replace(firsts=firsts, sizes=np.ones_like(firsts), lines=lines)
        patterns = flat.column(0).patterns
        return flat.only(np.array([text != "" for text in patterns.texts()])[patterns.codes])


def split(text: Text, skip: Collection[int], after_line: int = 0) -> Iterator[TextBlock]:
    """The rows that are neither blank, nor skipped, nor above `after_line` or on it."""
    position, line, size = 0, 1, _BLOCK_BYTES
    while position < len(text.content):
        chunk = text.content[position : position + size]
        last = position + size >= len(text.content)
        if last and not chunk.endswith(b"\n"):
            chunk += b"\n"
        found = _split_chunk(chunk, text, line, last, size >= _LONGEST_ROW_BYTES)
        if found is None:
            size *= 2
            continue
        block, used = found
        position, line = position + used, line + chunk.count(b"\n", 0, used)
        # A wide table needs larger blocks, or each column would have only a few cells in one.
        size = _LONGEST_ROW_BYTES if len(block.sizes) < _FEWEST_BLOCK_ROWS else size
        block = block.only((block.lines > after_line) & ~np.isin(block.lines, list(skip)))
        if len(block.lines):
            yield block


def _split_chunk(
    chunk: bytes, text: Text, line: int, last: bool, largest: bool
) -> tuple[TextBlock, int] | None:
    """The rows that end in `chunk`, and the bytes they take. None asks for a longer chunk."""
    data = np.frombuffer(chunk, np.uint8)
    spaced, delimiter = text.delimiter == " ", ord(text.delimiter)
    breaks = (data == delimiter) | (data == _NEWLINE)
    if spaced:
        breaks |= data == _TAB
    ends = np.flatnonzero(breaks)
    quoted = text.quoted and b'"' in chunk
    inner_newlines = ends[:0]
    if quoted:
        quotes = _field_quotes(chunk, breaks, text.delimiter)
        inside = np.searchsorted(quotes, ends) % 2 == 1
        inner_newlines = ends[inside & (data[ends] == _NEWLINE)]
        if len(inner_newlines):
            _refuse_open_quotes(chunk, quotes, inner_newlines, text.delimiter, line, last)
        ends = ends[~inside]
    lasts = np.flatnonzero(data[ends] == _NEWLINE)
    unfinished = len(lasts) == 0
    if unfinished and not largest:
        return None
    if len(ends) == 0:
        raise ValueError(f"line {line}: a quote is left open, or a cell is millions of bytes long")
    lasts = np.array([len(ends) - 1]) if unfinished else lasts
    ends = ends[: lasts[-1] + 1]
    used = int(ends[-1]) + 1
    starts = np.concatenate([[0], ends[:-1] + 1])
    firsts = np.concatenate([[0], lasts[:-1] + 1])
    row_starts = starts[firsts]
    lines = np.arange(line, line + len(firsts))
    if len(inner_newlines):
        lines += np.searchsorted(inner_newlines, row_starts)
    filled = _filled_rows(data[:used], row_starts, delimiter)
    if spaced:
        kept = np.flatnonzero(ends > starts)
        starts, ends = starts[kept], ends[kept]
        firsts, lasts = np.searchsorted(kept, firsts), np.searchsorted(kept, lasts, "right") - 1
    buffer = chunk + bytes(WIDEST_CELL)
    block = TextBlock(buffer, starts, ends, firsts, lasts - firsts + 1, lines, quoted, unfinished)
    return block.only(filled), used


def _filled_rows(data: np.ndarray, row_starts: np.ndarray, delimiter: int) -> np.ndarray:
    visible = np.ones(256, bool)
    visible[[*_INVISIBLE, delimiter]] = False
    filled = visible.take(data[row_starts])
    return filled if filled.all() else np.logical_or.reduceat(visible.take(data), row_starts)


def _field_quotes(chunk: bytes, breaks: np.ndarray, delimiter: str) -> np.ndarray:
    """Where quotes open and close cells, in turn. Any other quote, as in 5" pipe, is text."""
    data = np.frombuffer(chunk, np.uint8)
    quotes = np.flatnonzero(data == _QUOTE)
    before = quotes[::2][quotes[::2] > 0] - 1
    before = before[data[before] != _QUOTE]  # the second of a doubled quote
    for _ in range(WIDEST_CELL):  # spaces may come between a delimiter and a quote
        padded = (data[before] == _SPACE) & ~breaks[before] & (before > 0)
        if not padded.any():
            break
        before = before - padded
    if np.all(breaks[before]):
        return quotes
    cell = rb'[\n%s] *+("(?:[^"]++|"")*+)' % re.escape(delimiter.encode())
    bounds = (
        np.array([found.span(1) for found in re.finditer(cell, b"\n" + chunk)], int).ravel() - 1
    )
    return bounds[bounds < len(chunk)]


def _refuse_open_quotes(
    chunk: bytes, quotes: np.ndarray, newlines: np.ndarray, delimiter: str, line: int, last: bool
) -> None:
    """A cell may hold several lines, but not lines that look like rows of the table."""
    mark = re.escape(delimiter.encode()) if delimiter != " " else b"\t"
    row = re.compile(rb"\n(?:[^\n]*(?:\d%s|%s[\d.]+\n)|[\d.]+\n)" % (mark, mark))
    closings = np.searchsorted(quotes, newlines)
    opening, closing = quotes[closings - 1], np.append(quotes, len(chunk))[closings]
    digits = np.flatnonzero(np.frombuffer(chunk, np.uint8) - np.uint8(ord("0")) < 10)
    numeric = np.searchsorted(digits, closing) > np.searchsorted(digits, newlines)
    suspects = np.where(closing == len(chunk), last, numeric)
    for start, end in dict(
        zip(opening[suspects].tolist(), closing[suspects].tolist(), strict=True)
    ).items():
        if end == len(chunk) or row.search(chunk, start, end):
            line += chunk.count(b"\n", 0, start)
            raise ValueError(f"line {line}: a quote is left open, and swallows later rows")
