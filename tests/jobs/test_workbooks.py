"""Workbooks as programs other than openpyxl write them."""

import zipfile
from datetime import date

import pytest
import xlsxwriter

import daskmc as mc
from daskmc.jobs.tables.reader import read_table


def written(folder, fill, **options):
    with xlsxwriter.Workbook(folder / "book.xlsx", options) as book:
        sheet = book.add_worksheet("Trades")
        sheet.write_row(0, 0, ["id", "rate"])
        sheet.write_row(1, 0, ["base", 0.05])
        sheet.write(2, 0, "up")
        fill(book, sheet)
    return folder / "book.xlsx"


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return path


UNCALCULATED = {
    "plain": lambda book, sheet: sheet.write("B3", "=B2+0.01"),
    "blank": lambda book, sheet: sheet.write_formula("B3", "=B2+0.01", None, ""),
    "array": lambda book, sheet: sheet.write_array_formula("B3:B3", "{=B2+0.01}"),
    "date": lambda book, sheet: sheet.write("B3", "=B2+365", book.add_format({"num_format": "yyyy-mm-dd"})),
    "manual": lambda book, sheet: (book.set_calc_mode("manual"), sheet.write("B3", "=B2+0.01")),
}


@pytest.mark.parametrize("kind", UNCALCULATED)
def test_a_formula_that_was_never_calculated_is_not_read_as_zero(tmp_path, kind):
    with pytest.raises(mc.InputError, match="row 3, column B: the formula has no saved result"):
        read_table(written(tmp_path, UNCALCULATED[kind]))


def test_a_result_that_was_saved_is_read_even_if_it_is_zero(tmp_path):
    given = written(tmp_path, lambda book, sheet: sheet.write_formula("B3", "=B2+0.01", None, 0.06))
    assert read_table(given).numbers("rate").tolist() == [0.05, 0.06]
    calculated = edited(written(tmp_path, lambda book, sheet: sheet.write("B3", "=B2-B2")), b' fullCalcOnLoad="1"', b"")
    assert read_table(calculated).numbers("rate").tolist() == [0.05, 0]


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("number_format", [14, 27, 31, 36, 50, 58, 71])
def test_a_date_in_a_built_in_format_of_any_language_is_a_date(tmp_path, number_format, from_1904):
    def fill(book, sheet):
        sheet.write_datetime("B3", date(2027, 3, 15), book.add_format({"num_format": 15}))

    path = edited(written(tmp_path, fill, date_1904=from_1904), b'numFmtId="15"', b'numFmtId="%d"' % number_format)
    assert list(read_table(path).columns["rate"]) == [0.05, date(2027, 3, 15)]


def test_a_strict_workbook_and_a_chart_are_called_what_they_are(tmp_path):
    def fill(book, sheet):
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=Trades!$B$2:$B$3"})
        book.add_chartsheet("Chart1").set_chart(chart)

    path = written(tmp_path, fill)
    assert read_table(path).names == ["id", "rate"]
    with pytest.raises(mc.InputError, match="sheet 'Chart1' is a chart, with no cells; choose from Trades"):
        read_table(f"{path}#Chart1")
    edited(path, b"schemas.openxmlformats.org/spreadsheetml/2006/main", b"purl.oclc.org/ooxml/spreadsheetml/main")
    with pytest.raises(mc.InputError, match="is a Strict Open XML workbook"):
        read_table(path)
