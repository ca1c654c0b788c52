"""A sheet of an .xlsx workbook as delimited text, in which each cell keeps its type.

The XML is read as a stream. One pass must show a formula, its saved value and the merged cells
together, which openpyxl offers only by holding the whole workbook in memory.
"""

import array
import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import NamedTuple
from xml.parsers import expat

from reliajax._io import cells
from reliajax._io.blocks import MOST_COLUMNS, SEPARATOR, Text

# These limits keep a small compressed file from filling the memory.
_MOST_UNPACKED_BYTES = 500 * 2**20
_MOST_TEXT_BYTES = 300 * 2**20
_MOST_ROWS = 2**24
_MOST_RECORDS = 10**6  # of styles, sheets or merged ranges
_LONGEST_TEXT = 2**15  # as in Excel
_CHUNK_BYTES = 2**20
_PREVIEW_BYTES = 2**16  # of a sheet with no numbers, to say what it holds
_LONGEST_MERGE_TAG = 100  # in bytes. Chunks overlap by this much, so that no tag is cut in two.
# The numbers of Excel's built-in formats.
_DATE_FORMATS = {*range(14, 20), 22, *range(27, 37), *range(50, 59)}
_DURATION_FORMATS = {20, 21, 45, 46, 47}
_PLAIN_TEXT = str.maketrans(dict.fromkeys("\n\r" + SEPARATOR + cells.TYPE_MARKS, " "))
_HOLDS_A_NUMBER = re.compile(rb"[\x01\x02]|[\n\x1f] *[-+]?\d[\d.,: ]*\+?[\n\x1f]|\x03[^\n]*formula")
# This mark precedes a superscript. It matters only between digits: 10⁷ must not become 107.
_SUPERSCRIPT = "\x1e"
_HARMLESS_SUPERSCRIPT = re.compile(rf"(?<!\d){_SUPERSCRIPT}|{_SUPERSCRIPT}(?![-\d])")
_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    expat.ExpatError,
    EOFError,
    LookupError,
    OSError,
)

Attributes = dict[str, str]


