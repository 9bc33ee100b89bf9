import json
import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from support import CALL, SEED, STANDARD
from support.model_references import heston_call
from support.sweeps import job_tables, read, write_job

import daskmc as mc
from daskmc.engine.batch_means import BATCHES, Source, batch_sums, error_of_sum
from daskmc.jobs.sweeps import totals
from daskmc.jobs.sweeps.cells import Cells

NOTES = """
import numpy as np

def note(trade, dates, Coupon, floor=70):
    for date in dates:
        trade.pay(date, np.where(trade.spot(date) >= floor, Coupon, 0))

def call(trade, strike, maturity):
    trade.pay(maturity, np.maximum(trade.spot(maturity) - strike, 0))
"""
TARF = {"dates": 4, "maturity": 1, "strike": 98, "target": 20}
MIXED = """\
id,Product,function,Strike,dates,coupon,terms.target,fixings,maturity,low,high
call,european,,105,,,,,2,,
floating,asian,,none,,,,4,,,
tarf,Tarf,,98,4,,20,,1,,
range,,range_accrual,,0.5;1,3,,,none,90,110
note,contract,notes:note,,[0.5],2,,,,,
"""


def table(folder, text):
    (folder / "notes.py").write_text(NOTES)
    (folder / "book.csv").write_text(text)
    return folder / "book.csv"


def call_price(strike):
    d1 = (np.log(100 / strike) + 0.07) / 0.2
    return 100 * ndtr(d1) - strike * np.exp(-0.05) * ndtr(d1 - 0.2)


def test_a_book_mixes_products_and_sheets_and_each_row_is_priced_as_if_alone(tmp_path):
    job = mc.load_job(write_job(tmp_path, {}, method="auto"))
    book = job.sweep(cases=table(tmp_path, MIXED))
    products = [
        CALL.replace(strike=105, maturity=2),
        mc.Asian(option="call", maturity=1, fixings=4),
        mc.Contract("tarf", TARF),
        mc.Contract("range_accrual", {"dates": [0.5, 1], "coupon": 3, "low": 90, "high": 110}),
        job.with_values(
            {"product": {"type": "contract", "function": "notes:note", "terms": {"dates": [0.5], "Coupon": 2}}}
        ).product,
    ]
    alone = [mc.price(STANDARD, each, paths=2000, seed=SEED) for each in products]
    for name in ("price", "stderr", "method"):
        assert book[name].values.tolist() == [getattr(each, name) for each in alone]
    np.testing.assert_array_equal(book.strike, [105, np.nan, 98, np.nan, np.nan])
    assert len(book.to_pandas()) == 5


def test_terms_may_be_dates_and_schedules_and_the_day_count_is_part_of_the_job(tmp_path):
    text = "product,strike,target,dates,dates.start,dates.end,dates.every\ntarf,98,20,15.03.2027,,,\n"
    cases = table(tmp_path, f"{text}tarf,98,20,,2027-03-15,15 Sep 2027,6M\n")
    job = mc.load_job(job_tables({}, valuation_date="2027-01-04"))
    cells = Cells(job, cases)
    assert [cells.job(row).product.terms["dates"] for row in (0, 1)] == [(70 / 365,), (70 / 365, 254 / 365)]
    assert Cells(job.with_values({"day_count": "Actual/360"}), cases).fingerprint() != cells.fingerprint()


def test_a_row_takes_only_those_of_the_jobs_terms_that_its_sheet_has(tmp_path):
    job = mc.load_job(job_tables({"strike": [97]}, product=mc.Contract("tarf", TARF)))
    cells = Cells(job, table(tmp_path, "type,barrier,leverage,option\n,,2.0,\naccumulator,120,,\nforward,,,\n"))
    with pytest.raises(mc.InputError, match=r"product\.maturity: is missing"):
        cells.job(2)
    assert dict(cells.job(0).product.terms) == TARF | {"strike": 97, "leverage": 2}
    assert isinstance(cells.job(0).product.terms["leverage"], int)
    assert dict(cells.job(1).product.terms) == {"dates": 4, "maturity": 1, "strike": 97, "barrier": 120}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("function,low,target\nno_touch,90,5\ntarf,,\n", "row 2, column target: product.terms.target = 5: is no term"),
        ("function,strike,terms.strike\ntarf,90,91\n", "is given twice"),
        ("product,function\ntarf,cliquet\n", "row 2, column function: product.function = 'cliquet': is not the sheet"),
        ("function,dates\ntraf,4\n", "row 2, column function: 'traf' is no function; did you mean 'tarf'"),
        ("function,cupon\nphoenix,2\n", "column 'cupon': unknown key; did you mean 'coupon'"),
        ("strike,quantity\n90,lots\n", "row 2, column quantity: 'lots' is not a quantity"),
        ("strike,quantity,Qty\n90,1,1\n", "says the same as column quantity"),
        (
            "book,strike,quantity\nA,90,1\nA Total,,1\nB,95,1\n",
            "row 3, column book: 'A Total' looks like a row of totals",
        ),
        ("id,strike\na,none\n", "row 2, column strike: product.strike: is missing"),
    ],
)
def test_a_bad_row_is_placed_and_explained(tmp_path, text, message):
    with pytest.raises(mc.InputError, match=re.escape(message)):
        mc.load_job(job_tables({})).sweep(cases=table(tmp_path, text))


