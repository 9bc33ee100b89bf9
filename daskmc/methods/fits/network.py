"""Small ReLU networks, trained by L-BFGS on a bounded sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels.jit import kernel, summing_kernel
from daskmc.core.least_squares import regress
from daskmc.core.streams import Stream
from daskmc.engine import scheduling
from daskmc.methods.fits.splines import hinge_mean

# Paths at a time: their activations stay in cache.
_WIDTH = 2048
_HELD_OUT = 1 / 8
# Training stops after so many checks in which the held-out loss has not fallen by this share.
_CHECK_EVERY, _PATIENCE, _PROGRESS = 10, 4, 0.02


@dataclass(frozen=True)
class Network:
    """A linear, bias-free `projection`, then `layers` whose last column is the bias, with a ReLU between them."""

    projection: Array
    layers: Sequence[Array]

    def __call__(self, z: Array) -> Array:
        return self.of_projected(self.projection @ z)

    def of_projected(self, y: Array) -> Array:
        pieces = (y[:, at : at + _WIDTH] for at in range(0, y.shape[1], _WIDTH))
        return np.concatenate([_activations(self.layers, piece)[-1][0] for piece in pieces])

    @property
    def exact_mean(self) -> float:
        """With one hidden layer, whose units are each a hinge in one normal variable."""
        hidden, output = self.layers
        deviations = np.linalg.norm(hidden[:, :-1] @ self.projection, axis=1)
        return float(output[0, :-1] @ hinge_mean(hidden[:, -1], deviations) + output[0, -1])

    @property
    def work(self) -> float:
        weights = self.projection.size + sum(layer.size for layer in self.layers)
        return 0.03 * weights + 0.4 * sum(map(len, self.layers))

    def scaled(self, factor: float, shift: float) -> "Network":
        output = factor * self.layers[-1]
        output[0, -1] += shift
        return Network(self.projection, [*self.layers[:-1], output])


def random_layers(sizes: Sequence[int], stream: Stream) -> list[Array]:
    """He's start, for these numbers of inputs and of units in each hidden layer. The output starts at 0."""
    shapes = [(after, before + 1) for before, after in pairwise(sizes)]
    hidden = [
        stream.child(at).normals(rows, 0, columns) / np.sqrt(columns / 2) for at, (rows, columns) in enumerate(shapes)
    ]
    return [*hidden, np.zeros((1, sizes[-1] + 1))]


def trained(start: Network, x: Array, target: Array, iterations: int, project: bool) -> Network:
    """The network that did best on some paths held out. Without `project`, the projection stays as it is."""
    from scipy.optimize import minimize

    edge = len(target) - int(_HELD_OUT * len(target))
    inputs = x if project else start.projection.astype(np.float32) @ x
    fitted, held_out = (_pieces(inputs[:, part], target[part]) for part in (slice(edge), slice(edge, None)))
    layers = _with_best_output(start.layers, start.projection @ x[:, :edge], target[:edge])
    matrices = [start.projection] * project + layers
    edges = np.cumsum([matrix.size for matrix in matrices])[:-1]

    def unpack(vector: Array) -> list[Array]:
        return [piece.reshape(like.shape) for piece, like in zip(np.split(vector, edges), matrices, strict=True)]

    def log_loss(vector: Array, pieces: Sequence[tuple[Array, Array]]) -> tuple[float, Array]:
        scheduling.stop_if_abandoned()
        loss, gradients = _loss(unpack(vector.astype(np.float32)), pieces, project)
        return np.log(loss), np.concatenate([each.ravel() for each in gradients]).astype(float) / loss

    first = np.concatenate([matrix.ravel() for matrix in matrices])
    keeper = _Keeper(lambda vector: log_loss(vector, held_out)[0], first)
    with np.errstate(all="ignore"):
        options = {"maxiter": iterations, "maxcor": 10, "ftol": 0, "gtol": 0}
        keeper.consider(minimize(log_loss, first, (fitted,), "L-BFGS-B", True, callback=keeper, options=options).x)
    best = unpack(keeper.best)
    return Network(best[0], best[1:]) if project else Network(start.projection, best)