class _Range(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int


def sheet_as_text(content: bytes, sheet: str | int | None) -> Text:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise too_large(f"{_MOST_UNPACKED_BYTES // 2**20} MiB unpacked")
            return Text(_chosen_sheet(_Workbook(archive), sheet), SEPARATOR, quoted=False)
    except (*_SIGNS_OF_DAMAGE, RuntimeError) as error:
        raise ValueError(f"this is not a readable .xlsx workbook ({error})") from None


def too_large(limit: str) -> ValueError:
    return ValueError(
        f"the file is past the limit of {limit}. Load it another way, and use "
        "LifeData.from_frame or a constructor"
    )


def _chosen_sheet(book: "_Workbook", sheet: str | int | None) -> bytes:
    names = list(book.sheets)
    if sheet is not None:
        name = names[sheet] if isinstance(sheet, int) and 0 <= sheet < len(names) else sheet
        if not isinstance(name, str) or name not in names:
            raise ValueError(f"there is no sheet {sheet!r}; the sheets are {names}")
        return _Sheet(book, name).text()
    filled, chosen, first = [], b"", b""
    for name in names:
        text = _Sheet(book, name).text()
        first = first or text[:_PREVIEW_BYTES]
        if _HOLDS_A_NUMBER.search(text):
            filled.append(name)
            chosen = text
    if len(filled) > 1:
        raise ValueError(f"the sheets {filled} all hold numbers: choose one with sheet=")
    return chosen or first


class _Workbook:
    """What the sheets share: their names, the strings and the number formats."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        main = next(iter(self._related("", "officeDocument").values()), "xl/workbook.xml")
        parts = self._related(main, "worksheet")
        records = self._records(main, {"sheet", "calcPr", "workbookPr"})
        self.sheets = {
            record["name"]: parts[record["id"]]
            for tag, record in records
            if tag == "sheet" and record.get("id") in parts
        }
        switches = {key for _, record in records for key in record if record[key] in ("1", "true")}
        # Programs that cannot calculate save a 0 for each formula, and set this.
        self.uncalculated = "fullCalcOnLoad" in switches
        self.epoch = datetime.datetime(*(1904, 1, 1) if "date1904" in switches else (1899, 12, 30))
        self.styles: dict[str, cells.Kind] = {}
        self.signs: dict[str, str] = {}  # by style, a template such as "{}+"
        for part in self._related(main, "styles").values():
            self._read_styles(part)
        self._strings, self._bounds = bytearray(), array.array("q", [0])
        for part in self._related(main, "sharedStrings").values():
            self._read_strings(part)

    def string(self, index: int) -> str:
        return self._strings[self._bounds[index] : self._bounds[index + 1]].decode()

    def parse(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None] | None = None,
        text: Callable[[str], None] | None = None,
    ) -> None:
        def refuse_entities(*declaration: object) -> None:
            raise expat.ExpatError("it declares a document type")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = refuse_entities
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = text
        with self.archive.open(part) as file:
            while chunk := file.read(_CHUNK_BYTES):
                parser.Parse(chunk)
        parser.Parse(b"", True)

    def _records(self, part: str, tags: set[str]) -> list[tuple[str, Attributes]]:
        records: list[tuple[str, Attributes]] = []

        def start(tag: str, attributes: Attributes) -> None:
            if _local(tag) in tags:
                if len(records) == _MOST_RECORDS:
                    raise too_large(f"{_MOST_RECORDS:,} styles or sheets")
                records.append((_local(tag), {_local(k): v for k, v in attributes.items()}))

        self.parse(part, start)
        return records

    def _related(self, part: str, kind: str) -> dict[str, str]:
        folder, name = posixpath.split(part)
        records = self._records(posixpath.join(folder, "_rels", f"{name}.rels"), {"Relationship"})
        return {
            record["Id"]: posixpath.normpath(posixpath.join(folder, record["Target"])).lstrip("/")
            for _, record in records
            if record["Type"].endswith(f"/{kind}")
        }

    def _read_styles(self, part: str) -> None:
        kinds = dict.fromkeys(map(str, _DATE_FORMATS), cells.Kind.DATE)
        kinds |= dict.fromkeys(map(str, _DURATION_FORMATS), cells.Kind.DURATION)
        signs, section = {}, ""
        for tag, record in self._records(part, {"numFmt", "cellXfs", "cellStyleXfs", "dxfs", "xf"}):
            if tag == "numFmt" and section != "dxfs":
                kinds[record["numFmtId"]] = _kind_of_format(record["formatCode"])
                signs[record["numFmtId"]] = _sign_of_format(record["formatCode"])
            elif tag == "xf" and section == "cellXfs":
                kind = kinds.get(record.get("numFmtId", "0"), cells.Kind.NUMBER)
                self.signs[str(len(self.styles))] = signs.get(record.get("numFmtId", "0"), "")
                self.styles[str(len(self.styles))] = kind
            elif tag not in ("xf", "numFmt"):
                section = tag

    def _read_strings(self, part: str) -> None:
        reading = phonetic = False

        def start(tag: str, attributes: Attributes) -> None:
            nonlocal reading, phonetic
            phonetic = phonetic or _local(tag) == "rPh"
            reading = _local(tag) == "t" and not phonetic
            self._strings += _superscript_mark(_local(tag), attributes).encode()

        def end(tag: str) -> None:
            nonlocal reading, phonetic
            reading, phonetic = False, phonetic and _local(tag) != "rPh"
            if _local(tag) == "si":
                self._bounds.append(len(self._strings))

        def text(piece: str) -> None:
            if reading and len(self._strings) - self._bounds[-1] < _LONGEST_TEXT:
                self._strings += piece.encode()

        self.parse(part, start, end, text)


class _Sheet:
    """Writes a line of text for each row, as the parser reports its cells."""

    def __init__(self, book: _Workbook, name: str) -> None:
        self._book, self._part = book, book.sheets[name]
        self._output = io.BytesIO()
        self._row: dict[int, str] = {}
        self._line = self._lines_written = self._column = 0
        self._cell: Attributes = {}
        self._value, self._has_formula, self._reading = "", False, False
        self._waiting = sorted(self._merged_ranges(), reverse=True)
        self._merged: list[tuple[_Range, str]] = []

    def text(self) -> bytes:
        self._book.parse(self._part, self._start, self._end, self._characters)
        return self._output.getvalue()

    def _merged_ranges(self) -> set[_Range]:
        """They are listed after the cells, so a quick search finds them first."""
        pattern = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)["']""")
        ranges, tail = set(), b""
        with self._book.archive.open(self._part) as file:
            while chunk := file.read(_CHUNK_BYTES):
                for left, top, right, bottom in pattern.findall(tail + chunk):
                    columns = (_column_index(letters.decode()) for letters in (left, right))
                    ranges.add(_Range(int(top), int(bottom), *columns))
                if len(ranges) > _MOST_RECORDS:
                    raise too_large(f"{_MOST_RECORDS:,} merged ranges")
                tail = chunk[-_LONGEST_MERGE_TAG:]
        return ranges

    def _start(self, tag: str, attributes: Attributes) -> None:
        tag = _local(tag)
        if tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column = _column_index(letters) if letters else self._column + 1
            self._cell, self._value, self._has_formula = attributes, "", False
        elif tag in ("v", "t"):
            self._reading = True
        elif tag == "f":
            self._has_formula = True
        elif tag == "vertAlign":
            self._value += _superscript_mark(tag, attributes)
        elif tag == "row":
            self._line, self._column = int(attributes.get("r", self._line + 1)), -1

    def _characters(self, piece: str) -> None:
        if self._reading and len(self._value) < _LONGEST_TEXT:
            self._value += piece

    def _end(self, tag: str) -> None:
        self._reading, tag = False, _local(tag)
        if tag == "c" and (text := self._cell_text()):
            if self._column >= MOST_COLUMNS:
                raise too_large(f"{MOST_COLUMNS:,} columns")
            self._row[self._column] = text
        elif tag == "row" and self._row:
            self._fill_merged()
            self._write_row()

    def _cell_text(self) -> str:
        value, kind = self._value, self._cell.get("t", "n")
        unsaved = (value == "" and kind != "str") or (value == "0" and self._book.uncalculated)
        if self._has_formula and unsaved:
            return self._error(
                "a formula with no saved value. Open the workbook in a spreadsheet, and save it"
            )
        if value == "":
            return ""
        if kind == "n":
            return self._number_text(float(value))
        if kind == "e":
            return self._error(f"the error {value}")
        if kind == "b":
            return "False" if value == "0" else "True"
        text = self._book.string(int(value)) if kind == "s" else value
        text = _HARMLESS_SUPERSCRIPT.sub("", text) if _SUPERSCRIPT in text else text
        return text.replace("_x000D_", " ").translate(_PLAIN_TEXT).replace(_SUPERSCRIPT, "^")

    def _number_text(self, value: float) -> str:
        style = self._cell.get("s", "0")
        kind = self._book.styles.get(style)
        if kind is cells.Kind.NUMBER and (sign := self._book.signs[style]):
            return sign.format(repr(value).removesuffix(".0"))
        if kind is cells.Kind.DURATION:
            # A day's fraction cannot hold whole seconds exactly, so round to the microsecond.
            return cells.TYPED_HOURS + repr(round(value * 86400, 6) / 3600)
        if kind is cells.Kind.DATE:
            try:
                return (self._book.epoch + datetime.timedelta(value)).date().isoformat()
            except OverflowError:
                return self._error("a number in the format of a date")
        return cells.TYPED_NUMBER + repr(value).removesuffix(".0")

    def _error(self, content: str) -> str:
        letters, rest = "", self._column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{cells.TYPED_ERROR}the cell {letters}{self._line} holds {content}"

    def _fill_merged(self) -> None:
        """A merged value holds for each row that it spans, and a number for each column too."""
        while self._waiting and self._waiting[-1].top <= self._line:
            span = self._waiting.pop()
            value = self._row.get(span.left, "") if span.top == self._line else ""
            if value.isascii() and value.isdigit():  # a number that was typed as text
                value = cells.TYPED_NUMBER + value
            self._merged += [(span, value)] * bool(value)
        self._merged = [pair for pair in self._merged if pair[0].bottom >= self._line]
        for span, value in self._merged:
            numeric = value[0] in cells.TYPE_MARKS
            right = min(span.right, MOST_COLUMNS - 1) if numeric else span.left
            for column in range(span.left, right + 1):
                if (self._line, column) != (span.top, span.left):
                    self._row[column] = value.replace(cells.TYPED_NUMBER, cells.MERGED_NUMBER)

    def _write_row(self) -> None:
        if self._line <= self._lines_written:
            raise expat.ExpatError(f"row {self._line} is out of order")
        if self._line > _MOST_ROWS or self._output.tell() > _MOST_TEXT_BYTES:
            raise too_large(f"{_MOST_ROWS:,} rows or {_MOST_TEXT_BYTES // 2**20} MiB of cells")
        row = SEPARATOR.join([self._row.get(i, "") for i in range(max(self._row) + 1)])
        self._output.write(b"\n" * (self._line - self._lines_written - 1) + row.encode() + b"\n")
        self._row, self._lines_written = {}, self._line


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _superscript_mark(tag: str, attributes: Attributes) -> str:
    return _SUPERSCRIPT if tag == "vertAlign" and attributes.get("val") == "superscript" else ""


def _column_index(letters: str) -> int:
    index = 0
    for letter in letters:
        index = 26 * index + ord(letter) - ord("A") + 1
    return index - 1


def _sign_of_format(code: str) -> str:
    """A template for the sign of censoring that a format such as 0"+" or ">"0 shows, or ""."""
    shown = re.sub(r'\[[^]]*\]|_.|["\\ ]', "", code.split(";")[0])
    if shown[:1] in ("<", ">", "≤", "≥"):
        return shown[0] + "{}"
    return "{}+" if shown.endswith("+") else ""


def _kind_of_format(code: str) -> cells.Kind:
    """Whether a format such as "[h]:mm" or '0.0 "days"' shows a date, a duration or a number."""
    bare = re.sub(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^]]*\]|general', "", code.lower().split(";")[0])
    if re.fullmatch(r"d{1,2}\W*h[hms0\W]*", bare):  # days and hours, with no month
        return cells.Kind.DURATION
    if re.search(r"[dy]|am/pm|a/p", bare):
        return cells.Kind.DATE
    if re.search(r"[hs]|\[m", bare):
        return cells.Kind.DURATION
    return cells.Kind.DATE if "m" in bare else cells.Kind.NUMBER
