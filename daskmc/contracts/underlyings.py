"""What a trade follows: one asset, a basket, or the best or worst of several."""

from typing import NamedTuple

import numpy as np

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.core.arrays import Array


class Underlying(NamedTuple):
    """The sum (`side` 0), the highest (1) or the lowest (−1) of weight × spot over some assets."""

    assets: tuple[int, ...]
    weights: tuple[float, ...]
    side: float = 0.0

    @classmethod
    def asset(cls, asset: int) -> "Underlying":
        return cls((asset,), (1.0,))

    @property
    def is_one_spot(self) -> bool:
        return self.weights == (1.0,)

    def all_weights(self, assets: int) -> Array:
        return np.bincount(self.assets, self.weights, assets).astype(float)

    def at(self, graph: Graph, time: float) -> Node:
        terms = [(graph.add(Op.SPOT, (), (time, each)), w) for each, w in zip(self.assets, self.weights, strict=True)]
        if self.is_one_spot:
            return terms[0][0]
        return graph.extreme(self.side, [graph.linear([each]) for each in terms]) if self.side else graph.linear(terms)

    def of(self, spots: Array) -> Array:
        """From spots of (…, asset, path)."""
        if self.is_one_spot:
            return spots[..., self.assets[0], :]
        if not self.side:
            return self.all_weights(spots.shape[-2]) @ spots
        if self.weights != (1.0,) * spots.shape[-2]:
            spots = spots[..., self.assets, :] * np.array(self.weights)[:, None]
        return spots.max(axis=-2) if self.side > 0 else spots.min(axis=-2)


class Watch(NamedTuple):
    """An underlying that is watched all the time from `start` to `stop`, for its highs (`side` 1) or lows (−1)."""

    stop: float
    start: float
    underlying: Underlying
    side: float
    level: float | None = None

    @property
    def channel(self) -> tuple[Underlying, float]:
        """Watches on one channel see the same extremes."""
        return self.underlying, self.side
