"""Past fixings from a table of closing prices."""

import math
import pickle
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import daskmc as mc
from daskmc.jobs.sweeps.cells import Cells

ONE = {"type": "black_scholes", "spot": 100, "rate": 0.05, "vol": 0.2}
TWO = ONE | {"spot": [100, 50], "correlation": 0.5}
DAYS = ["2026-11-02", "2026-12-15", "2027-03-18"]
ASIAN = {"type": "asian", "option": "call", "strike": 100, "maturity": DAYS[-1], "fixings": DAYS}
PLAIN = "Date,Close\n2026-11-02,98.5\n2026-12-15,103.25\n2027-01-05,101\n"
WIDE = "Date,AAA,BBB\n2026-11-02,98.5,48\n2026-11-26,,49\n2026-12-15,103.25,52\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job(text, product=ASIAN, model=ONE, history="closes.csv", **tables):
    Path("closes.csv").write_text(text, "utf-8")
    return mc.load_job(
        {"valuation_date": "2027-01-04", "model": model, "product": product | {"history": history}} | tables
    )


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "2026-11-02,98.5\n2026-12-15,103.25\n",
        "Date,Open,High,Low,Close,Adj Close,Volume\n2026-12-15,1,1,1,103.25,102,5\n"
        "2026-11-26,null,null,null,null,null,null\n2026-11-02,1,1,1,98.5,97,5\n",
        "Date,Close/Last,Volume,Open,High,Low\n12/15/2026,$103.25,5,$1,$1,$1\n11/02/2026,$98.50,5,$1,$1,$1\n",
        '\ufeff"Date","Price","Open","High","Low","Vol.","Change %"\n"Dec 15, 2026","103.25","1","1","1","2M","0.4%"\n'
        '"Nov 02, 2026","98.50","1","1","1","","-1%"\n',
        "Security;AAA Equity\nStart Date;01.11.2026\n\nDate;PX_LAST\n15.12.2026;103,25\n26.11.2026;#N/A N/A\n"
        "02.11.2026;98,5\n\nSource: a vendor\n",
        "Date,Close\n2026-11-02 00:00:00-05:00,98.5\n2026-12-15 16:00:00,103.25\n",
        "Price,Close,High,Volume\nTicker,AAA,AAA,AAA\nDate,,,\n2026-11-02,98.5,1,5\n2026-12-15,103.25,1,5\n",
        "Volume,Open,Low,Close,Date\n12030415,1,1,98.5,2026-11-02\n20110101,1,1,103.25,2026-12-15\n",
        ",AAA\n2026-11-02,98.5\n2026-12-15,103.25\n",
        ",date,close\n0,20261102,98.5\n1,20261215,103.25\n",
    ],
)
def test_a_vendors_file_gives_its_closes(text):
    assert job(text).product.past_fixings == (98.5, 103.25)


def test_a_workbook_and_a_frame_serve_too():
    book = openpyxl.Workbook()
    for row in [["Closes of AAA"], ["Date", "Close"], [date(2026, 12, 15), 103.25], [date(2026, 11, 2), 98.5]]:
        book.active.append(row)
    book.save("closes.xlsx")
    series = pd.Series([98.5, 103.25], pd.to_datetime(DAYS[:2]))
    for history in (
        "closes.xlsx",
        series,
        series.to_frame("AAA"),
        series.rename_axis("Date").reset_index(name="Close"),
    ):
        assert job("", history=history).product.past_fixings == (98.5, 103.25)


@pytest.mark.parametrize(
    ("text", "history"),
    [
        (WIDE, "closes.csv"),
        (WIDE.replace("BBB", "SPOT"), "closes.csv"),
        (
            "Date,BBB,CCC,AAA\n2026-11-02,48,1,98.5\n2026-12-15,52,1,103.25\n",
            {"file": "closes.csv", "columns": ["aaa", "BBB"]},
        ),
        (WIDE, [{"file": "closes.csv", "columns": name} for name in ("AAA", "BBB")]),
        (
            "Date,Ticker,Close\n2026-11-02,A,98.5\n2026-11-02,B,48\n2026-12-15,A,103.25\n2026-12-15,B,52\n",
            "closes.csv",
        ),
    ],
)
def test_each_asset_has_its_own_closes(text, history):
    assert job(text, ASIAN | {"weights": [1, 10]}, TWO, history).product.past_fixings == (578.5, 623.25)


