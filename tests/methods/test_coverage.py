"""A quick version of experiments/coverage/named_methods.py."""

import math

import dask
import numpy as np
import pytest
from support import SEED, STANDARD

import daskmc as mc
from daskmc.engine.tally import Tally
from experiments.coverage.named_methods import PRODUCTS
from experiments.coverage.seeds import Coverage

SEEDS = 150
CASES = [
    ("European", mc.MC()),
    ("European", mc.MC(sampler="moment_matching")),
    ("European", mc.MC(sampler="sobol")),
    ("European", mc.StackMC()),
    ("Asian", mc.MC(sampler="antithetic", controls=["geometric"])),
    ("Asian", mc.Auto()),
    ("digital", mc.MC(sampler="stratified")),
    ("digital", mc.MC(sampler="importance")),
    ("digital", mc.Auto()),
]


def measure(name, method):
    product, truth = PRODUCTS[name]
    with dask.config.set(scheduler="synchronous"):
        results = [mc.price(STANDARD, product, method, paths=2**13, seed=SEED * SEEDS + each) for each in range(SEEDS)]
    return Coverage(
        *np.array([(r.price - truth, r.stderr, r.price - r.ci_low, r.ci_high - r.price) for r in results]).T
    )


def is_true(found):
    ratio = math.sqrt(np.square(found.errors).sum() / np.square(found.stderrs).sum())
    return not found.is_too_low(100 * len(CASES)) and abs(math.log(ratio)) < 4.5 / math.sqrt(2 * SEEDS)


@pytest.mark.parametrize(("name", "method"), CASES, ids=lambda each: getattr(each, "label", each))
def test_the_interval_holds_the_price_as_often_as_it_claims(name, method):
    found = measure(name, method)
    assert is_true(found), (found.covered, found.scatter)


def test_treating_dependent_paths_as_independent_is_caught(monkeypatch):
    by_units = Tally.of
    monkeypatch.setattr(Tally, "of", lambda values, start, unit, payoffs: by_units(values, start, 1, payoffs))
    assert not is_true(measure("European", mc.MC(sampler="moment_matching")))


def test_an_interval_that_is_too_narrow_is_caught():
    found = measure("European", mc.MC())
    assert Coverage(found.errors, found.stderrs, found.below / 2, found.above / 2).is_too_low(100 * len(CASES))


@pytest.mark.parametrize(
    "method", [mc.MC(), mc.MC(sampler="sobol"), mc.MC(sampler="stratified"), mc.StackMC()], ids=str
)
@pytest.mark.parametrize(
    ("model", "strike"),
    [(STANDARD, 210), (STANDARD, 1000), (STANDARD.replace(vol=5), 100)],
    ids=["few", "none", "heavy"],
)
def test_a_doubtful_interval_warns_and_is_never_empty(model, strike, method):
    call = mc.European(option="call", strike=strike, maturity=1)
    result = mc.price(model, call, method, paths=2**15, seed=SEED)
    assert any("error bar" in warning for warning in result.warnings) and result.stderr > 0
