"""What every model, product, sampler and control must do. A new kind joins by itself, and needs only an example."""

import math
import pickle

import numpy as np
import pytest
from support import ASIAN_PRICES, SEED, STANDARD, asian, assert_price
from support.example_models import MODELS

import daskmc as mc
from daskmc.contracts.base import Product
from daskmc.contracts.standard import Standard
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem
from daskmc.methods.controls.base import Control
from daskmc.methods.samplers.base import Sampler

DISCOUNT, FORWARDS = math.exp(-0.05), 100 * np.exp(0.03 * np.array([0.25, 0.5, 0.75, 1]))
CALM = mc.BlackScholes(spot=100, rate=0.05, dividend=0.02, vol=0)


def last_spot(spots):
    return spots[:, -1]


# The keys of each product, and what it is worth on CALM, whose spot follows FORWARDS.
PRODUCTS = {
    "european": ({"option": "call", "strike": 95}, DISCOUNT * (FORWARDS[3] - 95)),
    "digital": ({"option": "put", "strike": 104, "cash": 5}, DISCOUNT * 5),
    "forward": ({"strike": 110}, DISCOUNT * (FORWARDS[3] - 110)),
    "straddle": ({"strike": 110}, DISCOUNT * (110 - FORWARDS[3])),
    "call_spread": ({"low_strike": 90, "high_strike": 102}, DISCOUNT * 12),
    "asian": ({"option": "call", "strike": 95, "fixings": 4}, DISCOUNT * (FORWARDS.mean() - 95)),
    "lookback": ({"option": "call", "fixings": "continuous"}, DISCOUNT * (FORWARDS[3] - 100)),
    "barrier": (
        {"option": "put", "strike": 110, "barrier": 102, "direction": "up", "knock": "in", "fixings": "continuous"},
        DISCOUNT * (110 - FORWARDS[3]),
    ),
    "autocall": (
        {"fixings": 4, "coupon": 6, "recall_barrier": 101, "strike": 90, "put_barrier": 80},
        6 * math.exp(-0.05 * 0.5),
    ),
    "payoff": ({"function": last_spot, "fixings": 4}, DISCOUNT * FORWARDS[3]),
    "american": ({"option": "call", "strike": 95, "exercises": 4}, DISCOUNT * (FORWARDS[3] - 95)),
    "contract": (
        {"function": "tarf", "terms": {"dates": 4, "maturity": 1, "strike": 100, "target": 2}},
        math.exp(-0.05 / 4) * (FORWARDS[0] - 100) + math.exp(-0.05 / 2) * (102 - FORWARDS[0]),
    ),
}
CONTROLS = {"custom": {"function": last_spot, "mean": FORWARDS[3]}}
# The keys, in any model, that make it random.
VOLATILITIES = ("vol", "v0", "theta", "xi0", "jump_intensity", "local_vol")


def built_in(family):
    return sorted(name for name, kind in family.kinds().items() if kind.__module__.startswith("daskmc."))


def example(family, name):
    if family is mc.Model:
        return MODELS[name]
    keys = PRODUCTS[name][0] if family is Product else CONTROLS.get(name, {})
    keys = keys | {"maturity": 1} if "maturity" in family.kinds()[name].model_fields else keys
    return family.build({"type": name, **keys})


def each(family, argument):
    return pytest.mark.parametrize(argument, [example(family, name) for name in built_in(family)], ids=built_in(family))


each_model, each_product = each(mc.Model, "model"), each(Product, "product")
STANDARD_NAMES = [name for name in built_in(Product) if issubclass(Product.kinds()[name], Standard)]
each_standard = pytest.mark.parametrize("product", [example(Product, n) for n in STANDARD_NAMES], ids=STANDARD_NAMES)
each_sampler, each_control = each(Sampler, "sampler"), each(Control, "control")
KINDS = [(family, name) for family in (mc.Model, Product, Sampler, Control) for name in built_in(family)]
each_kind = pytest.mark.parametrize(("family", "name"), KINDS, ids=[f"{f.__name__}-{name}" for f, name in KINDS])


def price(model, product, method="mc", **run):
    return mc.price(model, product, method, **{"paths": 2048, "steps": 8, "seed": SEED} | run)


