import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pytest
from support import CALL, ROOT, STANDARD
from support.sweeps import job_tables, write_job

import daskmc as mc
from daskmc.jobs.sweeps.cells import Cells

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


def test_numpy_dates_are_dates():
    days = np.array(["2027-01-01", "2027-03-15", "2028-01-01"], "datetime64[ns]")
    job = mc.load_job(ASIAN, {"valuation_date": days[0], "product.fixings": days[1:], "product.maturity": days[2]})
    assert (job.product.fixings, job.product.maturity) == ((0.2, 1), 1)
    saved = mc.load_job(job_tables({"maturity": days[1:]}, valuation_date=days[0])).sweep()
    assert saved.price.sel(maturity="2028-01-01") == mc.load_job(job_tables({})).price().price


def test_a_payoff_may_be_an_object_without_a_hash():
    @dataclass
    class Call:
        strikes: np.ndarray

        def __call__(self, spots):
            return np.maximum(spots - self.strikes, 0)[:, 0]

    functions = [Call(np.array([strike, strike])) for strike in (90, 100)]
    own = mc.sweep(STANDARD, mc.Payoff(functions[0], maturity=1), {"function": functions}, "mc", paths=500)
    np.testing.assert_allclose(own.price, mc.sweep(STANDARD, CALL, {"strike": [90, 100]}, "mc", paths=500).price)


def test_each_job_gets_the_helper_module_that_lies_beside_it(tmp_path):
    jobs = []
    for cash in (1, 2):
        (folder := tmp_path / str(cash)).mkdir()
        (folder / "terms.py").write_text(f"CASH = {cash}")
        (folder / "pays.py").write_text("import terms\ndef cash(spots): return 0 * spots[:, 0] + terms.CASH")
        jobs.append(
            mc.load_job(write_job(folder, {}, product={"type": "payoff", "function": "pays:cash", "maturity": 1}))
        )
    assert [job.price().price for job in jobs] == pytest.approx(np.exp(-0.05) * np.array([1, 2]))


def test_a_function_that_cannot_reach_workers_is_refused_before_they_start(cli, tmp_path):
    (tmp_path / "locked.py").write_text(
        "import threading\nL = threading.Lock()\ndef f(spots): return L and spots[:, 0]"
    )
    job = write_job(tmp_path, {}, product={"type": "payoff", "function": "locked:f", "maturity": 1})
    done = cli("price", job, "--cluster", "local")
    assert done.code == 2 and "cannot be sent to workers (cannot pickle" in done.err
    assert cli("price", job).code == 0


def test_an_edit_to_the_function_of_a_risk_position_makes_another_sweep(tmp_path):
    position = {"product": {"type": "payoff", "function": "held:f", "maturity": 1}}
    job, fingerprints = write_job(tmp_path, {"strike": [90]}, risk={"positions": [position]}), set()
    for cash in (1, 2):
        (tmp_path / "held.py").write_text(f"def f(spots): return spots[:, 0] + {cash}")
        fingerprints.add(Cells(mc.load_job(job)).fingerprint())
    assert len(fingerprints) == 2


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
