"""The bytes of a table: from a file or from standard input, and unpacked."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
from pathlib import Path
from typing import Any

from .errors import FileError, reading
from .limits import check_size

STANDARD_INPUT = Path("-")
_BYTES_PER_CELL, _PIECE = 32, 1 << 24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}


def marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def read_bytes(path: Path, max_cells: int) -> bytes:
    if path == STANDARD_INPUT:
        data = _limited(sys.stdin.buffer, "standard input", max_cells)
    elif not path.is_file():
        raise FileError(f"{path} is a device or pipe; save the table to a file, or give - for standard input")
    else:
        check_size(path, path.stat().st_size // _BYTES_PER_CELL, max_cells, "cells")
        data = path.read_bytes()
    start = data[:3] + b"9" + data[4:8] if data.startswith(b"BZh") else data[:8]  # That byte is a level.
    for mark, packing in _PACKINGS.items():
        if start.startswith(mark):
            with reading(path, "a packed table"):
                # Counted first and then kept, so that a small file that unpacks for ever takes no memory.
                with packing.open(io.BytesIO(data)) as file:
                    _limited(file, path, max_cells, keep=False)
                return packing.decompress(data)
    return data


def _limited(file: Any, place: object, max_cells: int, keep: bool = True) -> bytes:
    kept, size = io.BytesIO(), 0
    while piece := file.read(_PIECE):
        size += len(piece)
        check_size(place, size // _BYTES_PER_CELL, max_cells, "cells")
        kept.write(piece if keep else b"")
    return kept.getvalue()