@pytest.mark.parametrize(
    ("text", "model", "message"),
    [
        (PLAIN.replace("12-15", "12-14"), ONE, r"no fixing at time .* \(2026-12-15\)"),
        (WIDE.replace(",52", ",#N/A"), TWO, r"no fixing of asset 1 at time .* \(2026-12-15\)"),
        (WIDE, ONE, "'AAA', 'BBB', but the model has 1 asset"),
        (PLAIN.replace("103.25", "1o3"), ONE, "row 3, column Close: '1o3' is not a price"),
        (PLAIN + "2026-11-02,97\n", ONE, "row 5.*2026-11-02 already has another close"),
        ("Date,Close\n02/11/2026,98.5\n03/11/2026,99\n", ONE, "ambiguous"),
        ("Date,Open,High\n2026-11-02,1,2\n", ONE, "no column of closes"),
        ("Date,Close\n46328,98.5\n", ONE, "no row with a date"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_with_the_cause(text, model, message):
    with pytest.raises(mc.InputError, match=message):
        job(text, ASIAN | {"underlying": "basket"}, model)


def test_a_doubtful_file_is_named():
    with pytest.warns(mc.PricingWarning, match="order of the assets"):
        job("Date,B,A\n2026-11-02,1,1\n2026-12-15,1,1\n2026-12-31,50,100\n", ASIAN | {"underlying": "basket"}, TWO)
    with pytest.warns(mc.PricingWarning, match="only adjusted closes"):
        job(PLAIN.replace("Close", "Adj Close"))
    terms = {"start": DAYS[0], "maturity": DAYS[-1], "low": 99}
    touched = job(PLAIN, {"type": "contract", "function": "one_touch", "terms": terms}).price()
    assert touched.price == pytest.approx(math.exp(-0.01)) and "43 days in a row" in touched.warnings[0]


def test_each_valuation_date_has_its_own_past():
    base = job(
        PLAIN, sweep={"valuation_date": ["2026-10-01", "2026-12-01", "2027-01-04"]}, method="mc", run={"paths": 500}
    )
    cells = Cells(pickle.loads(pickle.dumps(base)))
    assert [cells.job(at).product.past_fixings for at in range(3)] == [(), (98.5,), (98.5, 103.25)]
    assert base.sweep().price.sel(valuation_date="2027-01-04") == base.price().price
    assert mc.load_job(base.to_dict()) == base


def test_any_change_of_a_close_makes_another_sweep():
    texts = PLAIN, PLAIN.replace("98.5", "98.6"), PLAIN.replace(",101", ",102"), PLAIN.replace(",", ";")
    first, *others = (Cells(job(text, sweep={"valuation_date": ["2027-01-08"]})).fingerprint() for text in texts)
    assert [each == first for each in others] == [False, False, True]


LEFT = {"maturity": 0.2, "fixings": [0.2]}
CALL = {"option": "call", "strike": 100}
UP_AND_OUT = CALL | {"direction": "up", "knock": "out"}
NOTE = {"strike": 100, "put_barrier": 80}


@pytest.mark.parametrize(
    ("kind", "keys", "left"),
    [
        ("lookback", CALL, mc.Lookback(**CALL, **LEFT, past_extreme=103.25, watch_today=False)),
        ("barrier", UP_AND_OUT | {"barrier": 104}, mc.Barrier(**UP_AND_OUT, **LEFT, barrier=104, watch_today=False)),
        ("barrier", UP_AND_OUT | {"barrier": 103, "knock": "in"}, mc.European(**CALL, maturity=0.2)),
        (
            "barrier",
            UP_AND_OUT | {"barrier": 103, "rebate": 2},
            mc.Digital(option="call", strike=0, cash=2, maturity=0.2),
        ),
        (
            "autocall",
            NOTE | {"coupon": [1, 2, 3], "recall_barrier": [106, 104, 102]},
            mc.Autocall(**NOTE, **LEFT, coupon=3, recall_barrier=102),
        ),
    ],
)
def test_a_product_with_a_past_is_what_is_left_of_it(kind, keys, left):
    seasoned = job(PLAIN, {"type": kind, "maturity": DAYS[-1], "fixings": DAYS, **keys}).product
    assert mc.price(ONE, seasoned, "mc", paths=999).price == pytest.approx(mc.price(ONE, left, "mc", paths=999).price)


def test_a_past_without_a_file():
    tables = {"valuation_date": "2027-01-04", "model": ONE}
    given = mc.load_job(tables | {"product": ASIAN | {"past_fixings": [98.5, 103.25]}})
    assert given.product == job(PLAIN).product
    american = {"type": "american", **CALL, "maturity": DAYS[-1], "exercises": DAYS}
    assert mc.load_job(tables | {"product": american}).product.exercises == (0.2,)
    with pytest.raises(mc.InputError, match="past_fixings for the 1 past dates"):
        given.with_values({"valuation_date": "2026-12-01"})
    with pytest.raises(mc.InputError, match=r"recalled at time .* \(2026-12-15\)"):
        job(
            PLAIN,
            {"type": "autocall", "maturity": DAYS[-1], "fixings": DAYS, "coupon": 1, "recall_barrier": 103} | NOTE,
        )


def test_a_model_is_fitted_to_its_quotes_again_when_the_market_moves():
    truth = {"v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.4, "rho": -0.6}
    price = float(mc.closed_forms.heston(option="call", spot=100, strike=100, maturity=0.2, rate=0.05, **truth))
    quotes = {"maturity": [DAYS[-1]], "strike": [100], "price": [price], "option": ["call"]}
    model = {"type": "heston", "spot": 100, "rate": 0.05, "quotes": quotes} | truth
    del model["v0"]
    fitted = job(PLAIN, model=model)
    assert fitted.model.v0 == pytest.approx(0.04, rel=1e-4)
    assert fitted.with_values({"model.spot": 101}).model.v0 < 0.035 < fitted.with_values({"product.strike": 9}).model.v0
