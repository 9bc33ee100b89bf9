"""Every reference case without early exercise, by simulation with no control and, where there is one, by formula."""

import pytest
from support import REFERENCES, SEED, assert_price

import daskmc as mc
from daskmc import closed_forms

CASES = {name: case for name, case in REFERENCES.items() if case["product"]["type"] != "american"}
PRICED = [name for name, case in CASES.items() if "price" in case]
REFUSED = [name for name, case in CASES.items() if "refused" in case]

# The steps of each case whose price depends on them.
STEPS = {
    "asian-continuous": 64,
    "asian-geometric-call-continuous": 64,
    "heston-broadie-kaya-1": 64,
    "heston-broadie-kaya-2": 80,
    "heston-andersen-1": 160,
    "heston-andersen-2": 120,
    "heston-andersen-3": 80,
    "heston-asian-geometric-continuous": 96,
    "heston-asian-geometric-12": 48,
    "heston-barrier": 128,
    "heston-no-vol-of-vol": 32,
    "bates": 80,
}
RARELY_PAID = ("deep-otm", "half-spot", "50-k150")


def as_put(case):
    """Andersen's calls have tails too heavy for an error bar. With no rates, parity gives the put's price."""
    strike = case["product"]["strike"]
    return case | {"product": case["product"] | {"option": "put"}, "price": case["price"] - 100 + strike}


def has_formula(case):
    model, product = case["model"], case["product"]
    if model["type"] == "cev" or isinstance(model["spot"], list):
        return False
    if product["type"] in ("barrier", "lookback"):
        return model["type"] == "black_scholes" and product["fixings"] == "continuous"
    return product["type"] != "asian" or product.get("average") == "geometric"


@pytest.mark.parametrize("name", PRICED)
def test_simulation_finds_the_reference_price(name):
    case = as_put(CASES[name]) if "andersen" in name else CASES[name]
    steps = next((count for start, count in STEPS.items() if name.startswith(start)), None)
    sampler = "importance" if name.endswith(RARELY_PAID) else "sobol"
    run = {"paths": 3 * 2**15, "seed": SEED, "steps": steps}
    job = {"model": case["model"], "product": case["product"], "method": {"type": "mc", "sampler": sampler}, "run": run}
    result = mc.load_job(job).price()
    assert result.bias == 0 or result.steps == steps
    assert_price(result, case["price"], max_stderr=0.01 * case["price"], slack=case["tol"])


@pytest.mark.parametrize("name", REFUSED)
def test_bad_input_is_refused_by_name(name):
    case = CASES[name]
    with pytest.raises(mc.InputError, match=case["refused"]):
        mc.load_job({"model": case["model"], "product": case["product"]}).price()


@pytest.mark.parametrize("name", PRICED)
def test_a_formula_gives_the_reference_price_or_says_that_there_is_none(name):
    case = CASES[name]
    if has_formula(case):
        assert closed_forms.price(case["model"], case["product"]) == pytest.approx(case["price"], abs=2 * case["tol"])
    else:
        with pytest.raises(mc.InputError, match="no closed form"):
            closed_forms.price(case["model"], case["product"])
