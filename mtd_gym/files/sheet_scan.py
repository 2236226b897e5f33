"""What the workbook reader hides, and what must be known before it runs.

It shows an error, or a formula with no stored value, as an empty cell. And it sets aside memory for
the whole rectangle that a sheet spans, however few cells are filled.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from mtd_gym import limits
from mtd_gym.errors import InputError
from mtd_gym.files.cells import NO_STORED_VALUE, require_small


@dataclass
class Scan:
    rows: int = 0
    columns: int = 0
    faults: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column, from 0

    def reach(self, rows: int, columns: int) -> None:
        self.rows, self.columns = max(self.rows, rows), max(self.columns, columns)
        require_small(self.rows, self.columns)


def scan_sheets(data: bytes) -> dict[str, Scan]:
    if not data.startswith(b"PK"):
        return dict(_xls(data))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            raise InputError(
                f"it unpacks past the limit of {limits.UNPACKED_BYTES // 2**20} MiB; "
                "export the sheet as CSV"
            )
        for member, scan in (("xl/workbook.xml", _xlsx), ("content.xml", _ods)):
            if member in archive.namelist():
                return dict(scan(archive))
    raise InputError("this archive is no xlsx or ods workbook; unpack it, or save it as one")


def _name(qualified: str) -> str:
    return qualified.rpartition("}")[2]


def _attributes(element: Any) -> dict[str, str]:
    return {_name(key): value for key, value in element.attrib.items()}


def _elements(archive: zipfile.ZipFile, member: str, *names: str) -> Iterator[Any]:
    """Each as it ends. It is then emptied, so that memory stays small."""
    with archive.open(member) as file:
        for _, element in ElementTree.iterparse(file):
            if _name(element.tag) in names:
                yield element
                element.clear()


def _xlsx(archive: zipfile.ZipFile) -> Iterator[tuple[str, Scan]]:
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    members = {link.get("Id"): posixpath.join("/xl", link.get("Target")) for link in links}
    entries = [
        _attributes(each) for each in _elements(archive, "xl/workbook.xml", "sheet", "calcPr")
    ]
    # Some writers store 0 for every formula, and ask for a calculation on opening.
    never_calculated = any(entry.get("fullCalcOnLoad") in ("1", "true") for entry in entries)
    for sheet in (entry for entry in entries if "id" in entry):
        scan, row = Scan(), 0
        for element in _elements(archive, posixpath.normpath(members[sheet["id"]])[1:], "row"):
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                address = re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "").upper())
                row, column = (
                    (int(address[2]), _column(address[1])) if address else (row, column + 1)
                )
                if parts := {_name(part.tag): part.text for part in cell}:
                    scan.reach(row, column)
                    value, kind = parts.get("v"), cell.get("t")
                    is_missing = (value is None and kind != "str") or (
                        never_calculated and value == "0"
                    )
                    if kind == "e":
                        scan.faults[row - 1, column - 1] = value or "#VALUE!"
                    elif "f" in parts and is_missing and "is" not in parts:
                        scan.faults[row - 1, column - 1] = NO_STORED_VALUE
        yield sheet["name"], scan


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _ods(archive: zipfile.ZipFile) -> Iterator[tuple[str, Scan]]:
    scan, row, cells = Scan(), 0, 0
    for element in _elements(archive, "content.xml", "table", "table-row"):
        if _name(element.tag) == "table":
            require_small(1, cells := cells + scan.rows * scan.columns)  # all sheets load at once
            yield _attributes(element).get("name", ""), scan
            scan, row = Scan(), 0
            continue
        rows, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
        for cell in element:
            given, shown = _attributes(cell), "".join(cell.itertext()).strip()
            columns = int(given.get("number-columns-repeated", 1))
            if shown or given.keys() & {"value-type", "formula"}:
                scan.reach(row + rows, column + columns)
            fault = None
            if given.get("value-type") == "error" or ("formula" in given and shown[:1] == "#"):
                fault = shown if shown[:1] == "#" else "#VALUE!"
            elif "formula" in given and "value-type" not in given and not len(cell):
                fault = NO_STORED_VALUE
            if fault:
                scan.faults |= {(row, column + k): fault for k in range(columns)}
            column += columns
        row += rows


def _xls(data: bytes) -> Iterator[tuple[str, Scan]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    for sheet in book.sheets():
        scan = Scan()
        scan.reach(sheet.nrows, sheet.ncols)
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    code = sheet.cell_value(row, column)
                    scan.faults[row, column] = xlrd.error_text_from_code.get(code, "#VALUE!")
        yield sheet.name, scan