def test_show_gives_the_total_and_the_subtotals_of_prices_and_greeks(cli, tmp_path):
    cases = table(tmp_path, "id,Book,group.ccy,Qty,product,strike\na,A,EUR,10,,90\nb,B,EUR,(4),,110\nc,A,,-3,stock,\n")
    job, out = (
        write_job(tmp_path, {}, greeks={"names": ["delta"]}, method="auto", run={"paths": 8192}),
        tmp_path / "out.zarr",
    )
    cli("sweep", job, "--cases", cases, "-o", out, "--shard", "1/2")
    assert json.loads(cli("show", out, "--json").out)["total"]["value"] is None
    assert re.search(r"\ntotal +3 +-157\.\d+ ± 0\.\d+ +3\.\d+ ± ", cli("sweep", job, "--cases", cases, "-o", out).out)
    shown, saved = json.loads(cli("show", out, "--json").out), read(out)
    total, books = shown["total"], shown["subtotals"]["book"]
    truth = 10 * call_price(90) - 4 * call_price(110) - 300
    assert abs(total["value"] - truth) < 4.5 * total["stderr"] < 0.5 and total["ci_low"] < total["value"]
    assert books["B"]["stderr"] == pytest.approx(4 * saved.stderr[1].item(), rel=1e-6)
    assert books["A"]["value"] + books["B"]["value"] == pytest.approx(total["value"])
    assert shown["subtotals"]["ccy"][""]["value"] == -300
    delta, deltas = total["greeks"]["delta"], ndtr((np.log(100 / np.array([90, 110])) + 0.07) / 0.2)
    assert abs(delta["value"] - deltas @ [10, -4] + 3) < 4.5 * delta["stderr"] < 0.5
    assert "batches" not in cli("show", out, "--csv", "-").out


@pytest.mark.parametrize(
    ("method", "quantities"),
    [("mc", (1, 1)), ("mc", (1, -1)), ("stackmc", (1, -1)), ({"type": "mc", "sampler": "sobol"}, (1, -1))],
)
def test_a_totals_error_is_its_spread_over_seeds(tmp_path, method, quantities):
    cases = table(tmp_path, "strike,quantity\n100,{}\n103,{}\n".format(*quantities))
    job = mc.load_job(job_tables({"seed": list(range(SEED, SEED + 60))}, method=method))
    value, stderr, _ = totals.totals(job.sweep(cases=cases))[-1].figures["price"]
    assert (
        0.6 < np.sqrt(np.mean((value - call_price(np.array([100, 103])) @ quantities) ** 2) / np.mean(stderr**2)) < 1.45
    )


def test_an_exact_hedge_has_next_to_no_error_and_runs_on_other_seeds_add_in_squares(tmp_path):
    def error(text):
        book = mc.load_job(job_tables({})).sweep(cases=table(tmp_path, text))
        return totals.totals(book)[-1].figures["price"][1] / book.stderr.sum().item()

    assert error("product,option,quantity\n,call,1\n,put,-1\nforward,,-1\n") < 1e-5
    assert error("seed,quantity\n1,1\n2,1\n") == pytest.approx(0.5**0.5, rel=0.02)
    # The longer run has the shorter one's paths, and as many again.
    assert error("paths,quantity\n4000,1\n8000,-1\n") == pytest.approx(1 / (1 + 2**0.5), rel=0.3)
    assert error("product,option,exercises,quantity\namerican,put,2,1\namerican,put,3,-1\n") == pytest.approx(1)


HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.5, "rho": -0.7}


def call_spread(tmp_path, grid, **tables):
    job = mc.load_job(job_tables(grid, model=mc.Heston(spot=100, rate=0.05, **HESTON), **tables))
    return job.sweep(cases=table(tmp_path, "strike,quantity\n100,1\n101,-1\n"))


@pytest.mark.parametrize(
    "tables", [{"run": {"tol": 0.6}}, {"run": {"paths": 500, "steps": 2}, "greeks": {"names": ["delta"]}}]
)
def test_the_errors_of_a_hedge_on_several_grids_and_of_its_delta_are_their_spread_over_seeds(tmp_path, tables):
    book = call_spread(tmp_path, {"seed": list(range(SEED, SEED + 24))}, **tables)
    for value, stderr, _ in totals.totals(book)[-1].figures.values():
        assert 0.5 < value.std(ddof=1) / np.sqrt(np.mean(stderr**2)) < 1.6


