"""scikit-learn's regressors as fits."""

import json
import pickle

import numpy as np
import pytest
from sklearn import ensemble, linear_model, neighbors, neural_network, pipeline, preprocessing, tree
from support import ASIAN_PRICES, CALL, CALL_PRICE, SEED, STANDARD, asian, assert_price

import daskmc as mc
from daskmc.methods.fits.regressor_means import exact_mean

NEIGHBOURS = neighbors.KNeighborsRegressor(10)
BOOSTED = ensemble.GradientBoostingRegressor(n_estimators=30, learning_rate=0.3)
WITH_FORMULAS = [
    linear_model.Ridge(),
    tree.DecisionTreeRegressor(max_depth=6),
    ensemble.RandomForestRegressor(5, max_depth=4),
    BOOSTED,
    neural_network.MLPRegressor(hidden_layer_sizes=[8], max_iter=30),
]


def samples(count, stream=0):
    z = np.random.default_rng([SEED, stream]).standard_normal((count, 2))
    return z, np.exp(-0.05) * np.maximum(100 * np.exp(0.03 + 0.2 * z @ [0.8, 0.6]) - 100, 0)


@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("regressor", WITH_FORMULAS, ids=lambda each: type(each).__name__)
def test_a_formula_gives_the_mean_of_the_predictions(regressor, scaled):
    z, values = samples(500)
    model = pipeline.make_pipeline(preprocessing.StandardScaler(), regressor) if scaled else regressor
    predictions = model.fit(2 * z + 1, values).predict(samples(400_000, 1)[0])
    assert abs(exact_mean(model, 2) - predictions.mean()) < 4.5 * predictions.std() / 632 < 0.06


@pytest.mark.parametrize("regressor", [NEIGHBOURS, BOOSTED, ensemble.HistGradientBoostingRegressor(max_iter=30)])
@pytest.mark.parametrize(("product", "truth"), [(CALL, CALL_PRICE), (asian(2), ASIAN_PRICES[2])])
def test_a_regressor_prices_with_less_error(regressor, product, truth):
    assert_price(mc.price(STANDARD, product, mc.StackMC(fit=regressor), paths=8192, seed=SEED), truth, 0.03)


def test_stack_takes_a_pipeline_and_leaves_it_unfitted():
    given = pipeline.make_pipeline(preprocessing.PolynomialFeatures(4), linear_model.LinearRegression())
    assert_price(mc.stack(*samples(20_000), fit=given), CALL_PRICE, 0.02)
    assert not hasattr(given[-1], "coef_")


def test_a_random_regressor_follows_the_seed_and_can_be_kept():
    method = mc.StackMC(fit=ensemble.ExtraTreesRegressor(3, max_depth=5))
    first, again = (mc.price(STANDARD, CALL, each, paths=2000) for each in (method, pickle.loads(pickle.dumps(method))))
    assert first.price == again.price
    kept = pickle.loads(pickle.dumps(mc.learn(STANDARD, CALL, BOOSTED, paths=2000)))
    assert kept.mean == pytest.approx(CALL_PRICE, abs=0.3)


@pytest.mark.parametrize(
    "fit",
    ["sklearn.neighbors.KNeighborsRegressor", {"type": "sklearn.tree:DecisionTreeRegressor", "max_depth": 6}, "own:it"],
)
def test_a_job_file_names_one(fit, tmp_path, cli):
    (tmp_path / "own.py").write_text("from sklearn import tree\nit = tree.DecisionTreeRegressor(max_depth=7)\n")
    job = {"model": STANDARD.to_dict(), "product": CALL.to_dict(), "method": {"type": "stackmc", "fit": fit}}
    (file := tmp_path / "job.json").write_text(json.dumps(job | {"run": {"paths": 4096}}))
    result = json.loads(cli("price", file, "--json").out)
    assert abs(result["price"] - CALL_PRICE) < 4.5 * result["stderr"] < 0.15
    file.write_text(json.dumps(mc.load_job(file).to_dict()))
    assert mc.load_job(file).price().price == result["price"]


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (linear_model.LogisticRegression(), "must be a scikit-learn regressor"),
        ("sklearn.tree:Oak", "names no regressor"),
        ({"type": "sklearn.tree:DecisionTreeRegressor", "max_dept": 3}, "fit.max_dept = 3: .*max_depth"),
        (neighbors.KNeighborsRegressor(-1), "n_neighbors.*-1"),
    ],
)
def test_a_bad_regressor_is_refused_at_once(fit, message):
    with pytest.raises(mc.InputError, match=message):
        mc.StackMC(fit=fit)


def test_under_stack_a_shrunken_fit_does_not_hide_the_heavy_tail_that_it_leaves():
    fit = {"type": "sklearn.ensemble:GradientBoostingRegressor", "n_estimators": 20}
    samples = np.random.default_rng(SEED).normal(size=(8, 2048, 1))
    results = [
        mc.stack(z, np.exp(-0.05) * np.maximum(100 * np.exp(0.03 + 0.2 * z[:, 0]) - 100, 0), fit) for z in samples
    ]
    assert sum(any("too heavy" in text for text in result.warnings) for result in results) >= 4
    assert abs(np.mean([result.price for result in results]) - CALL_PRICE) < 0.03


def test_trees_get_tails_so_that_a_call_leaves_no_heavy_one():
    fit = {"type": "sklearn.ensemble:GradientBoostingRegressor", "n_estimators": 20}
    results = [mc.price(STANDARD, CALL, mc.StackMC(fit=fit), paths=2048, seed=SEED + seed) for seed in range(12)]
    for result in results:
        assert_price(result, CALL_PRICE, 0.015)
    assert sum(bool(result.warnings) for result in results) <= 5
