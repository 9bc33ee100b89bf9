"""Jobs that stand on quotes, and the command that fits them."""

import json

import pandas as pd
import pytest
from support import smiles

import daskmc as mc
from daskmc.pricing.calibration.origins import fit_behind
from daskmc.pricing.calibration.surface import SurfaceFitter


@pytest.fixture
def job(tmp_path):
    pd.DataFrame(smiles.ssvi((0.25, 1))).to_csv(tmp_path / "quotes.csv", index=False)
    (tmp_path / "job.toml").write_text(
        'valuation_date = 2027-01-04\n[model]\ntype = "local_vol"\nquotes = "quotes.csv"\nspot = 100\n'
        'rate = [[2028-01-04, 0.03]]\n[product]\ntype = "european"\noption = "put"\nstrike = 95\n'
        'maturity = 2027-10-04\n[method]\ntype = "mc"\n[run]\npaths = 2000\n[sweep]\n"product.strike" = [90, 100]\n'
    )
    return tmp_path / "job.toml"


@pytest.mark.parametrize("name", ["fitted.toml", "fitted.json"])
def test_the_command_saves_a_job_that_prices_the_same_without_its_quotes(cli, job, name):
    done = cli("calibrate", job, "-o", job.with_name(name), "--plot", job.with_name("fit.png"))
    assert done.code == 0 and "local_vol, fitted to 10 quotes" in done.out and "worst error" in done.out
    assert job.with_name("fit.png").read_bytes().startswith(b"\x89PNG")
    before = mc.load_job(job)
    job.with_name("quotes.csv").unlink()
    after = mc.load_job(job.with_name(name))
    assert after == before and after.price().price == before.price().price
    assert "2028-01-04" in job.with_name(name).read_text()


def test_the_command_prints_json_and_needs_no_product(cli, job):
    job.write_text(job.read_text().partition("[product]")[0])
    done = cli("calibrate", job, "--json", "--set", "model.type=heston", "--set", "model.kappa=2")
    found = json.loads(done.out)
    wanted = mc.calibrate("heston", job.with_name("quotes.csv"), spot=100, rate=0.03, kappa=2)
    assert found["errors"] == pytest.approx(wanted.errors, abs=1e-7) and found["quotes"][0]["place"] == "row 2"
    assert mc.Model.build(found["model"]).xi == pytest.approx(wanted.model.xi, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "job.toml"], "would lose its quotes"),
        (["-o", "x.csv"], "--output"),
        (["--set", "model.spot=-1"], "model.spot"),
    ],
)
def test_the_command_refuses_bad_arguments(cli, job, monkeypatch, arguments, message):
    monkeypatch.chdir(job.parent)
    done = cli("calibrate", job, *arguments)
    assert done.code == 2 and message in done.err


def test_a_sweep_fits_once_for_each_market_and_again_when_the_file_changes(job, monkeypatch):
    spots, fit = [], SurfaceFitter.fit
    monkeypatch.setattr(
        SurfaceFitter, "fit", lambda self, model, *rest: spots.append(model.spot) or fit(self, model, *rest)
    )
    swept = mc.load_job(
        job, {"model.spot": 98.5, "sweep.model.spot": [98.5, 101.5], "sweep.model.scheme": ["euler", "milstein"]}
    )
    prices = swept.sweep()["price"].sel(scheme="milstein", strike=90)
    assert spots == [98.5, 101.5]
    alone = mc.load_job(job, {"model.spot": 101.5, "product.strike": 90})
    assert prices.sel(spot=101.5) == pytest.approx(alone.price().price) and fit_behind(alone.model).rmse < 1e-4
    pd.DataFrame(smiles.ssvi((0.25, 1), vol=0.3)).to_csv(job.with_name("quotes.csv"), index=False)
    assert mc.load_job(job, {"model.spot": 101.5}).model != alone.model and len(spots) == 3


def test_a_sweep_of_more_markets_than_the_process_remembers_fits_each_once(job, monkeypatch):
    spots, fit = [], SurfaceFitter.fit
    monkeypatch.setattr("daskmc.jobs.fitted_models._MOST_REMEMBERED", 0)
    monkeypatch.setattr(
        SurfaceFitter, "fit", lambda self, model, *rest: spots.append(model.spot) or fit(self, model, *rest)
    )
    mc.load_job(job, {"sweep.model.spot": [98.25, 101.25]}).sweep()
    assert (spots.count(98.25), spots.count(101.25)) == (1, 1)


def test_a_sweep_can_compare_fitted_models(job):
    found = mc.load_job(job, {"sweep.model.type": ["local_vol", "heston"], "run.paths": 2**14}).sweep()
    assert found["done"].all() and (abs(found["price"].diff("type")) < 0.4).all()