def test_a_hedge_that_is_extrapolated_has_less_error_than_its_trades_added_up(tmp_path):
    book = call_spread(tmp_path, {}, method="auto", run={"paths": 4096})
    value, stderr, half_width = totals.totals(book)[-1].figures["price"]
    calls = [np.exp(-0.05) * heston_call(100 * np.exp(0.05), strike, 1, **HESTON) for strike in (100, 101)]
    assert abs(value - calls[0] + calls[1]) < 2 * half_width and 1.9 * stderr < half_width
    assert book.level_steps[0, 1] > 0 and 0 < stderr < 0.8 * book.stderr.sum()


@given(st.integers(0, 10**6), st.integers(1, 700), st.sampled_from([1, 2, 5, 64]))
def test_each_path_is_counted_in_the_batch_of_its_unit(start, count, unit):
    values, batches = np.random.default_rng(start).random(count), np.arange(start, start + count) // unit % BATCHES
    expected = [np.bincount(batches, weights, BATCHES) for weights in (None, values)]
    np.testing.assert_allclose(batch_sums(values[None], start, unit), expected)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=5), st.integers(0, 99))
def test_a_sums_error_scales_with_the_quantities_and_is_never_past_their_errors_added_up(weights, seed):
    random, weights = np.random.default_rng(seed), np.array(weights).round(3)
    stderrs, numbers = random.random(len(weights)), random.normal(size=(len(weights), 66)) / 8
    numbers[:, :2] = abs(numbers[:, :2])
    sources = [[Source(*random.integers(2, size=2), *each)] for each in zip(stderrs, numbers, strict=True)]
    error = error_of_sum(weights, stderrs, sources)
    assert error == pytest.approx(error_of_sum(-3 * weights, stderrs, sources) / 3)
    assert error <= abs(weights) @ stderrs * (1 + 1e-9)
    assert error_of_sum(weights[:1], stderrs[:1], sources[:1]) == pytest.approx(abs(weights[0]) * stderrs[0])


def test_a_hedge_that_no_path_tells_from_nothing_still_has_an_error(tmp_path):
    cases = table(tmp_path, "product,strike,quantity\ndigital,100,1\ndigital,100.001,-1\n")
    value, stderr, _ = totals.totals(mc.load_job(job_tables({})).sweep(cases=cases))[-1].figures["price"]
    truth = (call_price(99.9995) - 2 * call_price(100.0005) + call_price(100.0015)) / 0.001
    assert abs(value - truth) < 4.5 * stderr < 0.01


def test_new_quantities_are_taken_only_by_extending_and_cost_no_price(cli, tmp_path):
    job, out = write_job(tmp_path, {}), tmp_path / "out.zarr"
    arguments = ["sweep", job, "-o", out, "--cases", table(tmp_path, "id,strike\na,90\nb,100\n")]
    cli(*arguments)
    cases = table(tmp_path, "id,desk,strike,quantity\na,X,90,5\nb,Y,100,\n")
    assert "other rows, quantities or groups" in cli(*arguments).err
    assert "0 to price" in cli(*arguments, "--extend", "--dry-run").out
    assert "row 3: no quantity, so it counts as 1" in cli(*arguments, "--extend").err
    xr.testing.assert_identical(read(out), mc.load_job(job).sweep(cases=cases))


def test_the_risk_of_a_large_book_by_regression_is_that_by_formula(cli, tmp_path):
    def risk(product):
        rows = "".join(f"{product},{90 + at / 2},{0.5 + at / 100},{(-1) ** (at % 3) * 2}\n" for at in range(34))
        cases = table(tmp_path, f"product,strike,maturity,quantity\n{rows}stock,,,-5\n")
        return json.loads(cli("risk", job, "--cases", cases, "--json").out)

    job = write_job(tmp_path, {}, risk={"times": [0.6], "horizon": 0.1, "training_paths": 4096})
    exact, fitted = risk("european"), risk("notes:call")
    assert (exact["revaluation"], fitted["revaluation"]) == ("european by formula", "contract by regression")
    for name in ("value", "value_at_risk", "expected_shortfall"):
        error = np.hypot(exact[name]["stderr"], fitted[name]["stderr"])
        assert abs(fitted[name]["value"] - exact[name]["value"]) < 4.5 * error < 0.4 * abs(exact[name]["value"])


def test_a_table_of_positions_is_the_same_as_a_list_and_has_one_market(cli, tmp_path):
    job, cases = write_job(tmp_path, {}), table(tmp_path, "product,strike,vol,quantity\n,110,0.2,-2\nstock,,,1\n")
    listed = mc.risk(STANDARD, [(-2, CALL.replace(strike=110)), "stock"], "mc", paths=2000, seed=SEED)
    assert (
        json.loads(cli("risk", job, "--cases", cases, "--json").out)["value_at_risk"]["value"] == listed.value_at_risk
    )
    refused = cli("risk", job, "--cases", table(tmp_path, "strike,vol\n110,0.2\n100,0.3\n"))
    assert refused.code == 2 and "row 3, column vol: model.vol = 0.3: differs from the job's" in refused.err
