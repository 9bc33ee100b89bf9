"""What the neural controls of El Filali Ech-Chafiq, Lelong and Reghai (2021) share.

Unlike the paper's, they are trained by L-BFGS from the directions that a ridge finds, on at most 32,768 paths a fold,
and see the 48 leading principal components of a longer path. Their quadrature is by scrambled Sobol points, which is
unbiased, and not by Gauss-Hermite. The paper misprints both φ and σ in the mean of a unit.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import list_of, one_or_list, whole
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import problem_behind
from daskmc.methods.fits import network, ridge
from daskmc.methods.fits.base import Fit, NoFit, spread_of
from daskmc.methods.fits.network import Network
from daskmc.methods.fits.sample import Sample
from daskmc.methods.fits.subspace import OptionalSpan, Subspace, likely_directions
from daskmc.methods.samplers import layout

MAX_UNITS, MAX_LAYERS, MAX_DIMENSIONS = 1024, 8, 16
_FEWEST_PATHS = 256
# A network sees at most this many combinations of a path's normals.
_MOST_INPUTS = 48
_MOST_NUMBERS = 2**25

Dimensions = Annotated[int, PlainValidator(whole(1, MAX_DIMENSIONS))]


class Neural(Fit):
    iterations: Annotated[int, PlainValidator(whole(1, 100_000))] = 200

    def training_paths(self, dim: int) -> int:
        return max(min(2**15, _MOST_NUMBERS // dim), 2**12)


@dataclass(frozen=True)
class TrainingSet:
    """A sample as a network's inputs and standardised target."""

    space: Subspace
    x: Array
    target: Array
    centre: float
    spread: float

    @classmethod
    def of(cls, sample: Sample, basis: Array | None = None) -> "TrainingSet":
        if sample.count < _FEWEST_PATHS:
            raise NoFit(f"{sample.count:,} training paths cannot fit a network")
        values = sample.targets()
        spread = spread_of(values)
        target = (values - values.mean()) / spread
        space = Subspace(sample, _inputs(sample, target) if basis is None else basis)
        return cls(space, space.whole(), target, float(values.mean()), spread)

    def leading(self, count: int) -> Array:
        """Orthonormal directions to start from: those of the best ridges."""
        found = [term.direction for term in ridge.pursue(self.space, self.target, count, insist=True)]
        return layout.orthonormal(np.vstack([*found, np.eye(count, self.space.dim)[len(found) :]]))

    def learn(self, start: Network, iterations: int, project: bool) -> Network:
        """As a function of the normals, in the payoff's units."""
        best = network.trained(start, self.x, self.target, iterations, project).scaled(self.spread, self.centre)
        return Network(self.space.in_normals(best.projection), best.layers)


def _inputs(sample: Sample, target: Array) -> Array | None:
    if problem_behind(sample.integrand) is not None or sample.dim <= _MOST_INPUTS:
        return likely_directions(sample, _MOST_INPUTS, target)
    if sample.dim <= min(sample.count // 128, 256):
        return None
    # Nothing is known of these normals, and they are too many to learn a weight for each in every unit.
    terms = ridge.pursue(Subspace(sample, None), target, 4, insist=True)
    return layout.orthonormal(np.array([term.direction for term in terms]))


def _layers(given: Any) -> tuple[int, ...]:
    sizes = np.atleast_1d(one_or_list(whole(1, MAX_UNITS))(given))
    if not 1 <= len(sizes) <= MAX_LAYERS:
        raise InputError(f"must have 1 to {MAX_LAYERS} layers")
    return list_of(int)(sizes)


class Reducing(Neural):
    """A network whose first layer is linear, free of bias and `dimensions` wide, or is the given `directions`."""

    dimensions: Dimensions = 4
    layers: Annotated[tuple[int, ...], PlainValidator(_layers)] = (24, 16)
    directions: OptionalSpan = None

    def validate_together(self) -> None:
        if self.directions and len(self.directions) > MAX_DIMENSIONS:
            raise InputError(f"must have at most {MAX_DIMENSIONS} rows, for the quadrature's sake", "directions")
        if self.directions and "dimensions" in self.given():
            raise InputError("is the number of directions, so give only one of the two", "dimensions", self.dimensions)

    def check(self, integrand: Integrand) -> None:
        if self.directions:
            self.directions.check(integrand)

    def network(self, sample: Sample) -> Network:
        """With an orthonormal projection, so that the layers' inputs are independent standard normals."""
        training = TrainingSet.of(sample, self.directions.matrix if self.directions else None)
        count = training.space.dim if self.directions else min(self.dimensions, training.space.dim)
        layers = network.random_layers([count, *self.layers], sample.stream.child("weights"))
        layers[0][:, 1:-1] *= 0.3
        best = training.learn(
            Network(training.leading(count), layers), self.iterations, project=count < training.space.dim
        )
        rows, first = layout.orthonormal(best.projection), best.layers[0]
        first = np.column_stack([first[:, :-1] @ best.projection @ rows.T, first[:, -1]])
        return Network(rows, [first, *best.layers[1:]])


class NetworkControl(Integrand):
    def __init__(self, net: Network, mean: float, mean_error: float = 0.0) -> None:
        self.net, self.dim = net, net.projection.shape[1]
        self.mean, self.mean_error = mean, mean_error

    @property
    def work(self) -> float:
        return self.net.work

    def read(self, tile: Tile) -> Array:
        return self.net(tile.z)
