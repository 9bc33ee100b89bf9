"""Forwards as controls."""

from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np

from daskmc.contracts.graph import Node, Op
from daskmc.contracts.program import Staged
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import Problem
from daskmc.methods.controls.analytic import AnalyticControl, stepped_exactly
from daskmc.methods.controls.base import Control
from daskmc.methods.controls.final_spots import OnFinalSpots, final_forwards, holdings

_MOST_AVERAGES = 4


class ForwardControl(Control):
    """The underlying on the product's last date, and any average of spots that it pays on. It suits every model.

    For the worst or best of several assets, each spot is a control.
    """

    type: ClassVar[str] = "forward"

    def integrands(self, problem: Problem) -> Sequence[Integrand]:
        stands_in = not problem.model.offers.mean_is_forward and problem.model.stand_in() is not problem.model
        problem = stepped_exactly(problem) if stands_in or problem.model.offers.exact_twin else problem
        if stands_in and not (problem.model.offers.exact or problem.model.offers.is_martingale_on(problem.grid)):
            raise InputError("forward has no known mean with these cash dividends or this quanto; use stackmc")
        forwards = final_forwards(problem)
        zeros, graph = np.zeros_like(forwards), problem.sheet.graph
        spots = [OnFinalSpots(problem, amounts, zeros, 1.0, forwards, zeros) for amounts in holdings(problem)]
        averages = [
            node
            for node in problem.sheet.nodes(Op.LINEAR)
            if all(graph.ops[each] is Op.SPOT for each in graph.args[node])
            and len({graph.known[each] for each in graph.args[node]}) > 1
        ]
        controls: list[AnalyticControl] = [*spots, *(_Average(problem, node) for node in averages[-_MOST_AVERAGES:])]
        for control in controls if stands_in or problem.model.offers.is_martingale_on(problem.grid) else ():
            control.mean_is_of_the_limit = False
        return controls


class _Average(AnalyticControl):
    """It shares the payoff's own reading where it can, and then costs next to nothing."""

    def __init__(self, problem: Problem, node: Node) -> None:
        graph = problem.sheet.graph
        times, assets = zip(*(graph.data[each] for each in graph.args[node]), strict=True)
        forwards = np.exp(problem.model.log_forward(np.array(times)))[np.arange(len(times)), assets]
        super().__init__(problem, forwards @ graph.data[node][0] + graph.data[node][1])
        self._staged = Staged(graph, [node], problem.model, problem.grid)
        self._is_shared = self._staged.key == problem.valuer.key

    @property
    def key(self) -> Hashable:
        return self.simulator, self._staged.key

    @property
    def work(self) -> float:
        return 0.5 if self._is_shared else self._staged.work()

    def read(self, tile: Tile) -> Array:
        return self._staged.read(tile.paths(self.simulator))

    def value(self, readings: Array) -> Array:
        return self._staged.value(readings)