class _Keeper:
    """Keeps the best weights so far, and stops the search once it stalls."""

    def __init__(self, score: Callable[[Array], float], start: Array) -> None:
        self._score, self.best, self._least = score, start, score(start)
        self._milestone, self._calls, self._stale = self._least, 0, 0

    def consider(self, vector: Array) -> None:
        self._stale += 1
        if (score := self._score(vector)) < self._least:
            self.best, self._least = vector.copy(), score
        if score < self._milestone - _PROGRESS:
            self._milestone, self._stale = score, 0

    def __call__(self, vector: Array) -> None:
        self._calls += 1
        if not self._calls % _CHECK_EVERY:
            self.consider(vector)
        if self._stale >= _PATIENCE:
            raise StopIteration


def _pieces(x: Array, target: Array) -> list[tuple[Array, Array]]:
    parts = (slice(at, at + _WIDTH) for at in range(0, len(target), _WIDTH))
    return [(np.ascontiguousarray(x[:, part], np.float32), target[part].astype(np.float32)) for part in parts]


def _activations(layers: Sequence[Array], y: Array) -> list[Array]:
    activations = [y]
    for index, layer in enumerate(layers, start=1):
        sums = layer[:, :-1] @ activations[-1]
        _shift_and_floor(sums, layer[:, -1].copy(), sums.dtype.type(0 if index < len(layers) else -np.inf))
        activations.append(sums)
    return activations


def _with_best_output(layers: Sequence[Array], y: Array, target: Array) -> list[Array]:
    last = np.vstack([_activations(layers, y)[-2], np.ones(len(target))])
    return [*layers[:-1], regress(last, target, np.full(len(last), 1e-4 * len(target) + 0.1))[None]]


def _loss(matrices: Sequence[Array], pieces: Sequence[tuple[Array, Array]], project: bool) -> tuple[float, list[Array]]:
    """The sum of squared errors and its gradients, by back-propagation."""
    layers, loss = matrices[project:], 1e-12
    gradients = [np.zeros_like(matrix) for matrix in matrices]
    for x, target in pieces:
        activations = _activations(layers, matrices[0] @ x if project else x)
        error: Array = activations[-1] - target
        loss += float(error[0] @ error[0])
        gradients[-1][0, -1] += error.sum()
        for index in reversed(range(len(layers))):
            gradients[project + index][:, :-1] += error @ activations[index].T
            weights = layers[index][:, :-1]
            if index:
                error = _outer(weights[0].copy(), error[0]) if len(weights) == 1 else weights.T @ error
                gradients[project + index - 1][:, -1] += _keep_active(error, activations[index])
            elif project:
                gradients[0] += (weights.T @ error) @ x.T
    return loss, [2 * gradient for gradient in gradients]


@kernel
def _shift_and_floor(sums: Array, biases: Array, floor: float) -> None:
    for unit in range(len(sums)):
        row, bias = sums[unit], biases[unit]
        for i in range(row.size):
            row[i] = max(row[i] + bias, floor)


@kernel
def _outer(weights: Array, errors: Array) -> Array:
    out = np.empty((weights.size, errors.size), np.float32)
    for unit in range(weights.size):
        row, weight = out[unit], weights[unit]
        for i in range(row.size):
            row[i] = weight * errors[i]
    return out


@summing_kernel
def _keep_active(errors: Array, activations: Array) -> Array:
    """Zero the errors of the units that were off, and sum each unit's."""
    totals = np.empty(len(errors), np.float32)
    for unit in range(len(errors)):
        row, active, total = errors[unit], activations[unit], np.float32(0)
        for i in range(row.size):
            row[i] *= np.float32(active[i] > 0)
            total += row[i]
        totals[unit] = total
    return totals
