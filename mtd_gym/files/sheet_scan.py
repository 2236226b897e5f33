"""What the workbook reader hides, and what must be known before it runs.

It shows an error, or a formula with no stored value, as an empty cell, and some durations as dates.
It drops number formats, and which rows are hidden. And it sets aside memory for a sheet's whole
rectangle, and for each repeat of a text.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from mtd_gym.files.cells import NO_STORED_VALUE, require_small
from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError

_LEAST_DAYS, _MOST_DAYS = 0.999, 3000  # the reader rounds just under a day to 00:00


@dataclass
class Scan:
    rows: int = 0
    columns: int = 0
    faults: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column, from 0
    days: dict[tuple[int, int], float] = field(default_factory=dict)  # too few to be a date
    merged: list[Any] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)  # rows, from 1
    number_formats: dict[tuple[int, int], str] = field(default_factory=dict)  # the words in each
    letters: int = 0

    def reach(self, rows: int, columns: int) -> None:
        self.rows, self.columns = max(self.rows, rows), max(self.columns, columns)
        require_small(self.rows, self.columns)

    def note_number(self, place: tuple[int, int], value: float, words: str) -> None:
        if _LEAST_DAYS <= value < _MOST_DAYS:
            self.days[place] = value
        if words:
            self.number_formats[place] = words


def scan_sheets(data: bytes) -> dict[str, Scan]:
    scans = dict(_zipped(data) if data.startswith(b"PK") else _xls(data))
    _require_unpackable(sum(scan.letters for scan in scans.values()))
    return scans


def _require_unpackable(size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        limit = limits.UNPACKED_BYTES // 2**20
        raise InputError(f"it unpacks past the limit of {limit} MiB; export what counts as CSV")


def _zipped(data: bytes) -> Iterator[tuple[str, Scan]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _require_unpackable(sum(member.file_size for member in archive.infolist()))
        parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

        def elements(part: str, *names: str) -> Iterator[Any]:
            """Each as it ends. It is then emptied, so that memory stays small."""
            with archive.open(parts[posixpath.normpath(part).lstrip("/").lower()]) as file:
                for _, element in ElementTree.iterparse(file):
                    if _name(element.tag) in names:
                        yield element
                        element.clear()

        folder = next((each for each in ("xl/", "") if each + "workbook.xml" in parts), None)
        if folder is None and "content.xml" not in parts:
            raise InputError(
                "this archive is no xlsx or ods workbook; unpack it, or save it as one"
            )
        strings = [part for part in parts if part.endswith("sharedstrings.xml")]
        lengths = [
            len("".join(each.itertext())) for part in strings for each in elements(part, "si")
        ]
        if folder is None:
            yield from _ods(elements)
        else:
            styles = _styles(elements, folder) if folder + "styles.xml" in parts else {}
            yield from _xlsx(elements, folder, lengths, styles)


def _name(qualified: str) -> str:
    return qualified.rpartition("}")[2]


def _attributes(element: Any) -> dict[str, str]:
    return {_name(key): value for key, value in element.attrib.items()}


def _literal(number_format: str) -> str:
    """The words that it shows beside a number, such as `min` for `0 "min"`."""
    parts = re.findall(r'"([^"]*)"|\\(.)', number_format)
    text = "".join(quoted + escaped for quoted, escaped in parts)
    return text if any(map(str.isalpha, text)) else ""


def _styles(elements: Callable, folder: str) -> dict[str, str]:
    """The words in each style's number format."""
    lists = {
        _name(each.tag): [_attributes(entry) for entry in each]
        for each in elements(folder + "styles.xml", "numFmts", "cellXfs")
    }
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in lists.get("numFmts", [])}
    styles = enumerate(lists.get("cellXfs", []))
    return {str(k): _literal(codes.get(style.get("numFmtId"), "")) for k, style in styles}


