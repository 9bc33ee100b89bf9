"""Quotes read the same however they were saved."""

import re
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

import daskmc as mc

MARKET = {"spot": 4000, "rate": 0.02, "valuation_date": "2027-01-01"}
CLEAN = [(0.2, 3600, 0.25), (0.2, 4000, 0.2), (1, 3600, 0.235), (1, 4000, 0.21), (1, 4400, 0.19)]


def listed(header, row, separator=","):
    return "\n".join(separator.join(map(str, cells)) for cells in [header.split(), *(row(*each) for each in CLEAN)])


def price(side, maturity, strike, vol):
    terms = {"spot": 4000, "rate": 0.02, "vol": vol, "strike": strike, "maturity": maturity}
    return mc.closed_forms.black_scholes(option=side, **terms)


FILES = {
    "clean": listed("maturity strike vol", lambda *cells: cells),
    "vendor": "Index options\nSpot,4000\n\n"
    + listed(
        "Volume Strike Expiry Implied_Vol(%)", lambda t, k, v: (7, k, "15-Mar-2027" if t < 1 else "1/1/2028", 100 * v)
    ),
    "continental": listed(
        "T K IV", lambda t, k, v: (f"{t}".replace(".", ","), f"{k / 1000:.3f}", f"{100 * v} %".replace(".", ",")), ";"
    ),
    "bare percentages": listed("days strike vol", lambda t, k, v: (round(365 * t), k / 40, 100 * v)),
    "shares": listed("tenor moneyness vol", lambda t, k, v: ("73D" if t < 1 else "12M", k / 4000, v)),
    "holes": listed("maturity strike vol", lambda *cells: cells) + "\n0.2,4400,#N/A\n2,4400,\n,,\n",
    "calls": listed("maturity strike option price", lambda t, k, v: (t, k, "C", price("call", t, k, v))),
    "price spreads": listed(
        "maturity strike type bid ask",
        lambda t, k, v: (t, k, "Put", price("put", t, k, v) - 1, price("put", t, k, v) + 1),
    ),
    "vol spreads": listed("maturity strike bid ask", lambda t, k, v: (t, k, v - 0.01, v + 0.01)),
    "grid": "strike,0.2,1\n3600,0.25,0.235\n4000,0.2,0.21\n4400,,0.19",
    "grid of tenors": "Surface\nSpot;4000\n;73D;1Y\n90%;25%;23,5%\nATM;20%;21%\n110%;-;19%",
    "grid of dates": "Strike \\ Expiry,15/03/2027,01/01/2028\n3600,25,23.5\n4000,20,21\n4400,n/a,19",
    "grid with more": "Note,0.2,Strike,1\nx,0.25,3600,0.235\n,0.2,4000,0.21\n,,4400,0.19",
    "grid on its side": "Tenor,90,100,110\n73D,0.25,0.2,\n1Y,0.235,0.21,0.19",
    "grid of years on its side": "maturity,3600,4000,4400\n0.2,0.25,0.2,\n1,0.235,0.21,0.19",
}


def read(quotes, **keys):
    return mc.calibrate("black_scholes", quotes, **MARKET | keys)


def assert_clean(fit):
    found = fit.quotes.sort_values(["maturity", "strike"])[["maturity", "strike", "vol"]]
    assert found.to_numpy() == pytest.approx(np.array(CLEAN), abs=1e-9)


def saved(folder, text):
    (folder / "quotes.csv").write_text(text)
    return folder / "quotes.csv"


@pytest.mark.parametrize("name", FILES)
def test_a_file_reads_as_the_clean_one(name, tmp_path):
    assert_clean(read(saved(tmp_path, FILES[name])))


