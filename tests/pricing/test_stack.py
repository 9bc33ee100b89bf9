import json
import math

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from support import ASIAN_PRICES, SEED, assert_price

import daskmc as mc
from daskmc.pricing.stacking import api
from daskmc.pricing.stacking.inspection import Inspection


def asian_payoff(z):
    steps = z.shape[1]
    spots = 100 * np.exp(np.cumsum(0.03 / steps + 0.2 * z / math.sqrt(steps), axis=1))
    return math.exp(-0.05) * np.maximum(spots.mean(axis=1) - 100, 0)


def draws(paths, dim):
    return np.random.default_rng(SEED).normal(size=(paths, dim))


@pytest.mark.parametrize(
    ("fit", "ci_ratio"),
    [("ridge", 40), ("piecewise_linear", 17), ("polynomial", 6), (mc.ReluNet(units=16, iterations=20), 20)],
    ids=str,
)
def test_a_users_own_asian(fit, ci_ratio):
    z = draws(10_000, 12)
    result = mc.stack(z, asian_payoff(z), fit, folds=3)
    assert_price(result, ASIAN_PRICES[12], 0.09 / ci_ratio)
    assert result.variance_ratio == pytest.approx(asian_payoff(z).var(ddof=1) / 10_000 / result.stderr**2)


def test_dask_arrays_give_the_same_answer_however_chunked(monkeypatch):
    monkeypatch.setattr(api, "_NUMBERS_PER_PIECE", 3000)
    z = da.random.default_rng(SEED).normal(size=(5000, 3, 4), chunks=(700, 2, 4))
    values = z.rechunk({1: -1}).reshape(5000, 12).map_blocks(asian_payoff, drop_axis=1, dtype=float)
    lazy = mc.stack(z, xr.DataArray(values))
    assert_price(lazy, ASIAN_PRICES[12], 0.004)
    assert lazy.price == mc.stack(z.compute(), values.compute()).price


def test_a_fit_never_prices_its_own_paths():
    # A fit that saw the paths it is applied to would seem to explain much of this noise.
    rng = np.random.default_rng(SEED)
    with pytest.warns(mc.PricingWarning, match="plain Monte Carlo"):
        result = mc.stack(rng.normal(size=(1000, 200)), noise := rng.normal(size=1000))
    assert result.price == pytest.approx(noise.mean()) and result.method == "mc"