def _xlsx(
    elements: Callable, folder: str, lengths: list[int], styles: dict[str, str]
) -> Iterator[tuple[str, Scan]]:
    links = elements(folder + "_rels/workbook.xml.rels", "Relationship")
    members = {link.get("Id"): posixpath.join(folder, link.get("Target")) for link in links}
    entries = [_attributes(each) for each in elements(folder + "workbook.xml", "sheet", "calcPr")]
    # Some writers store 0 for every formula, and ask for a calculation on opening.
    never_calculated = any(entry.get("fullCalcOnLoad") in ("1", "true") for entry in entries)
    for sheet in (entry for entry in entries if "id" in entry):
        scan, row = Scan(), 0
        for element in elements(members[sheet["id"]], "row"):
            row, column = int(element.get("r", row + 1)), 0
            scan.hidden += [row] * (element.get("hidden") in ("1", "true"))
            for cell in element:
                address = re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "").upper())
                row, column = (
                    (int(address[2]), _column(address[1])) if address else (row, column + 1)
                )
                if parts := {_name(part.tag): part.text for part in cell}:
                    scan.reach(row, column)
                    value, kind = parts.get("v"), cell.get("t")
                    is_missing = value == "0" and never_calculated if value else kind != "str"
                    if kind == "e":
                        scan.faults[row - 1, column - 1] = value or "#VALUE!"
                    elif "f" in parts and is_missing and "is" not in parts:
                        scan.faults[row - 1, column - 1] = NO_STORED_VALUE
                    elif kind == "s" and value:
                        scan.letters += lengths[int(value)]
                    elif kind in (None, "n") and cell.get("s"):
                        shown = styles.get(cell.get("s"), "")
                        scan.note_number((row - 1, column - 1), float(value or 0), shown)
        yield sheet["name"], scan


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _ods(elements: Callable) -> Iterator[tuple[str, Scan]]:
    scan, row, cells = Scan(), 0, 0
    for element in elements("content.xml", "table", "table-row"):
        if _name(element.tag) == "table":
            require_small(cells=(cells := cells + scan.rows * scan.columns))  # all load at once
            yield _attributes(element).get("name", ""), scan
            scan, row = Scan(), 0
            continue
        rows, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
        if _attributes(element).get("visibility", "visible") != "visible":
            scan.hidden.append(row + 1)
        for cell in element:
            given, shown = _attributes(cell), "".join(cell.itertext()).strip()
            columns = int(given.get("number-columns-repeated", 1))
            if shown or given.keys() & {"value-type", "formula"}:
                scan.reach(row + rows, column + columns)
                spaces = sum(int(_attributes(each).get("c", 0)) for each in cell.iter())
                scan.letters += rows * columns * (len(shown + "".join(given.values())) + spaces)
            if given.get("value-type") == "float" and any(map(str.isalpha, shown)):
                scan.number_formats[row, column] = re.sub(r"[\d.,]", "", shown)
            if (span := int(given.get("number-rows-spanned", 1))) > 1:
                right = column + int(given.get("number-columns-spanned", 1)) - 1
                scan.merged.append(((row, column), (row + span - 1, right)))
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

    options = {"on_demand": True, "ragged_rows": True, "formatting_info": True}
    book = xlrd.open_workbook(None, io.StringIO(), file_contents=data, **options)
    formats = {key: _literal(each.format_str or "") for key, each in book.format_map.items()}
    # A formula that was never calculated stores an empty text. So may one that was, but not all.
    stream, at, results = book.mem, book.base, set()
    while at < book.base + book.stream_len - 4:
        kind, size = struct.unpack_from("<HH", stream, at)
        results |= {bytes(stream[at + 10 : at + 18])} if kind == 6 else set()
        at += 4 + size
    never_calculated = results == {b"\3\0\0\0\0\0\xff\xff"}
    for sheet in book.sheets():
        scan = Scan()
        scan.hidden = [row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden]
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    scan.reach(row + 1, column + 1)
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    scan.faults[row, column] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
                elif cell.ctype in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
                    shown = formats.get(book.xf_list[cell.xf_index].format_key, "")
                    scan.note_number((row, column), cell.value, shown)
                elif cell.ctype == xlrd.XL_CELL_TEXT:
                    scan.letters += len(cell.value)
                    if not cell.value and never_calculated:
                        scan.faults[row, column] = NO_STORED_VALUE
        yield sheet.name, scan