def test_a_workbook_with_a_grid_reads_as_the_clean_file(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the surface"])
    sheet = book.create_sheet("Vols")
    for row in [["Index"], [], ["Strike", date(2027, 3, 15), date(2028, 1, 1)], [3600, 0.25, 0.235], [4000, 0.2, 0.21]]:
        sheet.append([None, *row])
    sheet.append([None, 4400, None, 0.19])
    book.save(tmp_path / "quotes.xlsx")
    assert_clean(read(tmp_path / "quotes.xlsx"))


FRAME = pd.DataFrame(CLEAN, columns=["maturity", "strike", "vol"])
GRID = FRAME.pivot(index="strike", columns="maturity", values="vol")
FRAMES = {
    "long": FRAME,
    "shuffled": FRAME.iloc[[3, 1, 4, 0, 2]],
    "indexed": FRAME.set_index(["maturity", "strike"]),
    "series": FRAME.set_index(["maturity", "strike"])["vol"],
    "timestamps": FRAME.assign(maturity=pd.Timestamp("2027-01-01") + pd.to_timedelta(365 * FRAME.maturity, "D")),
    "timedeltas": FRAME.assign(maturity=pd.to_timedelta(365 * FRAME.maturity, "D")),
    "pivoted": GRID,
    "transposed": GRID.T,
    "unnamed": GRID.rename_axis(index=None, columns=None),
    "reset": GRID.reset_index(),
    "records": FRAME.to_dict("records"),
    "array": FRAME.to_records(index=False),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_reads_as_the_clean_file(name):
    assert_clean(read(FRAMES[name]))


@pytest.mark.parametrize("name", ["long", "shuffled", "pivoted", "unnamed"])
def test_a_frame_saved_by_pandas_reads_as_the_clean_file(name, tmp_path):
    assert_clean(read(saved(tmp_path, FRAMES[name].to_csv())))


def test_a_price_without_an_implied_vol_is_named_and_left_out(tmp_path):
    with pytest.warns(mc.PricingWarning, match="row 7; row 8: left out, with no implied vol"):
        fit = read(saved(tmp_path, FILES["calls"] + "\n1,3000,call,900\n1,4400,put,5000"))
    assert np.isnan(fit.errors).tolist() == [False] * 5 + [True] * 2
    assert fit.model == read(saved(tmp_path, FILES["calls"])).model


def test_an_option_that_has_expired_is_named_and_left_out(tmp_path):
    with pytest.warns(mc.PricingWarning, match="row 7: left out, having expired"):
        assert_clean(read(saved(tmp_path, FILES["clean"] + "\n2026-12-18,4000,0.3")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("maturity,strike,vol", "no rows below"),
        ("maturity,vol\n1,0.2", "must have columns named maturity, strike"),
        ("maturity,strike,delta\n1,4000,0.5", "needs a column named vol or price"),
        ("maturity,strike,price\n1,4000,300", "needs a column named option"),
        ("maturity,strike,price,option\n1,4000,300,straddle", "row 2, column option: 'straddle' must be call or put"),
        ("maturity,strike,vol\n1,4000,0.2\n1,4400,high", "row 3, column vol: 'high' is not a finite number"),
        ("maturity,strike,vol\n1,4000,-0.2", "row 2, column vol: '-0.2' must not be negative"),
        ("maturity,strike,vol\n1,3600,0.2\n1,4000,0.2\n1,4400,21", "row 4, column vol: '21' is a vol above"),
        ("maturity,strike,vol\n1,,0.2", "row 2, column strike: is empty"),
        ("maturity,strike,vol\nsoon,4000,0.2", "row 2, column maturity: 'soon' must be a number of years"),
        ("maturity,strike,vol\n365,4000,0.2", "'365' is more than 100 years"),
        ("maturity,strike,vol\n01/02/2028,4000,0.2", "ambiguous"),
        ("maturity,strike,bid,ask\n1,4000,0.3,0.2", "row 2, column bid: '0.3' is above the ask"),
        ("maturity,strike,bid,ask\n1,4000,45,47", "may be prices or percentages"),
        ("maturity,strike,vol,asset\n1,4000,0.2,A\n1,4000,0.2,B", "quotes for A, B, but spot has 1"),
        ("maturity,strike,vol\n1,400,0.2", "another asset's spot"),
        ("maturity,strike,vol\n1,4000,0", "no quote has an implied vol"),
        ("strike,1M,1Y\n4000,0.2,x", "row 2, column 1Y: 'x' is not"),
        ("delta,1M,1Y\n25,0.2,0.2\n50,0.2,0.2\n100,0.2,0.2", "deltas"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, message, tmp_path):
    with pytest.raises(mc.InputError, match=re.escape(message)):
        read(saved(tmp_path, text))


@pytest.mark.parametrize(("spot", "strikes"), [(110, [80, 100, 120]), (190, [152, 190, 228]), (60, [48, 60, 72])])
def test_bare_strikes_around_100_are_percentages_only_if_the_spot_is_far_from_them(spot, strikes):
    fit = read({"maturity": 1, "strike": [80, 100, 120], "vol": 0.2}, spot=spot)
    assert list(fit.quotes["strike"]) == strikes and bool(fit.warnings) == (spot != 110)


def test_a_date_needs_a_valuation_date_and_follows_the_day_count():
    quotes = {"maturity": ["2027-12-27"], "strike": [4000], "vol": [0.2]}
    assert read(quotes, day_count="Actual/360").quotes["maturity"][0] == 1
    with pytest.raises(mc.InputError, match="valuation_date is needed"):
        read(quotes, valuation_date=None)
