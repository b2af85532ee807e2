"""Rows from CSV and its kin, whatever the encoding and the delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from .cells import is_number, tidy
from .errors import FileError
from .limits import check_size

_BYTES_PER_CELL = 32
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","
    encoding: str = "utf-8"
    newline: str = "\n"


def read_delimited(
    path: Path, encoding: str | None, delimiter: str | None, max_cells: int, notes: list[str]
) -> tuple[list[list[str]], Dialect]:
    check_size(path, path.stat().st_size // _BYTES_PER_CELL, max_cells, "cells")
    text, encoding = _decoded(path, encoding, notes)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)  # Excel's hint.
    if declared:
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter or _likely_delimiter(text[:1_000_000])
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise FileError(f"--delimiter must be one character or 'tab', not {delimiter!r}")
    check_size(path, text.count(delimiter) + max(text.count("\n"), text.count("\r")), max_cells, "cells")
    # Strict reading finds a quote left open, but would also refuse a harmless space after a closing one.
    separator = re.escape(delimiter)
    text = re.sub(rf'(?<=[^"{separator}\n])" +(?=[{separator}\r\n]|$)', '"', text) if '" ' in text else text
    rows: list[list[str]] = []
    try:
        for row in csv.reader(io.StringIO(text, ""), delimiter=delimiter, skipinitialspace=True, strict=True):
            rows.append(row)
    except csv.Error as error:
        raise FileError(f"{path}, row {len(rows) + 1}: a quotation mark is out of place ({error})") from error
    return rows, Dialect(delimiter, encoding, "\r\n" if "\r\n" in text else "\n")


def marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def _decoded(path: Path, encoding: str | None, notes: list[str]) -> tuple[str, str]:
    data = path.read_bytes()
    encoding = marked_encoding(data) or encoding
    if encoding is None and 4 * data[:200].count(0) > len(data[:200]):
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise FileError(f"--encoding {encoding} is not known; try one like cp1252 or shift_jis") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise FileError(
                f"{path} is not text in {encoding} (byte {error.start}); set --encoding"
            ) from None
        lenient = data.decode("utf-8", "replace")
        if len(re.findall("[^\0-\x7f]", lenient)) > 3 * lenient.count("\ufffd"):
            line = data.count(b"\n", 0, error.start) + 1
            raise FileError(
                f"{path} is UTF-8 but for a byte in line {line}; retype that letter, or set --encoding"
            ) from None
        encoding = _code_page(path, data)
        text = data.decode(encoding)
        notes.append(f"{path.name} is not Unicode and was read as {encoding}; --encoding sets another.")
    if 200 * len(re.findall("[\x01-\x06]", text[:10_000])) > len(text[:10_000]):
        raise FileError(f"{path} is not a text table; save it as CSV, TSV or xlsx")
    return text, encoding or "utf-8"


def _code_page(path: Path, data: bytes) -> str:
    """Detectors misjudge a few accents among digits; only other scripts have long runs of high bytes."""
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    match = from_bytes(data).best()
    if match is None:
        raise FileError(f"{path} is not text in a known encoding; set --encoding, or save it as CSV or xlsx")
    return match.encoding


def _likely_delimiter(sample: str) -> str:
    """The one that gives rows of equal length. csv.Sniffer is misled by titles and by decimal commas."""

    def merit(delimiter: str) -> tuple[float, bool]:
        try:
            reader = csv.reader(io.StringIO(sample, ""), delimiter=delimiter, skipinitialspace=True)
            rows = [row for row in islice(reader, 200) if any(row)]
        except csv.Error:
            return 0.0, False
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        if width < 2 or (delimiter == " " and not all(is_number(tidy(cell)) for cell in rows[-1] if cell)):
            return 0.0, False
        # Commas and spaces also occur inside cells, so they must be clearly better to win.
        return count / len(rows) * {",": 0.7, " ": 0.3}.get(delimiter, 1.0), True

    best = max("\t;|, ", key=merit)
    return best if merit(best)[1] else ","
