"""A payoff integrated exactly along one direction, which removes its jumps and most of its variance."""

import hashlib
from collections.abc import Hashable

import numpy as np

from daskmc.contracts.boundaries import best_or_worst
from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.program import Staged, fixing_of, in_logs
from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine.integrands import Integrand, Tile, tile_ranges
from daskmc.engine.problem import Problem
from daskmc.methods.smoothing.conditioning import Conditioner
from daskmc.methods.smoothing.extreme_control import ExtremeControl
from daskmc.methods.smoothing.pieces import OverBudget, Term
from daskmc.methods.smoothing.slopes import FixedSlopes, PathSlopes

_MOST_CONTROLS = 32


def smoothed(problem: Problem, direction: Array | None) -> "Smoothed | None":
    """An integrand with the problem's mean, if some boundary of its sheet can be integrated out along this line."""
    if direction is None or problem.certain:
        return None
    # A bump may change the number of normals after those of the steps, where a direction is 0.
    direction = np.pad(direction, (0, problem.dim))[: problem.dim]
    slopes = FixedSlopes(problem, direction) if problem.model.offers.gaussian else PathSlopes(problem, direction)
    if not slopes.are_usable():
        return None
    sheet = problem.sheet
    graph, amounts = in_logs(sheet.graph, [flow.amount for flow in sheet.flows])
    coordinate = graph.add(Op.GIVEN, (), (0.0, 0))
    conditioner = Conditioner(
        graph, coordinate, lambda *fixing: slopes.node(graph, *fixing), lambda node: slopes.sign(graph, node)
    )
    try:
        mean = conditioner.mean(amounts, sheet.discounts(problem.model.log_discount).tolist())
    except OverBudget:
        return None
    return Smoothed(problem, direction, slopes, conditioner, mean) if conditioner.integrates_a_boundary else None


class Smoothed(Integrand):
    """The payoff's mean given every coordinate but the one along `direction`."""

    def __init__(
        self, problem: Problem, direction: Array, slopes: FixedSlopes | PathSlopes, conditioner: Conditioner, mean: Node
    ) -> None:
        self.problem, self.direction, self._slopes = problem, direction, slopes
        self.dim, self.scale, self._is_continuous = problem.dim, problem.scale, not conditioner.leaves_jumps
        graph = conditioner.graph
        known = {node: self._mean_of(graph, term) for node, term in conditioner.algebra.means.items()}
        self._means = {node: each for node, each in known.items() if each is not None}
        self._means = self._means if len(self._means) <= _MOST_CONTROLS else {}
        self.staged = Staged(graph, [mean, *self._means], problem.model, problem.grid, problem.sheet.channels)
        self._line = hashlib.sha256(direction.tobytes()).digest()

    @property
    def key(self) -> Hashable:
        return self.problem.simulator, self._line, self.staged.key

    @property
    def continuous(self) -> bool:
        return self._is_continuous

    @property
    def work(self) -> float:
        stepping = self.problem.grid.steps * self.problem.model.step_work
        return (
            stepping * (1.3 if isinstance(self._slopes, PathSlopes) else 1.0) + 0.1 * self.dim + self.staged.work() + 1
        )

    def read(self, tile: Tile) -> Array:
        problem, paths = self.problem, tile.paths(self.problem.simulator)
        given = np.vstack([self.direction @ tile.z[: self.dim], *self._slopes.rows(paths)])
        return self.staged.read(paths, tile.z[problem.simulator.dim : self.dim], given)

    def value(self, readings: Array) -> Array:
        return self.staged.value(readings)

    def controls(self) -> list[Integrand]:
        """The spots that it is paid in, each averaged along the line; or a stand-in for the best or worst of them."""
        found: list[Integrand] = [_Output(self, at, mean) for at, mean in enumerate(self._means.values(), start=1)]
        return found or self._extreme_control()

    def plain_variance(self, stream: Stream, paths: int) -> float:
        """That of the payoff before smoothing, from paths that are spread evenly along the line, tails included."""
        places, values = np.linspace(-10, 10, paths), []
        for start, width in tile_ranges(self.dim, paths):
            z = stream.normals(self.dim, start, width)
            values.append(
                self.problem(z + np.outer(self.direction, places[start : start + width] - self.direction @ z))
            )
        cash, chances = np.nan_to_num(np.concatenate(values), posinf=0, neginf=0), np.exp(-(places**2) / 2)
        return float(np.average(np.square(cash - np.average(cash, weights=chances)), weights=chances))

    def _mean_of(self, graph: Graph, term: Term) -> float | None:
        model, (terms, constant) = self.problem.model, graph.terms(term.coefficient)
        fixings = [fixing_of(graph, node) for node, _ in terms]
        if constant or None in fixings or term.slope == graph.zero:
            return None
        times, assets = map(list, zip(*fixings, strict=True))
        means = np.exp(model.log_forward(np.array(times))[np.arange(len(times)), assets]) * [
            weight for _, weight in terms
        ]
        if isinstance(self._slopes, PathSlopes):
            is_own = len(terms) == 1 and term.slope == self._slopes.node(graph, times[0], assets[0])
            return float(means[0]) if is_own and model.offers.is_martingale_on(self.problem.grid) else None
        exponent, slopes = graph.data[term.slope], self._slopes.at(times, assets)
        return float(means @ np.exp(exponent * (exponent - slopes))) if model.offers.mean_is_forward else None

    def _extreme_control(self) -> list[Integrand]:
        problem, graph = self.problem, self.problem.sheet.graph
        nodes = [node for node in problem.sheet.nodes(Op.MAX, Op.MIN) if best_or_worst(graph, node)]
        stepped = problem.grid.steps * problem.model.factors
        if len(nodes) != 1 or not isinstance(self._slopes, FixedSlopes) or stepped > 1024:
            return []
        underlying, row = (
            problem.analysis.boundary(nodes[0], False).underlying,
            problem.grid.rows(np.array(graph.known[nodes[0]])),
        )
        assert underlying
        logs = problem.simulator(np.eye(self.dim, stepped + 1, 1)).log_spot()[row, underlying.assets]
        loadings = np.pad(logs[:, 1:] - logs[:, :1], [(0, 0), (0, self.dim - stepped)])
        across = loadings - np.outer(loadings @ self.direction, self.direction)
        return [ExtremeControl(logs[:, 0] + np.log(underlying.weights), across, underlying.side)]


class _Output(Integrand):
    def __init__(self, source: Smoothed, index: int, mean: float) -> None:
        self._source, self._index, self.mean, self.dim = source, index, mean, source.dim

    @property
    def key(self) -> Hashable:
        return self._source.key

    @property
    def work(self) -> float:
        return self._source.staged.work(self._index)

    def read(self, tile: Tile) -> Array:
        return self._source.read(tile)

    def value(self, readings: Array) -> Array:
        return self._source.staged.value(readings, self._index)
