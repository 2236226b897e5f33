"""A first pass over a workbook, for what the main reader, calamine, hides or cannot guard against.

calamine shows an error, or a formula with no stored value, as an empty cell, and some durations as
dates. It drops number formats, and which rows are hidden. It also sets aside memory for a sheet's
whole rectangle, and for each repeat of a text, so the size limits must be checked before it runs.

There is one scanner for each of the formats xlsx, ods and xls. Each fills in a `SheetScan`.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, iterparse

from mtd_gym.files.cells import NO_STORED_VALUE, require_small
from mtd_gym.utils import limits
from mtd_gym.utils.errors import InputError

if TYPE_CHECKING:
    import xlrd

CellPosition = tuple[int, int]  # the row and the column, both from 0

# A spreadsheet stores dates and durations alike as days. In this range we assume a duration.
_LEAST_DURATION_DAYS = 0.999  # calamine rounds just under a day to 00:00
_MOST_DURATION_DAYS = 3000
_UNNAMED_ERROR = "#VALUE!"
_XML_TRUE = ("1", "true")
_XLSX_ADDRESS = re.compile(r"([A-Z]+)(\d+)")
# An xls file is a series of records. Each begins with its type and its size, in two bytes each.
_XLS_RECORD_HEADER_BYTES = 4
_XLS_FORMULA_RECORD = 6
_XLS_RESULT_START, _XLS_RESULT_END = 10, 18  # where in that record the stored result lies
_XLS_EMPTY_TEXT_RESULT = b"\3\0\0\0\0\0\xff\xff"


@dataclass
class SheetScan:
    """What the first pass found in one sheet.

    Attributes:
        rows: The number of rows up to the last filled cell.
        columns: The number of columns up to the last filled cell.
        errors: The text of each error cell, or `NO_STORED_VALUE` for such a formula.
        days: The numbers that, taken as days, are a day or more but too few to be a date.
        merged: The first and last cell of each merged range of several rows. Only for ods,
            where calamine does not report them.
        hidden: The hidden rows, counted from 1.
        number_formats: The words that a cell's number format shows, where it shows any.
        characters: About how much text the cells hold, with each repeat counted.
    """

    rows: int = 0
    columns: int = 0
    errors: dict[CellPosition, str] = field(default_factory=dict)
    days: dict[CellPosition, float] = field(default_factory=dict)
    merged: list[tuple[CellPosition, CellPosition]] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)
    number_formats: dict[CellPosition, str] = field(default_factory=dict)
    characters: int = 0

    def extend_to(self, rows: int, columns: int) -> None:
        """Grow the sheet's rectangle to at least this size, and refuse one that is too large."""
        self.rows = max(self.rows, rows)
        self.columns = max(self.columns, columns)
        require_small(self.rows, self.columns)

    def note_number(self, position: CellPosition, value: float, format_words: str) -> None:
        """Record a numeric cell, if it may be a long duration or its format shows words."""
        if _LEAST_DURATION_DAYS <= value < _MOST_DURATION_DAYS:
            self.days[position] = value
        if format_words:
            self.number_formats[position] = format_words


def scan_sheets(data: bytes) -> dict[str, SheetScan]:
    """Scan the content of a workbook file, and return each sheet's scan by the sheet's name."""
    is_zip = data.startswith(b"PK")
    scans = _scan_zipped(data) if is_zip else _scan_xls(data)
    _require_unpackable(sum(scan.characters for scan in scans.values()))
    return scans


