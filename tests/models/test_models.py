"""What every model must do."""

import json

import cloudpickle
import dask
import numpy as np
import pytest
from support import CALL, CALL_PRICE, SEED, STANDARD, asian, assert_price
from support.example_models import JUMPS, MARKET, MODELS, SKEW, SQUARE_ROOT, VARIANCE

import daskmc as mc
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem, Simulator, grid_for

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=list(MODELS))
TIMES = np.array([0.1, 0.35, 1.0])
SCHEMES = {
    f"{name}-{scheme}": MODELS[name].replace(scheme=scheme)
    for name, schemes in [
        ("heston", ["euler"]),
        ("cev", ["euler", "milstein"]),
        ("local_vol", ["euler"]),
        ("merton", ["euler", "milstein"]),
    ]
    for scheme in schemes
}
CALM = {
    "black_scholes": {"vol": 0},
    "heston": {"v0": 0, "theta": 0},
    "heston_local_vol": {"v0": 0, "theta": 0},
    "merton": {"vol": 0, "jump_intensity": 0},
    "bates": {"v0": 0, "kappa": 0, "jump_mean": 0, "jump_vol": 0},
    "cev": {"vol": 0},
    "local_vol": {"vol": 0},
    "local_stochastic_vol": {"stochastic_vol": 0},
    "rough_bergomi": {"xi0": 0},
    "mean_reverting": {"vol": [0, 0]},
}


def spots(model, times=TIMES, paths=20_000, **options):
    return mc.simulate(model, times, paths=paths, seed=SEED, **options).values


def with_two_assets(model, correlation):
    if model.type == "mean_reverting":
        model = model.replace(vol=0.3, speed=1.5, correlation=None)
    return model.replace(spot=[100, 90], dividend=[0.02, 0], correlation=correlation)


def assert_means(values, truth, most_error):
    error = values.std(axis=0) / np.sqrt(len(values))
    assert error.max() < most_error
    assert (abs(values.mean(axis=0) - truth) < 4.5 * error).all()


def test_every_built_in_model_has_an_example():
    built_in = {name for name, kind in mc.Model.kinds().items() if kind.__module__.startswith("daskmc.")}
    assert built_in == set(MODELS) == set(CALM) == {model.type for model in MODELS.values()}


@pytest.mark.parametrize("model", (MODELS | SCHEMES).values(), ids=list(MODELS | SCHEMES))
def test_the_mean_is_the_forward(model):
    assert_means(spots(model, steps=16), 100 * np.exp(0.03 * TIMES), 0.25)


@every_model
def test_two_assets_keep_their_forwards_and_take_their_correlation(model):
    model = with_two_assets(model.replace(jump_intensity=0) if model.jumps else model, -0.6)
    values = spots(model, [0.001, 1], steps=12)
    assert_means(values[:, 1], [100 * np.exp(0.03), 90 * np.exp(0.05)], 0.25)
    assert np.corrcoef(np.log(values[:, 0]).T)[0, 1] == pytest.approx(-0.6, abs=0.025)


@every_model
def test_without_volatility_the_spot_follows_its_forward(model):
    values = spots(model.replace(**CALM[model.type]), paths=8, steps=4)
    np.testing.assert_allclose(values, np.tile(100 * np.exp(0.03 * TIMES), (8, 1)), rtol=1e-8)


@every_model
def test_an_option_that_expires_now_is_worth_its_payoff(model):
    assert mc.price(model, CALL.replace(maturity=0, strike=90), method="mc", paths=8).price == pytest.approx(10)


@every_model
def test_a_path_does_not_depend_on_chunks_the_path_count_or_pickling(model):
    copy = cloudpickle.loads(cloudpickle.dumps(model))
    np.testing.assert_allclose(
        spots(copy, paths=90, steps=6, chunk_size=37), spots(model, paths=700, steps=6)[:90], 1e-12
    )


@every_model
def test_its_table_builds_it_again(model):
    table = model.as_table() if model.type == "local_stochastic_vol" else json.loads(json.dumps(model.to_dict()))
    assert mc.Model.build(table) == model


@every_model
def test_it_leaves_its_normals_alone_and_states_each_steps_variance(model):
    model = model.replace(jump_intensity=0) if model.jumps else model
    simulator = Simulator(model, grid_for(model, TIMES, 64))
    z = Stream(SEED).normals(simulator.dim, 0, 2048)
    kept, paths = z.copy(), simulator(z)
    assert (z == kept).all()
    realised = np.square(np.diff(paths.log_spot(), axis=0)).sum(axis=0).mean()
    assert paths.step_variance().sum(axis=0).mean() == pytest.approx(realised, rel=0.04)


@every_model
def test_a_shift_of_vol_moves_one_assets_vol_today_by_that_much(model):
    model = with_two_assets(model.replace(jump_intensity=0) if model.jumps else model, 0.0)
    before, after = (
        np.log(spots(each, [1e-5], steps=1)).std(axis=0)[0] for each in (model, model.shifted("vol", 0.01, 1))
    )
    np.testing.assert_allclose((after - before) / np.sqrt(1e-5), [0, 0.01], atol=3e-4)


