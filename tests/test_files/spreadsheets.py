"""Workbooks from other people's writers. A formula is a text that starts with =."""

import io
from datetime import datetime, timedelta

import openpyxl
import xlwt
from odf import opendocument, table, text


def xlsx(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return _saved(book)


def xls(sheets):
    book = xlwt.Workbook()
    formats = {datetime: "yyyy-mm-dd hh:mm:ss", timedelta: "[h]:mm:ss"}
    styles = {each: xlwt.easyxf(num_format_str=each) for each in [*formats.values(), "General"]}
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                style = styles[formats.get(type(value), "General")]
                if isinstance(value, timedelta):
                    value /= timedelta(days=1)
                if str(value).startswith("#"):
                    sheet.row(r).set_cell_error(c, value)
                elif value is not None:
                    sheet.write(r, c, value, style)
    return _saved(book)


def ods(sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for value in row or [None]:
                line.addElement(_ods_cell(value))
    return _saved(book)


def _ods_cell(value):
    if value is None or str(value).startswith("="):
        return table.TableCell(**({"formula": f"of:{value}"} if value else {}))
    if isinstance(value, bool):
        given = {"valuetype": "boolean", "booleanvalue": str(value).lower()}
    elif isinstance(value, datetime):
        given = {"valuetype": "date", "datevalue": value.isoformat()}
    elif isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        given = {"valuetype": "time", "timevalue": f"PT{minutes // 60:02}H{minutes % 60:02}M00S"}
    elif isinstance(value, str):
        given = {"valuetype": "string"} | ({"formula": "of:=1/0"} if value[:1] == "#" else {})
    else:
        given = {"valuetype": "float", "value": value}
    cell = table.TableCell(**given)
    cell.addElement(text.P(text=str(value)))
    return cell


def _saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


WRITERS = [xlsx, xls, ods]