def _require_unpackable(size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        limit = limits.UNPACKED_BYTES // 2**20
        raise InputError(f"it unpacks past the limit of {limit} MiB; export what counts as CSV")


def _words_in_format(number_format: str) -> str:
    """The words that a number format shows beside a number, such as ``min`` for ``0 "min"``."""
    literals = re.findall(r'"([^"]*)"|\\(.)', number_format)
    text = "".join(quoted + escaped for quoted, escaped in literals)
    return text if any(map(str.isalpha, text)) else ""


# Both xlsx and ods are zip archives of XML files, which are called parts.


class _XmlParts:
    """The parts of a zipped workbook, by their paths in lower case and with forward slashes."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.paths = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

    def elements(self, path: str, *tags: str) -> Iterator[Element]:
        """Yield a part's elements with these tags, each when its end tag is reached.

        An element is emptied afterwards, so that memory stays small.
        """
        member = self.paths[posixpath.normpath(path).lstrip("/").lower()]
        with self._archive.open(member) as file:
            for _, element in iterparse(file):
                if _local_name(element.tag) in tags:
                    yield element
                    element.clear()


def _local_name(qualified: str) -> str:
    """An XML name without its namespace."""
    return qualified.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local_name(key): value for key, value in element.attrib.items()}


def _scan_zipped(data: bytes) -> dict[str, SheetScan]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _require_unpackable(sum(member.file_size for member in archive.infolist()))
        parts = _XmlParts(archive)
        xlsx_folders = [folder for folder in ("xl/", "") if folder + "workbook.xml" in parts.paths]
        if xlsx_folders:
            return _XlsxScanner(parts, xlsx_folders[0]).scan_sheets()
        if "content.xml" in parts.paths:
            return _scan_ods(parts)
        raise InputError("this archive is no xlsx or ods workbook; unpack it, or save it as one")


class _XlsxScanner:
    """Scans the sheets of an xlsx workbook whose main part lies in ``folder``."""

    def __init__(self, parts: _XmlParts, folder: str) -> None:
        self._parts = parts
        self._folder = folder
        self._shared_string_lengths = [
            len("".join(string.itertext()))
            for path in parts.paths
            if path.endswith("sharedstrings.xml")
            for string in parts.elements(path, "si")
        ]
        self._words_of_style = self._read_styles()
        links = parts.elements(folder + "_rels/workbook.xml.rels", "Relationship")
        self._path_of_id = {
            link.get("Id"): posixpath.join(folder, link.attrib["Target"]) for link in links
        }
        elements = parts.elements(folder + "workbook.xml", "sheet", "calcPr")
        entries = [_attributes(element) for element in elements]
        self._sheets = [entry for entry in entries if "id" in entry]
        # Some writers store 0 for every formula, and ask for a calculation on opening.
        self._never_calculated = any(entry.get("fullCalcOnLoad") in _XML_TRUE for entry in entries)

    def scan_sheets(self) -> dict[str, SheetScan]:
        """The scan of each sheet, by its name."""
        return {
            sheet["name"]: self._scan_sheet(self._path_of_id[sheet["id"]]) for sheet in self._sheets
        }

    def _read_styles(self) -> dict[str, str]:
        """The words in each style's number format, by the style's index as cells write it."""
        path = self._folder + "styles.xml"
        if path not in self._parts.paths:
            return {}
        lists = {
            _local_name(element.tag): [_attributes(entry) for entry in element]
            for element in self._parts.elements(path, "numFmts", "cellXfs")
        }
        format_of_id = {
            entry.get("numFmtId"): entry.get("formatCode", "") for entry in lists.get("numFmts", [])
        }
        return {
            str(index): _words_in_format(format_of_id.get(style.get("numFmtId"), ""))
            for index, style in enumerate(lists.get("cellXfs", []))
        }

    def _scan_sheet(self, path: str) -> SheetScan:
        scan = SheetScan()
        row = 0  # rows and columns count from 1 here, as in the file
        for row_element in self._parts.elements(path, "row"):
            # Without an address in "r", a row or a cell follows the one before.
            row = int(row_element.get("r", row + 1))
            if row_element.get("hidden") in _XML_TRUE:
                scan.hidden.append(row)
            column = 0
            for cell in row_element:
                if address := _XLSX_ADDRESS.fullmatch(cell.get("r", "").upper()):
                    row = int(address[2])
                    column = _column_number(address[1])
                else:
                    column += 1
                if len(cell) > 0:
                    scan.extend_to(row, column)
                    self._scan_cell(scan, (row - 1, column - 1), cell)
        return scan

    def _scan_cell(self, scan: SheetScan, position: CellPosition, cell: Element) -> None:
        # The children are <v> for the value, <f> for a formula, and <is> for an inline string.
        children = {_local_name(child.tag): child.text for child in cell}
        value = children.get("v")
        # "e" is an error, "s" a shared string, "str" a formula's text, and "n" or none a number.
        cell_type = cell.get("t")
        if cell_type == "e":
            scan.errors[position] = value or _UNNAMED_ERROR
        elif "f" in children and "is" not in children and self._is_no_result(value, cell_type):
            scan.errors[position] = NO_STORED_VALUE
        elif cell_type == "s" and value:
            scan.characters += self._shared_string_lengths[int(value)]
        elif cell_type in (None, "n") and cell.get("s"):
            format_words = self._words_of_style.get(cell.attrib["s"], "")
            scan.note_number(position, float(value or 0), format_words)

    def _is_no_result(self, value: str | None, cell_type: str | None) -> bool:
        """Whether a formula's stored value is missing, or only a placeholder."""
        if not value:
            return cell_type != "str"  # an empty text is a result
        return value == "0" and self._never_calculated


def _column_number(letters: str) -> int:
    """The number of a spreadsheet's column: 1 for A, 26 for Z, 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _scan_ods(parts: _XmlParts) -> dict[str, SheetScan]:
    scans = {}
    scan = SheetScan()
    row = 0
    cells_in_all_sheets = 0  # calamine loads all the sheets of an ods file at once
    for element in parts.elements("content.xml", "table", "table-row"):
        attributes = _attributes(element)
        if _local_name(element.tag) == "table":  # a sheet comes after its rows
            cells_in_all_sheets += scan.rows * scan.columns
            require_small(cells=cells_in_all_sheets)
            scans[attributes.get("name", "")] = scan
            scan = SheetScan()
            row = 0
            continue
        row_repeats = int(attributes.get("number-rows-repeated", 1))
        if attributes.get("visibility", "visible") != "visible":
            scan.hidden.append(row + 1)
        _scan_ods_row(scan, element, row, row_repeats)
        row += row_repeats
    return scans


def _scan_ods_row(scan: SheetScan, row_element: Element, row: int, row_repeats: int) -> None:
    column = 0
    for cell in row_element:
        attributes = _attributes(cell)
        shown = "".join(cell.itertext()).strip()
        repeats = int(attributes.get("number-columns-repeated", 1))
        if shown or "value-type" in attributes or "formula" in attributes:
            scan.extend_to(row + row_repeats, column + repeats)
            # A run of spaces is stored as an element with their count in "c".
            spaces = sum(int(_attributes(child).get("c", 0)) for child in cell.iter())
            characters = len(shown) + len("".join(attributes.values())) + spaces
            scan.characters += row_repeats * repeats * characters
        if attributes.get("value-type") == "float" and any(map(str.isalpha, shown)):
            scan.number_formats[row, column] = re.sub(r"[\d.,]", "", shown)
        rows_spanned = int(attributes.get("number-rows-spanned", 1))
        if rows_spanned > 1:
            bottom = row + rows_spanned - 1
            right = column + int(attributes.get("number-columns-spanned", 1)) - 1
            scan.merged.append(((row, column), (bottom, right)))
        if error := _ods_error(cell, attributes, shown):
            for offset in range(repeats):
                scan.errors[row, column + offset] = error
        column += repeats


def _ods_error(cell: Element, attributes: dict[str, str], shown: str) -> str | None:
    """The text for a cell that holds an error or a formula with no stored value, or else None."""
    is_formula = "formula" in attributes
    is_error = attributes.get("value-type") == "error"
    if (is_error or is_formula) and shown.startswith("#"):
        return shown
    if is_error:
        return _UNNAMED_ERROR
    if is_formula and "value-type" not in attributes and len(cell) == 0:
        return NO_STORED_VALUE
    return None


def _scan_xls(data: bytes) -> dict[str, SheetScan]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),  # xlrd would print its remarks
        on_demand=True,
        ragged_rows=True,
        formatting_info=True,
    )
    words_of_format = {
        key: _words_in_format(number_format.format_str or "")
        for key, number_format in book.format_map.items()
    }
    never_calculated = _xls_was_never_calculated(book)
    scans = {}
    for sheet in book.sheets():
        scan = SheetScan(hidden=[row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden])
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    scan.extend_to(row + 1, column + 1)
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    error = xlrd.error_text_from_code.get(cell.value, _UNNAMED_ERROR)
                    scan.errors[row, column] = error
                elif cell.ctype in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
                    format_words = words_of_format.get(book.xf_list[cell.xf_index].format_key, "")
                    scan.note_number((row, column), cell.value, format_words)
                elif cell.ctype == xlrd.XL_CELL_TEXT:
                    scan.characters += len(cell.value)
                    if not cell.value and never_calculated:
                        scan.errors[row, column] = NO_STORED_VALUE
        scans[sheet.name] = scan
    return scans


def _xls_was_never_calculated(book: "xlrd.Book") -> bool:
    """Whether the workbook has formulas, and each of them stores an empty text.

    That is what a formula stores before it is calculated. A calculated formula may give an empty
    text too, but hardly all of them will.
    """
    stream = book.mem
    results = set()
    start = book.base
    while start < book.base + book.stream_len - _XLS_RECORD_HEADER_BYTES:
        record_type, size = struct.unpack_from("<HH", stream, start)
        if record_type == _XLS_FORMULA_RECORD:
            results.add(bytes(stream[start + _XLS_RESULT_START : start + _XLS_RESULT_END]))
        start += _XLS_RECORD_HEADER_BYTES + size
    return results == {_XLS_EMPTY_TEXT_RESULT}
