"""The encoding and the delimiter of a text file."""

import codecs
import itertools
import re

from reliajax._io import cells
from reliajax._io.blocks import SEPARATOR, Text

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The delimiter is judged from the start of the file.
_SAMPLE_BYTES, _SAMPLE_LINES, _SAMPLE_LINE_LENGTH = 2**18, 500, 2000
# The share of those lines that must hold a delimiter, and the share that does if the header has it.
_USUAL_SHARE, _SHARE_UNDER_A_HEADER = 0.5, 0.01
# In UTF-16, half the bytes of ASCII text are 0. So many bytes are looked at, for this share.
_ENCODING_SAMPLE_BYTES, _SHARE_OF_ZEROS_IN_UTF16 = 2000, 0.25


def as_text(
    content: bytes, encoding: str | None, delimiter: str | None, decimal: str | None
) -> Text:
    """A file's bytes as clean UTF-8, with the delimiter that was given, declared or detected."""
    content = _as_utf8(content, encoding).removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if content.startswith(b"```"):  # copied from a README, with its fence
        content = content[max(content.find(b"\n"), 0) :].rstrip().removesuffix(b"```")
    if b"\0" in content:  # which exports of fixed width leave after a cell's text
        content = re.sub(rb'(?<=[^\0])\0++(?=[\n\t,;|"]|\Z)', b"", content)
    if declared := re.match(rb'"?sep=(.)"?[ \t]*(?=\n)', content, re.IGNORECASE):
        delimiter, content = delimiter or declared[1].decode("latin-1"), content[declared.end() :]
    delimiter = delimiter or _delimiter(_sample(content), decimal)
    if delimiter == ", ":
        content = content.replace(b",\n", b"\n").removesuffix(b",")
    if delimiter == "\n":
        delimiter = SEPARATOR
    elif len(delimiter.encode()) > 1 or delimiter in cells.TYPE_MARKS:
        content, delimiter = content.replace(delimiter.encode(), SEPARATOR.encode()), SEPARATOR
    if b"\0" in content:
        raise ValueError("this is not a CSV, text or .xlsx file, or it needs encoding=")
    for mark in cells.TYPE_MARKS:
        content = content.replace(mark.encode(), b"?")
    return Text(content, delimiter)


def _as_utf8(content: bytes, encoding: str | None) -> bytes:
    marks = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = encoding or next(marks, None)
    head = content[:_ENCODING_SAMPLE_BYTES]
    if not encoding and head.count(0) > len(head) * _SHARE_OF_ZEROS_IN_UTF16:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    if not encoding and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").encode()
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise ValueError(f"cannot decode the file ({error}); check encoding=") from None
    # Digits and state words are the same in every code page, so only labels can suffer.
    return content.decode("cp1252", errors="replace").encode()


def _sample(content: bytes) -> list[str]:
    """The first lines that are not blank, with each quoted cell as a single letter or digit."""
    head = content.lstrip()[:_SAMPLE_BYTES].decode(errors="ignore")
    head = re.sub(r'"[^"\n]*"', lambda cell: "0 " if cells.is_number(cell[0][1:-1]) else "x", head)
    lines = itertools.islice(filter(None, map(str.strip, head.split("\n"))), _SAMPLE_LINES)
    return [
        line if len(line) < _SAMPLE_LINE_LENGTH else line[:_SAMPLE_LINE_LENGTH].rstrip(", ")
        for line in lines
    ]


def _delimiter(sample: list[str], decimal: str | None) -> str:
    """A line feed stands for one column, and ", " for a list whose numbers hold commas."""
    first = next((i for i, line in enumerate(sample) if _holds_a_value(line)), 0)
    heading, body = sample[max(first - 1, 0) : first], sample[first:]

    def share(pattern: str) -> float:
        return sum(bool(re.search(pattern, line)) for line in body) / max(len(body), 1)

    for delimiter in ";\t|":
        in_heading = any(delimiter in line for line in heading)
        if share(re.escape(delimiter)) >= (_SHARE_UNDER_A_HEADER if in_heading else _USUAL_SHARE):
            return delimiter
    one_heading = bool(heading) and "," not in heading[0]
    if share(r"\d,\d") and all(map(cells.is_number, map(cells.cleaned, body))):
        if decimal == "," or (one_heading and len(body) > 1):
            return "\n"
    elif share(r"\d,\d") and share(r", ") and all(_is_list(line) for line in body):
        return ", "
    spaced = share(r"[^\s,] +[^\s,+]") >= _USUAL_SHARE and not (heading and "," in heading[0])
    spaced = spaced and not any(map(cells.is_time_with_unit, body))
    return " " if spaced and not share(r",(?!\d)|(?<!\d),") else ","


def _holds_a_value(line: str) -> bool:
    """Whether this looks like a row of data, and not like a title with a number in it."""
    fields = [field for field in re.split(r"[,;|\t]", line) if field.strip()]
    fields = fields if len(fields) > 1 else line.split()[:2]
    kinds = {cells.meaning(cells.cleaned(field)).kind for field in fields}
    return bool(kinds & {cells.Kind.NUMBER, cells.Kind.DURATION})


def _is_list(line: str) -> bool:
    return all(cells.is_number(item) for item in re.split(r",(?:\s+|$)", line) if item)
