import json

import pytest
from support import CALL, HESTON, ROOT, STANDARD, asian

import daskmc as mc
from daskmc.pricing.greeks.api import column_names, columns

FIVE = ("delta", "gamma", "vega", "rho", "theta")
DIGITAL = mc.Digital(option="call", strike=110, maturity=1)


@pytest.mark.parametrize(
    ("model", "product", "settings", "message"),
    [
        (STANDARD, CALL, {"names": ["detla"]}, "greeks.names.*did you mean 'delta'"),
        (STANDARD, CALL, {"names": []}, "greeks.names.*must not be empty"),
        (STANDARD, CALL, {"parameters": ["vool"]}, "greeks.parameters.*did you mean 'vol'"),
        (STANDARD, CALL, {"parameters": ["scheme"]}, "scheme cannot move"),
        (STANDARD, CALL, {"bump": 0}, "greeks.bump = 0"),
        (STANDARD, CALL, {"method": "mlmc"}, "use auto, mc or stackmc"),
        (STANDARD, DIGITAL, {"estimator": "pathwise"}, "would miss the jumps"),
        (HESTON, CALL, {"estimator": "likelihood_ratio"}, "needs exact lognormal"),
        (STANDARD, asian("continuous"), {"names": "decay"}, "use theta"),
        (STANDARD.replace(spot=[100] * 330, correlation=0), CALL.replace(underlying="basket"), {}, "the limit is"),
    ],
)
def test_bad_input_is_refused(model, product, settings, message):
    with pytest.raises(mc.InputError, match=message):
        mc.greeks(model, product, **settings)


def test_a_sweeps_columns_are_the_greeks():
    model, product = STANDARD.replace(spot=[100, 90], correlation=0.5), CALL.replace(underlying="basket")
    table = {"names": ["delta", "rho"], "parameters": ["correlation"]}
    job = mc.load_job({"model": model, "product": product, "method": "mc", "run": {"paths": 999}, "greeks": table})
    alone, stored = mc.greeks(model, product, "mc", paths=999, **table), columns(job)[0]
    assert list(stored) == column_names(job)
    assert list(stored)[::2] == ["delta_0", "delta_1", "rho", "d_correlation"]
    assert (stored["delta_1"], stored["rho_stderr"]) == (alone.delta.value[1], alone.rho.stderr)


def test_the_command(cli):
    job = ROOT / "experiments/jobs/greeks.toml"
    small = ["--set", "run.paths=4000", "--set", "run.steps=8", "--set", "method.type=mc"]
    printed = json.loads(cli("greeks", job, "--json", *small).out)
    assert list(printed) == [*FIVE, "model.kappa", "model.xi"]
    assert abs(printed["delta"]["value"] - 0.666) < 4.5 * printed["delta"]["stderr"] < 0.05
    assert "model.kappa" in cli("greeks", job, *small).out
    refused = cli("greeks", job, "--set", "greeks.estimater=pathwise")
    assert (refused.code, refused.out) == (2, "")
    assert "did you mean 'estimator'" in refused.err
