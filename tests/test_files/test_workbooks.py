import io
import zipfile
from datetime import timedelta

import openpyxl
import pytest
import xlwt
from spreadsheets import WRITERS, ods, xls, xlsx

from mtd_gym import InputError
from mtd_gym.utils import limits

COSTS = [["Costs"], [], [None, "web", "café"], ["web", 0.5, 1.125], ["café", 2000, 0.75]]


def patched(content, old, new):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(out, "w", 8) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return out.getvalue()


@pytest.mark.parametrize("writer", WRITERS)
def test_sheets(writer, matrix):
    expected = [[0.5, 1.125], [2000, 0.75]]
    assert matrix(writer({"empty": [], "Q1": COSTS}), decimal=",") == expected
    both = writer({"notes": [["hello"]], "Q1": COSTS})
    assert matrix(both, sheet="q1") == expected
    with pytest.raises(InputError, match=r"several sheets; add a sheet key.*notes, Q1"):
        matrix(both)
    with pytest.raises(InputError, match="did you mean 'notes'"):
        matrix(both, sheet="note")


@pytest.mark.parametrize("writer", WRITERS)
def test_an_error_cell_is_named_even_in_the_last_row(writer, samples):
    with pytest.raises(InputError, match="sheet S: cell A3 is '#DIV/0!'"):
        samples(writer({"S": [["hours"], [1], ["#DIV/0!"]]}))
    assert samples(writer({"S": [["hours", "x"], [1, "#DIV/0!"]]}), column="hours") == [1]


@pytest.mark.parametrize("writer", [xlsx, ods])
def test_a_formula_with_no_stored_value_is_named(writer, samples):
    with pytest.raises(InputError, match="cell A3 is a formula with no stored value"):
        samples(writer({"S": [["hours"], [1], ["=1+2"]]}))


def test_stored_values_count_unless_they_are_placeholders(samples):
    book = patched(xlsx({"S": [["hours"], [1], ["=1+2"]]}), b"<v></v>", b"<v />")
    assert samples(patched(book, b"<v />", b"<v>3</v>")) == [1, 3]
    with pytest.raises(InputError, match="no stored value"):
        samples(patched(book, b"<v />", b"<v>0</v>"))


def test_merged_cells_and_clock_formats(samples):
    book = openpyxl.Workbook()
    rows = [
        ["Red team"],
        ["stack", "took"],
        ["web", timedelta(hours=30)],
        [None, 0.0625],
        ["db", "1 h"],
    ]
    for row in rows:
        book.active.append(row)
    for cells in ("A1:B1", "A3:A4"):
        book.active.merge_cells(cells)
    for cell in ("B3", "B4"):
        book.active[cell].number_format = "h:mm"
    book.save(file := io.BytesIO())
    assert samples(file.getvalue(), unit="hours", name_column="stack") == [30, 1.5]


def test_limits_apply_to_what_is_unpacked(matrix, monkeypatch):
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        matrix(patched(xlsx({"S": COSTS}), b'r="C5"', b'r="XFD1048576"'))
    repeated = b'<table:table-row table:number-rows-repeated="900000000">'
    with pytest.raises(InputError, match="limit"):
        matrix(patched(ods({"S": COSTS}), b"<table:table-row>", repeated))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks past the limit of 1 MiB"):
        matrix(patched(xlsx({"S": COSTS}), b"<sheetData>", b"<sheetData>" + b" " * 2**21))


@pytest.mark.parametrize("writer", WRITERS)
def test_a_damaged_workbook(writer, matrix):
    with pytest.raises(InputError, match="cannot read the workbook"):
        matrix(writer({"S": COSTS})[:700])


@pytest.mark.filterwarnings("ignore:.*out of scale")
@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("form", ["h:mm", "[h]:mm:ss", "[mm]"])
def test_long_durations_in_any_clock_format(form, from_1904, samples):
    days = [0.25, 1.5, 59.5, 60.25, 61.0, 400.75]
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    new.epoch = openpyxl.utils.datetime.MAC_EPOCH if from_1904 else new.epoch
    old.dates_1904, sheet = from_1904, old.add_sheet("S")
    for row, value in enumerate(days):
        new.active.cell(row + 1, 1, value).number_format = form
        sheet.write(row, 0, value, xlwt.easyxf(num_format_str=form))
    for book in (new, old):
        book.save(file := io.BytesIO())
        assert samples(file.getvalue(), unit="days") == days


def test_an_xls_formula_with_no_stored_value_is_named(samples):
    with pytest.raises(InputError, match="cell A3 is a formula with no stored value"):
        samples(xls({"S": [["hours"], [1], [xlwt.Formula("1+2")]]}))


def test_an_xls_with_a_chart_sheet(samples):
    content = bytearray(xls({"Chart": [], "S": [["hours"], [2]]}))
    content[content.index(b"\5\0Chart") - 1] = 2  # the kind of sheet
    assert samples(bytes(content)) == [2]


def test_parts_with_backslashes(samples):
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(xlsx({"S": [["hours"], [2]]}))) as source,
        zipfile.ZipFile(out, "w") as target,
    ):
        for name in source.namelist():
            target.writestr(name.replace("/", "\\"), source.read(name))
    assert samples(out.getvalue()) == [2]


def test_merged_names_in_ods(samples):
    book = ods({"S": [["stack", "hours"], ["web", 1], [None, 2], ["db", 3]]})
    cell = b'<table:table-cell office:value-type="string"><text:p>web'
    book = patched(book, cell, cell.replace(b"cell ", b'cell table:number-rows-spanned="2" '))
    assert samples(book, name_column="stack") == [1, 2]


def test_a_repeated_long_text_is_refused(samples):
    rows = {"S": [["hours", "note"], *[[1, "x" * 30_000]] * 5000]}
    repeated = b'<table:table-row table:number-rows-repeated="5000">'
    for book in (xls(rows), patched(ods({"S": rows["S"][:2]}), b"<table:table-row>", repeated)):
        with pytest.raises(InputError, match="past the limit of 128 MiB"):
            samples(book)