@every_model
def test_every_number_is_checked(model):
    for key in model.given():
        for bad in (float("nan"), float("inf"), "plenty", True, []):
            with pytest.raises(mc.InputError, match=key):
                model.replace(**{key: bad})


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("black_scholes", {"spot": [100] * 5, "correlation": -0.5}, "correlation.*smallest eigenvalue is -1"),
        ("black_scholes", {"spot": [100] * 2}, "correlation: is missing"),
        ("black_scholes", {"spot": [100] * 2, "correlation": [[1, 0.2], [0.3, 1]]}, "symmetric"),
        ("black_scholes", {"spot": [100] * 2, "vol": [0.1] * 3, "correlation": 0}, "vol.*3 values, but spot has 2"),
        ("black_scholes", {"spot": [100] * 1001, "correlation": 0}, "1,000 assets"),
        ("black_scholes", {"rate": 1e3}, "model.rate = 1000.*limit"),
        ("black_scholes", {"dividend": -1e3}, "model.dividend = -1000.*limit"),
        ("heston", {"rho": 1.01}, "rho = 1.01"),
        ("merton", {"jump_intensity": 1e9}, "jump_intensity.*limit"),
        ("cev", {"beta": 3, "vol": 5e-5}, "beta.*no martingale"),
        ("local_vol", {"vol": SKEW | {"spots": [60, 50, 160]}}, "vol.spots.*50 follows 60"),
        ("local_vol", {"vol": SKEW | {"times": [0]}}, "vol.values.*row for each"),
        ("local_vol", {"vol": lambda spots: 0.2}, "model.vol: must take a time and an array"),
        ("local_vol", {"vol": "parametrik"}, "did you mean 'parametric'"),
        ("local_stochastic_vol", {"drift": lambda t, v: v[:1]}, "model.drift.*shape"),
        ("local_stochastic_vol", {"v0": -1}, "v0.*floor"),
        ("rough_bergomi", {"hurst": 0}, "hurst = 0"),
        ("rough_bergomi", {"xi0": lambda t: 0.04 - t}, "model.xi0.*at least 0"),
        ("mean_reverting", {"speed": 1}, "speed.*2 factors"),
        ("mean_reverting", {"correlation": None}, "correlation.*2 factors"),
        ("mean_reverting", {"vol": [0.1] * 65}, "at most 64"),
    ],
)
def test_bad_input_is_refused_by_name(name, changes, message):
    with pytest.raises(mc.InputError, match=message):
        mc.simulate(MODELS[name].replace(**changes), [1], paths=2)


def test_too_many_normals_are_refused():
    with pytest.raises(mc.InputError, match="normals per path"):
        mc.simulate(MODELS["heston"].replace(spot=[100] * 100, correlation=0), [1], paths=2, steps=100_000)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (mc.Merton(**MARKET, vol=20, **JUMPS), "vol = 20 looks like a percentage"),
        (mc.Heston(**MARKET | {"rate": 5}, **VARIANCE), "rate = 5 looks like a percentage"),
        (mc.CEV(**MARKET, vol=0.2, beta=0.5), "lognormal vol of 2%"),
        (MODELS["rough_bergomi"].replace(rho=0.5), "no martingale"),
    ],
)
def test_doubtful_input_draws_a_warning(model, message):
    with pytest.warns(mc.PricingWarning, match=message):
        mc.simulate(model, [1], paths=2)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (mc.LocalVol(**MARKET, vol=lambda t, s: np.where(s > 110, np.nan, 0.2)), "returned nan at time .* and spot"),
        (mc.LocalVol(**MARKET, vol=lambda t, s: 0.2 - t), "returned -0.0.*at least 0"),
        (mc.LocalStochasticVol(**MARKET, **SQUARE_ROOT | {"floor": None, "diffusion": 1}), "nan.*set floor = 0"),
        (mc.LocalStochasticVol(**MARKET, **SQUARE_ROOT | {"stochastic_vol": lambda t, v: 1e200}), "overflowed"),
    ],
)
def test_a_coefficient_that_goes_wrong_on_a_path_stops_the_run(model, message):
    with pytest.raises(mc.RunError, match=message):
        mc.price(model, CALL, method="mc", paths=500, seed=SEED)


class Own(mc.Model):
    vol: float
    keeps_asset_axis: bool = True

    def stepper(self, grid):
        def step(z):
            brownian = np.cumsum(np.sqrt(grid.dt)[:, None, None] * self.by_step(z, grid), axis=0)
            centres = self.log_forward(grid.times)[:, :, None] - 0.5 * self.vol**2 * grid.times[:, None, None]
            logs = centres + self.vol * np.insert(brownian, 0, 0, axis=0)
            return mc.Paths(log_spot=logs if self.keeps_asset_axis else logs[:, 0])

        return step


def test_a_users_model_prices_on_workers_that_cannot_import_it(two_processes):
    with dask.config.set(scheduler=two_processes):
        assert_price(
            mc.price(Own(spot=100, rate=0.05, vol=0.2), CALL, method="mc", steps=2, seed=SEED), CALL_PRICE, 0.05
        )


def test_a_users_model_that_returns_the_wrong_shape_stops_the_run():
    with pytest.raises(mc.RunError, match=r"Own returned paths of shape .*\(time, asset, path\)"):
        mc.price(Own(spot=100, rate=0.05, vol=0.2, keeps_asset_axis=False), CALL, method="mc", paths=64)


@pytest.mark.parametrize("stretch", [1, 30])
def test_an_average_of_short_steps_is_that_of_the_stored_paths(stretch):
    simulator = Problem.of(STANDARD, asian(365)).simulator
    z, weights = stretch * Stream(SEED).normals(365, 0, 50), np.linspace(0, 1, 366)
    spots = simulator(z).spot()[:, 0]
    paths = simulator(z)
    read = [paths.weighted_sums(weights[None, :, None])[0], np.exp(paths.last()[0])]
    np.testing.assert_allclose(read, [weights @ spots, spots[-1]], rtol=1e-12)