FAULTS = {
    "uniform": (lambda z: (z > 0) * 1.0, "has mean"),
    "scaled by the step": (lambda z: 0.9 * z, "standard deviation 0.[89]"),
    "coin flips": (np.sign, "on .* of the paths"),
    "correlated": (lambda z: 0.97 * z + 0.243 * z[:, ::-1], "have a correlation"),
    "antithetic pairs": (lambda z: np.stack([z, -z], 1).reshape(-1, 4), "successive rows"),
    "antithetic halves": (lambda z: np.vstack([z, -z]), "mirror"),
    "one seed twice": (lambda z: np.vstack([z, z[:2000]]), "rows repeat"),
    "moment-matched": (lambda z: (z - z.mean(axis=0)) / z.std(axis=0), "too evenly spread"),
    "Latin hypercube": (lambda z: ndtri((z.argsort(axis=0) + 0.3) / len(z)), "too evenly spread"),
    "sorted": (lambda z: z[z[:, 0].argsort()], "on paths 4,000 to 7,999"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_other_draws_are_refused(fault):
    spoil, message = FAULTS[fault]
    z = spoil(draws(8000, 4))
    with pytest.raises(mc.InputError, match=f"normals: are not independent standard normals.*{message}"):
        mc.stack(z, asian_payoff(z), "piecewise_linear")


def common_factor(z, correlation):
    shared = np.random.default_rng([SEED, 1]).normal(size=(len(z), 1))
    return math.sqrt(1 - correlation) * z + math.sqrt(correlation) * shared


# None of these stands out in any one column, or pair of columns, of 20,000 rows.
SLIGHT_FAULTS = {
    "scale 1% high": lambda z: 1.01 * z,
    "scale 1% low": lambda z: 0.99 * z,
    "mean": lambda z: z + 0.01,
    "common factor": lambda z: common_factor(z, 0.003),
    "neighbours": lambda z: (z - 0.01 * np.roll(z, 1, axis=1)) / math.hypot(1, 0.01),
}


@pytest.mark.parametrize("fault", SLIGHT_FAULTS)
def test_a_slight_fault_that_the_columns_share_is_refused(fault):
    z = draws(20_000, 50)
    with pytest.raises(mc.InputError, match="normals: are not independent standard normals"):
        mc.stack(SLIGHT_FAULTS[fault](z), asian_payoff(z), "piecewise_linear")


def test_a_fault_along_the_payoffs_own_direction_is_refused():
    z, weights = draws(20_000, 50), np.resize([1, 1, -1, -1], 50) / math.sqrt(50)
    with pytest.raises(mc.InputError, match="the combination of columns that the values follow"):
        mc.stack(z + 0.06 * np.outer(z @ weights, weights), np.maximum(z @ weights, 0), "piecewise_linear")


def test_doubtful_normals_give_the_plain_mean_and_a_warning():
    z = draws(20_000, 12)
    values = asian_payoff(z)
    # Four standard errors of the scale: too many to trust, and too few to refuse.
    scaled = z * (1 + 4 / math.sqrt(2 * z.size)) / math.sqrt(np.square(z).mean())
    with pytest.warns(mc.PricingWarning, match="may not be standard ones, since taken together.*1.005"):
        result = mc.stack(scaled, values, "piecewise_linear")
    assert_price(result, ASIAN_PRICES[12], 0.07)
    assert (result.price, result.stderr) == pytest.approx((values.mean(), values.std(ddof=1) / math.sqrt(20_000)))
    assert result.method == "mc" and "assumes" not in str(result)


def test_the_result_says_what_it_assumes_and_gives_the_mean_that_does_not():
    z = draws(2000, 2)
    result = mc.stack(z, values := asian_payoff(z), "piecewise_linear")
    assert not result.warnings and "assumes exactly standard normals; the plain mean" in str(result)
    plain = {"plain_mean": values.mean(), "plain_stderr": values.std(ddof=1) / math.sqrt(2000)}
    assert result.to_dict()["details"] == pytest.approx(plain)


@pytest.mark.parametrize("shape", [(20, 1), (30, 3), (200, 12)])
def test_sound_draws_show_a_fault_no_more_often_than_is_stated(shape):
    rng = np.random.default_rng(SEED)
    found = sum(bool(Inspection.of(rng.normal(size=shape)).fault(None, 0.1)) for _ in range(500))
    assert 8 < found < 75


@given(st.integers(2, 3000), st.integers(1, 40), st.integers(2, 17), st.integers(0, 999))
def test_sound_draws_are_accepted(paths, dim, decimals, seed):
    z = np.random.default_rng([SEED, seed]).normal(size=(paths, dim)).round(decimals)
    inspection = Inspection.of(z[: paths // 2]) + Inspection.of(z[paths // 2 :])
    inspection.check()
    assert inspection.count == paths and inspection.sums[:-2] == pytest.approx(z.sum(axis=0))


@pytest.mark.parametrize(
    ("normals", "values", "options", "message"),
    [
        (draws(3, 50), np.ones(50), {}, "transpose them"),
        (draws(50, 2), np.ones((50, 2)), {}, "values: must have one number for each path"),
        (draws(50, 2), np.append(np.ones(49), np.nan), {}, "path 49 has nan"),
        (draws(50, 2), ["a"] * 50, {}, "values: must be an array of real numbers"),
        ([[1, 2], [3]], [1, 2], {}, "rows of equal length"),
        (draws(1, 2), [1], {}, "at least 2 paths"),
        (draws(50, 2), np.ones(50), {"fit": "hedge"}, "fit: hedge needs a model's paths"),
        (draws(50, 2), np.ones(50), {"fit": "projection"}, "use projection_net"),
        (draws(50, 2), np.ones(50), {"folds": 1}, "folds = 1"),
    ],
)
def test_bad_input_is_refused(normals, values, options, message):
    with pytest.raises(mc.InputError, match=message):
        mc.stack(normals, values, **options)


def write_table(path, z, values):
    rows = np.column_stack([np.arange(len(z)), values, z])
    np.savetxt(path, rows, delimiter=",", header="path,Payoff,z1,z2", comments="")


WRITERS = {
    "named.csv": write_table,
    "bare.txt": lambda path, z, values: np.savetxt(path, np.column_stack([z, values]), delimiter="\t"),
    "matrix.npy": lambda path, z, values: np.save(path, np.column_stack([z, values])),
    "arrays.npz": lambda path, z, values: np.savez(path, normals=z, values=values),
    "matrix.zarr": lambda path, z, values: zarr.save_array(path, np.column_stack([z, values])),
    "dataset.zarr": lambda path, z, values: xr.Dataset(
        {"normals": (("path", "step"), z), "payoff": ("path", values)}, {"path": np.arange(len(z))}
    ).to_zarr(path, zarr_format=2),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_command_reads_each_format(cli, tmp_path, name):
    z = draws(600, 2)
    WRITERS[name](tmp_path / name, z, asian_payoff(z))
    skip = ["--skip", "path"] if name == "named.csv" else []
    ran = cli("stack", tmp_path / name, "--json", "--fit", "polynomial", "--set", "fit.degree=3", *skip)
    assert ran.code == 0, ran.err
    assert json.loads(ran.out)["price"] == pytest.approx(mc.stack(z, asian_payoff(z), mc.Polynomial(degree=3)).price)


def test_the_command_says_what_is_wrong(cli, tmp_path):
    z = draws(600, 2)
    write_table(table := tmp_path / "doubled.csv", z * [1, 2], asian_payoff(z))
    np.save(pickled := tmp_path / "pickled.npy", np.array([{}, {}]))
    np.save(flat := tmp_path / "flat.npy", z[:, 0])
    np.savez(unnamed := tmp_path / "unnamed.npz", z, z)
    (remarks := tmp_path / "remarks.csv").write_text("z,note,value\n0.5,a,1\n-0.3,b,0\n")
    for arguments, message in [
        ([remarks], "leave it out with --skip note"),
        ([table], "leave it out with --skip path"),
        ([table, "--skip", "path"], "column z2 has mean"),
        ([table, "--values", "payof"], "did you mean 'Payoff'"),
        ([table, "--set", "fold=3"], "did you mean 'folds'"),
        ([pickled], "is not a whole NumPy file of numbers"),
        ([flat], "has the shape (600,)"),
        ([unnamed], "must have arrays named normals and values"),
        ([tmp_path], "not a zarr store"),
        ([tmp_path / "absent.npy"], "absent.npy"),
    ]:
        ran = cli("stack", *arguments)
        assert (ran.code, ran.out) == (2, "") and message in ran.err, ran.err


@pytest.mark.parametrize(
    ("method", "stderr"), [("auto", 0.002), ("mc", 0.02), (mc.StackMC(fit="ridge"), 0.001)], ids=str
)
def test_integrate_a_lognormal(method, stderr):
    result = mc.integrate(lambda z: np.exp(z.sum(axis=1) / 3), 9, method, paths=2**14, seed=SEED)
    assert_price(result, math.exp(0.5), stderr)
    assert "step" not in str(result)


@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-4), ("mc", 2e-3)])
def test_integrate_to_a_tolerance(method, tol):
    result = mc.integrate(lambda z: np.cos(z[:, 0] + z[:, 1]), 2, method, tol=tol, seed=SEED)
    assert_price(result, math.exp(-1), tol / 1.96)


def test_integrate_says_when_the_cap_came_first():
    with pytest.warns(mc.PricingWarning, match="cap of 1,000 paths came before tol"):
        mc.integrate(lambda z: z[:, 0], 1, "mc", tol=1e-9, paths=1000)


def test_a_function_may_write_on_its_argument():
    def doubled_square(z):
        z *= 2
        return z[:, 0] ** 2

    assert_price(mc.integrate(doubled_square, 1, mc.StackMC(fit="ridge"), paths=4000, seed=SEED), 4, 0.002)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((3, 2), {}, "function = 3"),
        ((np.sum, 0), {}, "dim = 0"),
        ((np.sum, 2, "mlmc"), {}, "needs a model's time steps"),
        ((np.sum, 2, mc.MC(controls="forward")), {}, "classical controls need a model"),
        ((np.sum, 2), {"steps": 4}, "steps = 4"),
        ((np.sum, 2, "mc"), {}, "wrong shape"),
    ],
)
def test_integrate_refuses(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        mc.integrate(*arguments, **options)


def test_the_command_says_when_it_guessed_the_values(cli, tmp_path):
    np.savetxt(table := tmp_path / "normals.csv", draws(200, 2), delimiter=",", header="z1,z2", comments="")
    assert "taken from the last column, z2" in cli("stack", table).err


@pytest.mark.parametrize("given_as", ["function", "samples"])
def test_a_tail_that_no_path_reaches_does_not_fool_the_error_bar(given_as):
    def result(seed):
        if given_as == "function":
            return mc.integrate(lambda z: np.exp(z[:, 0]), 1, mc.StackMC(fit="ridge"), paths=8192, seed=seed)
        z = np.random.default_rng(seed).normal(size=8192)
        return mc.stack(z, np.exp(z))

    for seed in range(10 * SEED, 10 * SEED + 10):
        assert_price(result(seed), math.exp(0.5), 2e-4 if given_as == "function" else 5e-3)
