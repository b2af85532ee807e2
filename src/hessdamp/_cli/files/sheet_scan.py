"""What calamine does not tell of a sheet, and what must be known before it takes memory for one."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

_CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_PLACE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_VALUE, _FORMULA = re.compile(rb"<(?:\w+:)?(?:v(?: [^>/]*)?>[^<]|is\b)"), re.compile(rb"<(?:\w+:)?f\b")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Place = tuple[int, int]  # A row and a column, from 0.


@dataclass
class Scan:
    """`extent` is the rows and columns that the cells with a value span, and `count` their number."""

    extent: Place = (0, 0)
    count: int = 0
    uncomputed: list[Place] = field(default_factory=list)
    merged: list[tuple[Place, Place]] = field(default_factory=list)

    def add(self, last: Place, count: int = 1) -> None:
        self.extent = max(self.extent[0], last[0] + 1), max(self.extent[1], last[1] + 1)
        self.count += count


def scan_xlsx(archive: zipfile.ZipFile, name: str) -> Scan:
    sheets = _elements(archive, "xl/workbook.xml", "sheet")
    link = next(v for s in sheets if s.get("name") == name for key, v in s.items() if key.endswith("}id"))
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    scan, columns = Scan(), dict[bytes, int]()
    for cell in _CELL.finditer(archive.read(posixpath.normpath(posixpath.join("xl", target)).lstrip("/"))):
        if not (found := _PLACE.search(cell[1])):
            continue
        if found[1] not in columns:
            columns[found[1]] = sum((letter - 64) * 26**k for k, letter in enumerate(found[1][::-1])) - 1
        place = int(found[2]) - 1, columns[found[1]]
        if _VALUE.search(cell[2]):
            scan.add(place)
        elif _FORMULA.search(cell[2]) and b'"str"' not in cell[1]:  # That type marks a result of empty text.
            scan.uncomputed.append(place)
    return scan


def scan_ods(archive: zipfile.ZipFile) -> dict[str, Scan]:
    scans: dict[str, Scan] = {}
    for table in _elements(archive, "content.xml", "table"):
        scan, i = scans.setdefault(table.get(f"{_TABLE}name", ""), Scan()), 0
        for row in table.iter(f"{_TABLE}table-row"):
            rows, j = _count(row, "rows-repeated"), 0
            for cell in row:
                columns = _count(cell, "columns-repeated")
                if len(cell) or any(key.endswith("}value-type") for key in cell.attrib):
                    scan.add((i + rows - 1, j + columns - 1), rows * columns)
                elif f"{_TABLE}formula" in cell.attrib:
                    scan.uncomputed.append((i, j))
                if (height := _count(cell, "rows-spanned")) > 1:
                    scan.merged.append(((i, j), (i + height - 1, j)))
                j += columns
            i += rows
    return scans


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _elements(archive: zipfile.ZipFile, member: str, tag: str) -> Iterator[ElementTree.Element]:
    return ElementTree.fromstring(archive.read(member)).iterfind(f".//{{*}}{tag}")
