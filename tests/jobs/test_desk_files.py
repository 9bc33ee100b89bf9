"""Market data with the slips and the formats that it has on a desk."""

from datetime import date

import openpyxl
import pytest

import daskmc as mc
from daskmc.jobs.closing_prices import ClosingPrices
from daskmc.market.dates import in_years


@pytest.mark.parametrize("strikes_down", [True, False])
def test_a_workbooks_percentages_are_shares_even_of_a_spot_near_one(tmp_path, strikes_down):
    book = openpyxl.Workbook()
    book.active["A1"] = "From the broker"
    sheet = book.create_sheet("Vols")
    rows = [[None, "6M", "1Y"], [0.9, 0.11, 0.11], [1, 0.1, 0.1], [1.1, 0.105, 0.105]]
    for row in rows if strikes_down else zip(*rows, strict=True):
        sheet.append(row)
    for cell in (cell for row in sheet for cell in row if not isinstance(cell.value, str | None)):
        cell.number_format = "0.0%"
    book.save(tmp_path / "vols.xlsx")
    fit = mc.calibrate("local_vol", tmp_path / "vols.xlsx", spot=1.08, rate=0)
    assert sorted(set(fit.quotes.strike)) == pytest.approx([0.972, 1.08, 1.188])


def test_a_ticker_is_one_asset_however_it_was_typed(tmp_path):
    rows = "date,ticker,close\n2026-12-01,SPX,6000\n2026-12-02,spx,6010\n2026-12-02,DAX,24000\n"
    (tmp_path / "closes.csv").write_text(rows)
    assert ClosingPrices.read("closes.csv", tmp_path).names == ["SPX", "DAX"]
    [closes] = ClosingPrices.read({"file": "closes.csv", "columns": ["Spx"]}, tmp_path).series
    assert list(closes.values()) == [6000, 6010]


def test_an_end_just_after_a_regular_date_is_doubted():
    schedule = {"start": "2027-04-04", "end": "2028-04-05", "every": "6M"}
    with pytest.warns(mc.PricingWarning, match="both 2028-04-04 and 2028-04-05"):
        assert len(in_years(schedule, "product.terms.dates", date(2027, 1, 4))) == 4
