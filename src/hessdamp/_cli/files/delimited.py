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

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ..._core.threads import Team, threads_for
from ..._native.numerals import count_byte
from .cells import gap_spellings, is_number, tidy
from .errors import FileError
from .grid import Grid
from .limits import check_size
from .source import marked_encoding

_FIRST_PIECE, _PIECE = 1 << 16, 1 << 22  # Bytes that are split at a time.
_QUOTED = re.compile(rb'(?<![^,;\t|\n ])"[^"]*(?:""[^"]*)*"')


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
    if len(data) > max_cells:
        lines = count_byte(data, ord("\n")) or count_byte(data, ord("\r"))
        marks = count_byte(data, ord(delimiter)) if delimiter.isascii() else data.count(delimiter.encode())
        check_size(path, marks + lines, max_cells, "cells")
    piece = max(_PIECE, 1000 * len(sample) // (sample.count("\n") + 1))  # Many rows, however wide.

    def batches() -> Iterator[Grid]:
        done, widest = 0, 0
        for text, batch in _side_by_side(_pieces(data, start, end, piece), delimiter, len(data)):
            if not batch:
                rows = _parsed(text.decode(), delimiter, f"{path}, row", done)
                widest = max(widest, pc.max(rows.value_lengths()).as_py())
                check_size(path, (done + len(rows)) * widest, max_cells, "cells")
                batch = Grid.of_lists(rows)
            done, widest = done + len(batch), max(widest, len(batch.columns))
            check_size(path, done * widest, max_cells, "cells")
            yield batch

    return Grid.joined(batches()), Dialect(delimiter, encoding, "\r\n" if "\r\n" in sample else "\n")


def _pieces(data: bytes, start: int, end: int, size: int) -> Iterator[bytes]:
    """Whole rows. The first piece is short, for the sake of titles; a stray quote makes the rest one."""
    length = min(size, _FIRST_PIECE)
    while start < end:
        stop = data.find(b"\n", start + length, end) + 1 or end
        if data.find(b'"', start, stop) >= 0:
            quotes = data.count(b'"', start, stop)
            while quotes % 2 and stop < end:
                before, stop = stop, data.find(b"\n", stop, end) + 1 or end
                quotes += data.count(b'"', before, stop)
            stop = end if b'"' in _QUOTED.sub(b"", data[start:stop]) else stop
        yield data[start:stop]
        start, length = stop, size


def _side_by_side(pieces: Iterator[bytes], delimiter: str, size: int) -> Iterator[tuple[bytes, Grid | None]]:
    """Each piece with what Arrow makes of it. Only one for each thread is read ahead."""
    team = Team(threads_for(size, _PIECE))
    while texts := list(islice(pieces, team.size)):
        yield from zip(texts, team.map(lambda text: _regular(text, delimiter), texts), strict=True)


def _regular(text: bytes, delimiter: str) -> Grid | None:
    """By Arrow, if the rows have one length and their quotes, if any, enclose whole cells."""
    if delimiter == " " or not delimiter.isascii():
        return None
    if b'"' in text and b'"' in re.sub(
        rb'(?<![^%s\r\n])"[^"]*(?:""[^"]*)*"(?![^%s\r\n])' % (2 * (re.escape(delimiter).encode(),)), b"", text
    ):
        return None
    names = [str(j) for j in range(text.count(delimiter.encode(), 0, text.find(b"\n") % (len(text) + 1)) + 1)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowInvalid, OverflowError):
        return None
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns
    ]
    return Grid(columns, np.full(table.num_rows, len(names), np.int32))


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
