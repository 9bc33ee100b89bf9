"""The mean of a fitted scikit-learn regressor over independent standard normals, where a formula gives it.

Classes are matched exactly, since a subclass may predict something else.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from daskmc.core.arrays import Array
from daskmc.methods.fits.network import Network


def exact_mean(estimator: Any, dim: int) -> float | None:
    from sklearn import ensemble, linear_model, neural_network, pipeline, preprocessing, tree

    # The last step sees centre + spread × z.
    centre, spread, kind = np.zeros(dim), np.ones(dim), type(estimator)
    if kind is pipeline.Pipeline:
        scalers = (preprocessing.StandardScaler, preprocessing.MaxAbsScaler, preprocessing.RobustScaler)
        for _, step in estimator.steps[:-1]:
            if type(step) not in scalers:
                return None
            centre, edge = step.transform(np.array([centre, centre + spread]))
            spread = edge - centre
        estimator = estimator[-1]
        kind = type(estimator)

    def of_trees(trees: Any) -> Array:
        return np.array([_mean_of_tree(each.tree_, centre, spread) for each in trees])

    linear = "LinearRegression Ridge RidgeCV Lasso LassoCV ElasticNet ElasticNetCV BayesianRidge HuberRegressor"
    if kind in [getattr(linear_model, name) for name in linear.split()]:
        return float(estimator.predict(centre[None])[0])
    if kind in (tree.DecisionTreeRegressor, tree.ExtraTreeRegressor):
        return float(of_trees([estimator])[0])
    if kind in (ensemble.RandomForestRegressor, ensemble.ExtraTreesRegressor):
        return float(of_trees(estimator.estimators_).mean())
    if kind is ensemble.GradientBoostingRegressor and estimator.init is None:
        start = estimator.init_.predict(centre[None]).item()
        return float(start + estimator.learning_rate * of_trees(estimator.estimators_[:, 0]).sum())
    if kind is neural_network.MLPRegressor and len(estimator.coefs_) == 2:
        if (estimator.activation, estimator.out_activation_) != ("relu", "identity"):
            return None
        (inner, outer), (biases, bias) = estimator.coefs_, estimator.intercepts_
        layers = [np.column_stack([inner.T, biases + centre @ inner]), np.append(outer, bias)[None]]
        return Network(np.diag(spread), layers).exact_mean
    return None


def _mean_of_tree(tree: Any, centre: Array, spread: Array) -> float:
    """Each leaf is a box, whose chance is a product over the normals."""
    features, lefts, rights = tree.feature.tolist(), tree.children_left.tolist(), tree.children_right.tolist()
    at = np.maximum(tree.feature, 0)
    cuts, values = ndtr((tree.threshold - centre[at]) / spread[at]).tolist(), tree.value[:, 0, 0].tolist()
    total, waiting = 0.0, [(0, 1.0, dict[int, tuple[float, float]]())]
    while waiting:
        node, chance, box = waiting.pop()
        if lefts[node] < 0:
            total += chance * values[node]
            continue
        low, high = box.get(features[node], (0.0, 1.0))
        cut = min(max(cuts[node], low), high)
        for child, (start, stop) in [(lefts[node], (low, cut)), (rights[node], (cut, high))]:
            if stop > start:
                waiting.append((child, chance * (stop - start) / (high - low), box | {features[node]: (start, stop)}))
    return total
