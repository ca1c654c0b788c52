"""From a file to rows of cells."""

import codecs
import csv
import io
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from reliajax.data.reading import _cells as cells
from reliajax.numerics._table import import_extra

MOST_BYTES = 100 * 2**20
_MOST_UNPACKED_BYTES = 500 * 2**20
_MOST_CELLS = 50 * 10**6
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Row(NamedTuple):
    line: Any  # its number in the file, from 1, or its label in a frame
    cells: list[Any]

    def cell(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""


class Grid(NamedTuple):
    rows: list[Row]  # none is empty, or ends in an empty cell
    delimiter: str | None = None


def rows_of(numbered: Any) -> list[Row]:
    rows = []
    for line, raw in numbered:
        row = [cells.cleaned(cell) for cell in raw]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append(Row(line, row))
    return rows


def load_grid(
    path: Path, sheet: Any, encoding: str | None, delimiter: str | None, decimal: str | None
) -> Grid:
    with path.open("rb") as file:
        content = b"" if path.stat().st_size > MOST_BYTES else file.read(MOST_BYTES + 1)
    if max(path.stat().st_size, len(content)) > MOST_BYTES:
        raise _too_large(f"{MOST_BYTES // 2**20} MiB")
    if content.startswith(b"PK\x03\x04"):
        return Grid(_workbook_rows(content, sheet))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a protected workbook; save it as .xlsx or CSV")
    if sheet is not None:
        raise ValueError("sheet= is for Excel workbooks, and this is a text file")
    return _text_grid(_decoded(content, encoding), delimiter, decimal)


def _too_large(limit: str) -> ValueError:
    return ValueError(
        f"the file is past the limit of {limit}. Load it another way, and use "
        "LifeData.from_frame or a constructor"
    )


def _decoded(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    if not (encoding or marked) and head.count(0) > len(head) / 4:
        marked = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding or marked:
            raise ValueError(f"cannot decode the file ({error}); check encoding=") from None
        # Digits and state words are the same in every code page, so only labels can suffer.
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise ValueError("this is not a CSV, text or .xlsx file, or it needs encoding=")
    return text


def _text_grid(text: str, delimiter: str | None, decimal: str | None) -> Grid:
    if declared := re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    lines = io.StringIO(text, newline=None).readlines()
    delimiter = delimiter or _delimiter(lines, decimal)
    if delimiter in (" ", ", ", "\n"):
        separator = {" ": r"[ \t]+", ", ": r",(?:\s+|$)", "\n": "\n"}[delimiter]
        split = (re.split(separator, line.removeprefix("# ").strip()) for line in lines)
        return Grid(
            rows_of(enumerate(([c.strip('"') for c in row] for row in split), 1)), delimiter
        )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    numbered, start = [], 1
    try:
        for row in reader:
            if any(re.search(r"\n[^\n]*\d" + re.escape(delimiter), cell) for cell in row):
                raise ValueError(f"line {start}: a quote is left open, and swallows later rows")
            numbered.append((start, row))
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {start}: {error}") from None
    if len(numbered[-1:]) and text.count('"') % 2 and "\n" in "".join(numbered[-1][1]).strip():
        raise ValueError(f"line {numbered[-1][0]}: a quote is left open, and swallows later rows")
    return Grid(rows_of(numbered), delimiter)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """A line feed stands for one column, and ", " for a list whose numbers hold commas."""
    sample = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines[:2000] if line.strip()]
    first = next((i for i, line in enumerate(sample) if _holds_a_value(line)), 0)
    heading, body = sample[max(first - 1, 0) : first], sample[first:]

    def share(pattern: str) -> float:
        return sum(bool(re.search(pattern, line)) for line in body) / max(len(body), 1)

    for delimiter in ";\t|":
        in_heading = any(delimiter in line for line in heading)
        if share(re.escape(delimiter)) >= (0.01 if in_heading else 0.5):
            return delimiter
    one_heading = bool(heading) and "," not in heading[0]
    if share(r"\d,\d") and all(map(cells.is_number, map(cells.cleaned, body))):
        if decimal == "," or (one_heading and len(body) > 1):
            return "\n"
    elif share(r"\d,\d") and share(r", ") and all(_is_list(line) for line in body):
        return ", "
    spaced = share(r"[^\s,] +[^\s,+]") >= 0.5 and not (heading and "," in heading[0])
    return " " if spaced and not share(r",(?!\d)|(?<!\d),") else ","


def _holds_a_value(line: str) -> bool:
    """Whether this looks like a row of data, and not like a title with a number in it."""
    fields = [field for field in re.split(r"[,;|\t]", line) if field.strip()]
    fields = fields if len(fields) > 1 else line.split()[:2]
    return any(cells.is_number(cells.cleaned(field)) for field in fields)


def _is_list(line: str) -> bool:
    return all(cells.is_number(item) for item in re.split(r",(?:\s+|$)", line) if item)


def _workbook_rows(content: bytes, sheet: Any) -> list[Row]:
    openpyxl = import_extra("openpyxl", "tables")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= _MOST_UNPACKED_BYTES:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"this is not a readable .xlsx workbook ({error})") from None
    if unpacked > _MOST_UNPACKED_BYTES:
        raise _too_large(f"{_MOST_UNPACKED_BYTES // 2**20} MiB unpacked")

    names = [page.title for page in book.worksheets]
    if sheet is not None:
        if isinstance(sheet, int) and 0 <= sheet < len(names):
            sheet = names[sheet]
        if sheet not in names:
            raise ValueError(f"there is no sheet {sheet!r}; the sheets are {names}")
        return _sheet_rows(book[sheet])
    pages = {name: _sheet_rows(book[name]) for name in names}
    filled = [
        n for n, rows in pages.items() if any(any(map(cells.is_number, r.cells)) for r in rows)
    ]
    if len(filled) > 1:
        raise ValueError(f"the sheets {filled} all hold numbers: choose one with sheet=")
    return pages[filled[0]] if filled else []


def _sheet_rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # some writers understate them, which would drop rows

    def counted() -> Any:
        total = 0
        for line, row in enumerate(page.iter_rows(values_only=True), 1):
            if (total := total + len(row) + 1) > _MOST_CELLS:
                raise _too_large(f"{_MOST_CELLS:,} cells")
            yield line, row

    return rows_of(counted())
