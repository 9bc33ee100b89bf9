"""The few numbers that a holding's value is regressed on. The first matters most, and gets a fine spline."""

import numpy as np

from daskmc.contracts.base import OnFinalLevel
from daskmc.core.arrays import Array
from daskmc.pricing.risk.holdings import Life

_MOST_ASSETS_IN_FULL = 4
_MOST_STATES = 2


def variables(life: Life, row: int) -> Array:
    """As (variable, path)."""
    product, spots = life.holding.product, life.spots(row)
    level = product.level_of(spots)
    if product.type == "asian":
        own = _of_asian(life, row)
    elif product.type == "lookback":
        own = _of_lookback(life, row)
    elif isinstance(product, OnFinalLevel) or product.type in ("barrier", "autocall", "american"):
        own = [level]
    else:
        own = [level, *_history(life, row)]
    return np.array([*own, *_states(life, row), *_makeup(spots, level, product.underlying)])


def _of_asian(life: Life, row: int) -> list[Array]:
    """The average, were the underlying to stay where it is."""
    product, levels = life.holding.product, life.levels[: row + 1]
    weights, past = product.averaging_weights(life.holding.problem.grid)
    weights = np.append(weights[:row], weights[row:].sum())
    if product.average == "geometric":
        average = np.exp(past + weights @ np.log(np.maximum(levels, 1e-300)))
    else:
        average = past + weights @ levels
    return [average if product.strike is not None else _ratio(levels[-1], average), levels[-1]]


def _of_lookback(life: Life, row: int) -> list[Array]:
    product, (extreme, level) = life.holding.product, life.statistics(row)
    if product.strike is not None:
        extreme = product.side * np.maximum(product.side * extreme, product.side * product.strike)
    return [_ratio(level, extreme), extreme]


def _ratio(level: Array, mark: Array) -> Array:
    """Nearly a log ratio, and finite whatever the signs."""
    return (level - mark) / (abs(level) + abs(mark) + 1e-300)


def _history(life: Life, row: int) -> list[Array]:
    """For a payoff that says nothing of what it remembers: the mean and the extremes of its fixings so far."""
    holding = life.holding
    throughout = getattr(holding.product, "fixings", None) == "continuous"
    rows = np.arange(row + 1) if throughout else holding.grid.rows(holding.product.dates())
    past = life.levels[rows[rows <= row]]
    return [past.mean(axis=0), past.max(axis=0), past.min(axis=0)] if len(past) > 1 else list(past)


def _states(life: Life, row: int) -> list[Array]:
    if life.paths.state is None:
        return []
    # Prices are more nearly polynomial in a volatility than in a variance.
    state, assets = life.paths.state[row], life.holding.model.assets
    roots = np.copysign(np.sqrt(abs(state)), state)
    if assets <= _MOST_STATES:
        return list(roots[:_MOST_STATES])
    weights = abs(life.holding.product.basket_weights(assets))
    return [weights @ roots[:assets] if len(roots) >= assets else roots.mean(axis=0)]


def _makeup(spots: Array, level: Array, underlying: str | None) -> list[Array]:
    if len(spots) == 1:
        return []
    if len(spots) <= _MOST_ASSETS_IN_FULL:
        return list(_ratio(spots, level))
    if underlying in ("worst_of", "best_of"):
        return list(np.sort(abs(_ratio(spots, level)), axis=0)[1:3])
    return []
