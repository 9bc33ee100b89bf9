"""What a trade is expected to pay on each date, and when it is expected to end."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from daskmc.contracts.graph import Node
from daskmc.contracts.program import Program
from daskmc.contracts.tape import NO_ROWS
from daskmc.core.arrays import Array
from daskmc.engine import execute
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import DEFAULT_PATHS, Run
from daskmc.methods.samplers.pseudo import Pseudo
from daskmc.methods.samplers.sobol import Sobol


def cash_flows(problem: Problem, result: Result, run: Run) -> dict[str, Any]:
    """The columns of `Result.cash_flows`, from a run of their own on Sobol points."""
    if result.steps > problem.grid.steps and problem.has_step_bias:
        problem = problem.on_grid(problem.grid.with_steps(result.steps))
    sheet, graph = problem.sheet, problem.sheet.graph.fork()
    paid, ended = defaultdict[float, list[tuple[Node, float]]](list), defaultdict[float, list[tuple[Node, float]]](list)
    for flow in sheet.flows:
        paid[round(flow.time, 12)].append((flow.amount, 1.0))
    for end in sheet.ends:
        ended[round(max(end.time, 0.0), 12)].append((end.happens, 1.0))
    # Whatever has not ended before lasts until the last payment.
    early = graph.linear(term for terms in ended.values() for term in terms)
    ended[max(paid, default=0.0)].append((graph.linear([(early, -1.0)], 1.0), 1.0))
    times = sorted({*paid, *(time for time, terms in ended.items() if graph.linear(terms) != graph.zero)})
    flows, ends = ([graph.linear(each.get(time, [])) for time in times] for each in (paid, ended))
    nodes = [*flows, *ends, graph.linear(zip(ends, times, strict=True))]

    rows = _Rows(problem, Program(graph, nodes, problem.model, problem.grid, sheet.channels))
    paths = run.paths if run.paths and not run.has_tolerance else DEFAULT_PATHS
    draws = (Pseudo() if problem.certain else Sobol(dimensions=24)).draws(
        problem, paths, run.stream.child("cash flows")
    )
    plans = [Plan.whole(draws, paths, Estimand(_Row(rows, at))) for at in range(len(nodes))]
    sizes = [problem.scale] * len(times) + [1.0] * len(times) + [times[-1]]
    means, errors = [], []
    for node, size, tally in zip(nodes, sizes, execute.tallies(plans, run.chunk_size), strict=True):
        units, is_sure = tally.units, problem.certain or graph.value(node) is not None
        means.append(float(units.mean[0]))
        # Where every path agreed, one more might not have.
        missed = size / tally.payoffs.count * tally.payoffs.constant
        errors.append(0.0 if is_sure else math.sqrt(units.products[0, 0] / (units.count - 1) / units.count) + missed)
    count, discounts = len(times), np.exp(problem.model.log_discount(np.array(times)))
    columns: dict[str, Any] = {"time": times}
    for suffix, values in [("", means), ("_stderr", errors)]:
        columns[f"cash_flow{suffix}"], columns[f"present_value{suffix}"] = (
            values[:count],
            (discounts * values[:count]).tolist(),
        )
        columns[f"end_chance{suffix}"], columns[f"expected_life{suffix}"] = values[count:-1], values[-1]
    return columns


class _Rows:
    def __init__(self, problem: Problem, program: Program) -> None:
        self.problem, self._program = problem, program

    def __call__(self, tile: Tile) -> Array:
        problem, paths = self.problem, tile.paths(self.problem.simulator)
        decide = problem.product.decisions(problem.model, problem.grid)
        return self._program(paths, tile.z[problem.simulator.dim :], decide(paths) if decide else NO_ROWS)


class _Row(Integrand):
    def __init__(self, rows: _Rows, index: int) -> None:
        self._rows, self._index, self.dim = rows, index, rows.problem.dim

    @property
    def key(self) -> Hashable:
        return self._rows

    def read(self, tile: Tile) -> Array:
        return self._rows(tile)

    def value(self, readings: Array) -> Array:
        return readings[self._index]
