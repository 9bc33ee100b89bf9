"""Schedules, calendars and day counts."""

import pickle
from datetime import date

import pytest

import daskmc as mc
from daskmc.market import dates
from daskmc.market.schedules import Schedule

MODEL = {"type": "black_scholes", "spot": 100, "rate": 0.05, "vol": 0.2}
ASIAN = {"type": "asian", "option": "call", "strike": 100, "maturity": "2028-01-04"}


def job(product, **tables):
    return mc.load_job({"valuation_date": "2027-01-04", "model": MODEL, "product": product} | tables)


@pytest.mark.parametrize(
    ("start", "end", "keys", "days"),
    [
        ("2027-01-31", "2027-05-15", {"every": "1M"}, "01-31 02-28 03-31 04-30 05-15"),
        ("2027-02-28", "2027-05-31", {"every": "1m", "end_of_month": True}, "02-28 03-31 04-30 05-31"),
        ("2027-01-31", "2027-05-31", {"every": "2M", "calendar": "NYSE"}, "02-01 03-31 06-01"),
        (
            "2027-01-31",
            "2027-05-31",
            {"every": "2M", "calendar": "xnys", "roll": "Modified Following"},
            "01-29 03-31 05-28",
        ),
        ("2027-03-19", "2027-04-02", {"every": "1W", "calendar": "TARGET"}, "03-19 03-30 04-02"),
        ("2027-03-19", "2027-04-02", {"every": "1W", "calendar": "TARGET", "roll": "preceding"}, "03-19 03-25 04-02"),
        ("2027-03-25", "2027-03-31", {"every": "1D", "calendar": "NYSE"}, "03-25 03-29 03-30 03-31"),
        ("2027-03-25", "2027-03-31", {"every": "1B", "calendar": ["NYSE", "TARGET"]}, "03-25 03-30 03-31"),
        ("2027-03-25", "2027-03-31", {"every": "2B"}, "03-25 03-29 03-31"),
        ("2027-08-30", "2027-08-30", {"every": "1Y", "calendar": "GB-ENG"}, "08-31"),
    ],
)
def test_a_schedule_has_the_days_of_a_diary(start, end, keys, days):
    assert [f"{day:%m-%d}" for day in Schedule(start=start, end=end, **keys).dates()] == days.split()


# The first is ISDA's own example.
@pytest.mark.parametrize(
    ("day_count", "start", "end", "years"),
    [
        ("Actual/Actual", "2003-11-01", "2004-05-01", 61 / 365 + 121 / 366),
        ("ACT/360", "2027-01-04", "2028-01-04", 365 / 360),
        ("act/365f", "2028-01-04", "2029-01-04", 366 / 365),
        ("30/360", "2027-01-31", "2027-03-31", 60 / 360),
        ("30/360", "2027-01-15", "2027-03-31", 76 / 360),
    ],
)
def test_a_day_count_gives_the_years(day_count, start, end, years):
    found = job(ASIAN | {"maturity": end, "fixings": 1}, valuation_date=start, day_count=day_count)
    for each in (found, found.with_values({"product.strike": 90}), mc.load_job(found.to_dict())):
        assert each.product.maturity == pytest.approx(years, rel=1e-14) and each.day_count == found.day_count
    today = pickle.loads(pickle.dumps(dates.ValuationDate.of(found.valuation_date, found.day_count)))
    assert dates.years_to(date.fromisoformat(end), today) == found.product.maturity


def test_any_time_may_be_a_date_and_moves_with_today():
    model = MODEL | {
        "cash_dividends": [["2027-01-05", 1], [date(2027, 3, 18), 2]],
        "quanto": {"rate": [["2028-01-04", 0.01]], "vol": 0.1, "correlation": 0},
    }
    product = ASIAN | {"payment": "2028-01-06", "fixings": {"start": "2027-10-23", "end": "2028-01-04", "every": "73D"}}
    position = {"product": {"type": "forward", "maturity": "2027-03-18"}}
    found = job(product, model=model, risk={"horizon": "2027-01-14", "times": ["2027-03-18"], "positions": [position]})
    assert found.model.to_dict()["cash_dividends"] == [[1 / 365, 1], [0.2, 2]] and found.model.quanto.rate.times == (1,)
    assert (found.product.payment, found.product.fixings) == (367 / 365, (0.8, 1))
    assert found.tables["risk"] == {
        "horizon": 10 / 365,
        "times": [0.2],
        "positions": [{"product": {"type": "forward", "maturity": 0.2}}],
    }
    later = found.with_values({"valuation_date": "2027-01-06"})
    assert later.model.ex_dates(1).tolist() == [71 / 365] and later.tables["risk"]["horizon"] == 8 / 365


def test_a_contracts_terms_may_be_dates_and_schedules():
    quarters = {"start": "2026-10-23", "end": "2027-05-30", "every": "73D"}
    history = [["2026-10-23", 97], ["2026-08-11", 95], ["2027-02-01", 99]]
    product = {"type": "contract", "function": "cliquet", "terms": {"dates": quarters, "start": "2026-08-11"}}
    in_years = mc.Contract("cliquet", {"dates": [-0.2, 0, 0.2, 0.4], "start": -0.4}, [[-0.4, 95], [-0.2, 97]])
    assert job(product | {"history": history}).product == in_years


def test_days_that_30_360_merges_keep_their_own_fixings():
    history = [["2026-12-30", 90], ["2026-12-31", 91], ["2027-01-01", 92]]
    found = job(ASIAN | {"fixings": ["2026-12-31", "2028-01-04"], "history": history}, day_count="30/360")
    assert found.product.past_fixings == (91,)


@pytest.mark.parametrize(
    ("fixings", "tables", "message"),
    [
        ({"every": "3Q"}, {}, r"fixings\.every = '3Q'"),
        ({"calendar": "TARGTE"}, {}, r"fixings\.calendar.*did you mean 'TARGET'"),
        ({"roll": "folowing"}, {}, r"fixings\.roll.*did you mean 'following'"),
        ({"end": "2027-01-05"}, {}, r"fixings\.end.*before the start"),
        ({"end": "2028-02-01"}, {}, r"\(2028-02-01\) is after the maturity"),
        ({"end": "2200-01-01", "calendar": "TARGET"}, {}, "known only from"),
        ({"start": "2026-12-01"}, {}, r"\(2026-12-01\) is before the valuation_date; give history"),
        ({"every": "1D"}, {"day_count": "30/360"}, "2027-03-31 and 2027-04-01 are one time"),
        ({}, {"day_count": "30E/360"}, "day_count = '30E/360': unknown"),
    ],
)
def test_a_bad_schedule_is_refused_by_its_key(fixings, tables, message):
    with pytest.raises(mc.InputError, match=message):
        job(ASIAN | {"fixings": {"start": "2027-02-01", "end": "2028-01-04", "every": "1M"} | fixings}, **tables)
