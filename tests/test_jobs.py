import re
from datetime import date

import pytest
from support import ROOT
from sweep_support import job_tables

import daskmc as mc

ASIAN = ROOT / "experiments/jobs/asian.toml"


def test_the_default_method_is_auto():
    assert mc.load_job(job_tables({}, method=None)).method == mc.Auto()


def test_a_new_type_keeps_only_the_keys_that_it_has():
    job = mc.load_job(ASIAN, {"method.type": "mc", "product.type": "european"})
    assert (job.method, job.product) == (mc.MC(), mc.European(option="call", strike=100, maturity=1))
    with pytest.raises(mc.InputError, match=r"method\.folds = 3: unknown key"):
        mc.load_job(ASIAN, {"method.type": "mc", "method.folds": 3})


def test_dates_are_actual_365_from_the_valuation_date_and_move_with_it():
    values = {
        "valuation_date": date(2028, 1, 1),
        "product.maturity": "2029-01-01",
        "product.fixings": date(2028, 12, 31),
        "model.rate": [["2028-03-01", 0.03], [2, 0.04]],
    }
    job = mc.load_job(ASIAN, values)
    assert (job.product.maturity, job.product.fixings, job.model.rate.times) == (366 / 365, (1.0,), (60 / 365, 2))
    later = job.with_values({"product.strike": 90}).with_values({"valuation_date": "2028-01-02"})
    assert later.product.maturity == 1 and mc.load_job(job.to_dict()) == job


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"product.maturity": "2029-01-01"}, "needs a valuation_date"),
        ({"valuation_date": "1/2/2027"}, "must be a date, such as"),
        ({"valuation_date": "2027-01-01", "product.strike": "2028-01-01"}, "only a time can be"),
        ({"valuation_date": "2027-01-01", "run.valuation_date": "2027-01-02"}, "is given as both"),
        ({"product.strike": "__import__('os').getpid()"}, "must be a number"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(mc.InputError, match=re.escape(message)):
        mc.load_job(ASIAN, values)