@each_kind
def test_it_is_immutable_and_survives_pickling_and_its_own_table(family, name):
    given = example(family, name)
    assert pickle.loads(pickle.dumps(given)).to_dict() == given.to_dict()
    assert family.build(given.as_table()) == given
    assert hash(given.replace()) == hash(given)
    for key in type(given).model_fields:
        with pytest.raises(ValueError, match="frozen"):
            setattr(given, key, 1)


@each_kind
@pytest.mark.parametrize("bad", [math.nan, math.inf, "nonsense", [[["nested"]]]], ids=repr)
def test_a_bad_value_is_refused_by_its_key(family, name, bad):
    given = example(family, name)
    for key in [*type(given).model_fields, "no_such_key"]:
        with pytest.raises(mc.InputError, match=key):
            given.replace(**{key: bad})


@each_model
def test_the_mean_spot_is_the_forward(model):
    spots = mc.simulate(model, [0.3, 1], paths=2**16, steps=16, seed=SEED).to_numpy()
    errors = spots.std(axis=0) / 2**8
    assert (errors > 0.01).all() and (errors < 0.15).all()
    assert (abs(spots.mean(axis=0) - 100 * np.exp(0.03 * np.array([0.3, 1]))) < 4.5 * errors).all()


@each_model
def test_with_no_volatility_the_spot_follows_the_forward(model):
    keys = {key: value for key, value in model.given().items() if key in VOLATILITIES}
    calm = model.replace(**{key: [0] * len(value) if isinstance(value, tuple) else 0 for key, value in keys.items()})
    assert_price(price(calm, example(Product, "asian")), PRODUCTS["asian"][1], max_stderr=1e-9, slack=1e-9)


@each_product
def test_with_no_volatility_a_product_is_worth_its_one_payment(product):
    assert_price(price(CALM, product), PRODUCTS[product.type][1], max_stderr=1e-9, slack=1e-9)


@each_model
@each_product
def test_every_model_prices_every_product_whatever_the_chunks(model, product):
    whole = price(model, product)
    cut = price(*pickle.loads(pickle.dumps((model, product))), chunk_size=700)
    assert 0 < whole.stderr < 1
    assert (cut.price, cut.stderr) == pytest.approx((whole.price, whole.stderr), rel=1e-9)


@each_standard
@pytest.mark.parametrize("underlying", ["basket", "worst_of", "best_of"])
def test_on_copies_of_one_asset_a_product_has_that_assets_price(product, underlying):
    one = price(STANDARD, product, paths=2**14)
    copies = price(STANDARD.replace(spot=[100] * 2, correlation=1), product.replace(underlying=underlying), paths=2**14)
    assert_price(copies, one.price, max_stderr=0.17, slack=2 * one.stderr)


@each_standard
def test_a_product_that_expires_today_has_no_error(product):
    result = price(STANDARD, product.replace(maturity=0))
    assert math.isfinite(result.price)
    assert (result.stderr, result.bias) == (0, 0)


@each_sampler
def test_a_sampler_finds_the_price_whatever_the_chunks(sampler):
    whole, cut = (
        price(STANDARD, asian(12), mc.MC(sampler=sampler), paths=2**15, chunk_size=size) for size in (None, 5000)
    )
    assert_price(whole, ASIAN_PRICES[12], max_stderr=0.05)
    assert (cut.price, cut.stderr) == pytest.approx((whole.price, whole.stderr), rel=1e-8)


@each_sampler
@each_control
def test_every_sampler_takes_every_control(sampler, control):
    control = control.replace(mean=100 * math.exp(0.05)) if control.type == "custom" else control
    result = price(STANDARD, asian(12), mc.MC(sampler=sampler, controls=[control]), paths=2**14)
    assert_price(result, ASIAN_PRICES[12], max_stderr=0.07)


@each_model
@each_product
def test_a_control_has_its_stated_mean_or_is_refused_with_what_works(model, product):
    problem = Problem.of(model, product, steps=16)
    integrands = []
    for name in built_in(Control):
        try:
            integrands += pickle.loads(pickle.dumps(example(Control, name).integrands(problem)))
        except mc.InputError as error:
            assert name not in ("forward", "custom") and "; use " in str(error)
    for integrand, estimate in zip(integrands, mc.MC().estimate(integrands, 2**14, Stream(SEED)), strict=True):
        assert abs(estimate.mean - integrand.mean) <= 4.5 * estimate.stderr <= 1.2
