"""Rows from CSV and its kin, whatever the encoding and the delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .cells import gap_spellings, is_number, tidy
from .errors import FileError
from .grid import Grid
from .limits import check_size
from .source import marked_encoding

_PIECE = 1 << 22  # Bytes that are split at a time.


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","
    encoding: str = "utf-8"
    newline: str = "\n"


def read_delimited(
    path: Path, data: bytes, encoding: str | None, delimiter: str | None, max_cells: int, notes: list[str]
) -> tuple[Grid, Dialect]:
    data, encoding = _as_utf8(path, data, encoding, notes)
    start, end = re.match(rb"(\xef\xbb\xbf)*", data).end(), len(data) - data.endswith(b"\x1a")  # type: ignore[union-attr]
    sample = data[start : start + 1_000_000].decode(errors="ignore")
    if 200 * len(re.findall("[\x01-\x06]", sample[:10_000])) > len(sample[:10_000]):
        raise FileError(f"{path} is not a text table; save it as CSV, TSV or xlsx")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', sample, re.IGNORECASE):  # Excel's hint.
        start, delimiter = start + len(declared[0].encode()), delimiter or declared[1]
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter or _likely_delimiter(sample)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise FileError(f"--delimiter must be one character or 'tab', not {delimiter!r}")
    lines, cells = max(data.count(b"\n"), data.count(b"\r")) + 1, data.count(delimiter.encode())
    check_size(path, cells + lines - 1, max_cells, "cells")
    piece = max(_PIECE, 1000 * len(data) // lines)

    def batches() -> Iterator[Any]:
        done, widest = 0, 0
        for text in _pieces(data, start, end, piece):
            batch = _split(text, delimiter) if '"' not in text and delimiter != " " else None
            batch = _parsed(text, delimiter, f"{path}, row", done) if batch is None else batch
            done, widest = done + len(batch), max(widest, pc.max(batch.value_lengths()).as_py() or 0)
            check_size(path, done * widest, max_cells, "cells")
            yield batch

    return Grid.of_lists(batches()), Dialect(delimiter, encoding, "\r\n" if "\r\n" in sample else "\n")


def _pieces(data: bytes, start: int, end: int, size: int) -> Iterator[str]:
    """Whole rows: a piece ends at a line's end outside quotes. Stray quotes leave the rest as one piece."""
    while start < end:
        stop = data.find(b"\n", start + size, end) + 1 or end
        quotes = data.count(b'"', start, stop)
        while quotes % 2 and stop < end:
            before, stop = stop, data.find(b"\n", stop, end) + 1 or end
            quotes += data.count(b'"', before, stop)
        text = data[start:stop].decode()
        if (
            quotes
            and stop < end
            and re.search(r'\w"\w|\d"(?!")', re.sub(r'(?<![^,;\t|\n ])"[^"]*"', "", text))
        ):
            text, stop = data[start:end].decode(), end
        yield text
        start = stop


def _split(text: str, delimiter: str) -> Any:
    lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).removesuffix("\n")
    return pc.split_pattern(pa.array(lines.split("\n"), pa.string()), delimiter)


def _parsed(text: str, delimiter: str, place: str, before: int) -> Any:
    # Strict reading finds a quote left open, but would also refuse a harmless space after a closing one.
    separator = re.escape(delimiter)
    text = re.sub(rf'(?<=[^"{separator}\n])" +(?=[{separator}\r\n]|$)', '"', text) if '" ' in text else text
    rows: list[list[str]] = []
    try:
        for row in csv.reader(io.StringIO(text, ""), delimiter=delimiter, skipinitialspace=True, strict=True):
            rows.append(row)
    except csv.Error as error:
        raise FileError(
            f"{place} {before + len(rows) + 1}: a quotation mark is out of place ({error})"
        ) from error
    return pa.array(rows, pa.list_(pa.string()))


def _as_utf8(path: Path, data: bytes, encoding: str | None, notes: list[str]) -> tuple[bytes, str]:
    encoding = marked_encoding(data) or encoding
    if encoding is None and 4 * data[:200].count(0) > len(data[:200]):
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    if encoding is None and data.isascii():
        return data, "utf-8"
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
    return text.encode() if encoding else data, encoding or "utf-8"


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
        if width < 2:
            return 0.0, False
        # Spaces separate only numbers and gaps, after a row's name at most.
        last = [tidy(cell) for cell in rows[-1] if cell]
        if delimiter == " " and not all(
            is_number(c) or c.casefold() in gap_spellings(()) for c in last[len(last) > 2 :]
        ):
            return 0.0, False
        # Commas and spaces also occur inside cells, so they must be clearly better to win.
        return count / len(rows) * {",": 0.7, " ": 0.3}.get(delimiter, 1.0), True

    best = max("\t;|, ", key=merit)
    return best if merit(best)[1] else ","
