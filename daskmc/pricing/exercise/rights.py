"""A policy for any sheet's rights to end the trade, by Longstaff and Schwartz's regression on what its graph remembers.

The policy is written back into the graph, which leaves an ordinary sheet.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from daskmc.contracts import state
from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.normal_form import normal_form
from daskmc.contracts.products.contract import Derived
from daskmc.contracts.program import Program
from daskmc.contracts.sheet import Right, Sheet
from daskmc.contracts.tape import Tape
from daskmc.core.arrays import Array, Mask
from daskmc.core.least_squares import regress
from daskmc.core.streams import Stream
from daskmc.engine import scheduling
from daskmc.engine.integrands import tile_ranges
from daskmc.engine.plans import not_finite
from daskmc.engine.problem import Problem
from daskmc.methods.samplers import layout
from daskmc.methods.samplers.sobol import SobolDraws
from daskmc.pricing.exercise.regressions import fit_near_frontier

_USUAL_PATHS, _FEWEST_PATHS, _MOST_NUMBERS = 2**16, 2**12, 2**25
_MOST_MEMORIES, _MOST_ASSETS, _MOST_STATES = 4, 5, 2
_PATHS_PER_TERM = 40
# The share of what a right gains that a simpler rule may forgo.
_NEGLIGIBLE = 0.01
# The loss is an estimate from fits that are much alike, so it is counted this many times.
_CAUTION = 3.0


@dataclass(frozen=True)
class FittedRights:
    """`losses` has what the policy is estimated to cost the holder (1) and the issuer (−1)."""

    frozen: Problem
    losses: dict[float, float]
    paths: int


def fit_rights(problem: Problem, stream: Stream, effort: int = 1) -> FittedRights:
    with np.errstate(all="ignore"):
        return _Induction(problem, stream, effort).run()


@dataclass(frozen=True)
class _Basis:
    """A quadratic spline in the first variable, and low powers of the others beside it."""

    lows: Array
    highs: Array
    knots: Array

    @classmethod
    def of(cls, variables: Array, knots: int) -> "_Basis":
        lows, highs = np.quantile(variables[:, :8192], [0.0005, 0.9995], axis=1)
        first = (np.quantile(variables[0, :8192], np.arange(1, knots + 1) / (knots + 1)) - lows[0]) / (
            highs[0] - lows[0] or 1
        )
        return cls(lows, highs, np.unique(2 * first - 1))

    def terms(self, graph: Graph, variables: Sequence[Node], rich: bool = False) -> list[Node]:
        """The simplest first."""
        scaled = []
        for node, low, high in zip(variables, self.lows.tolist(), self.highs.tolist(), strict=True):
            within = graph.extreme(-1.0, [graph.extreme(1.0, [node, graph.constant(low)]), graph.constant(high)])
            scaled.append(
                graph.linear([(within, 2 / (high - low))], (low + high) / (low - high)) if high > low else graph.zero
            )
        x, others = scaled[0], scaled[1:]
        hinges = [graph.extreme(1.0, [graph.linear([(x, 1.0)], -knot), graph.zero]) for knot in self.knots.tolist()]
        few = hinges[1::2] if rich else hinges[len(hinges) // 6 :: max(len(hinges) // 3, 1)]
        products = [*combinations_with_replacement(scaled, 2), *((each, each) for each in hinges)]
        products += [(one, hinge) for one in others for hinge in few]
        products += [(graph.multiply(a, b), c) for a, b, c in combinations_with_replacement(scaled[: 3 + rich], 3)]
        return list(dict.fromkeys([graph.one, *scaled, *(graph.multiply(*each) for each in products)]))

    def design(self, variables: Array, rich: bool = False) -> Array:
        graph = Graph()
        nodes = [graph.add(Op.GIVEN, (), (0.0, row)) for row in range(len(variables))]
        rows = {node: row for row, node in enumerate(nodes)}
        terms = self.terms(graph, nodes, rich)[: max(variables.shape[1] // _PATHS_PER_TERM, 1)]
        return Tape(graph, terms, rows)(variables.shape[1], variables)


class _Induction:
    def __init__(self, problem: Problem, stream: Stream, effort: int) -> None:
        self.problem, model, grid = problem, problem.model, problem.grid
        # Today's spots stay symbols, so that the frozen sheet serves a bumped model too.
        self.source = source = normal_form(problem.product.traced(model, grid), None)
        self.held = held = source.rebuilt(
            lambda new, node, _: new.zero if source.graph.ops[node] is Op.DECISION else None
        )
        graph, self.discounts = held.graph, held.discounts(model.log_discount).tolist()
        self._assets = sorted({graph.data[node][1] for node in graph.live(held.roots) if graph.ops[node] is Op.SPOT})
        paths = problem.simulator(np.zeros((problem.dim, 1)))
        self._states = 0 if paths.state is None else min(paths.state.shape[1], _MOST_STATES)
        self.variables = [self._variables(index) for index in range(len(held.rights))]
        stops = [*(right.flow for right in held.rights[1:]), len(held.flows)]
        traded = self._assets[:_MOST_ASSETS] if model.offers.is_martingale_on(grid) else []
        times = [*(right.time for right in held.rights), float(grid.times[-1])]
        growths = np.exp(-np.diff(model.log_forward(np.array(times)), axis=0))
        groups = []
        for index, (right, stop) in enumerate(zip(held.rights, stops, strict=True)):
            paid = graph.linear((held.flows[at].amount, self.discounts[at]) for at in range(right.flow + 1, stop))
            spots = [[graph.add(Op.SPOT, (), (time, asset)) for time in times[index : index + 2]] for asset in traded]
            moves = [
                graph.linear([(b, growths[index, asset]), (a, -1.0)])
                for asset, (a, b) in zip(traded, spots, strict=True)
            ]
            groups.append([right.amount, right.alive, paid, *self.variables[index], *moves])
        self.observed = self._observe(groups, stream, effort)

    def _variables(self, index: int) -> list[Node]:
        """The underlying, then what the trade remembers, the other spots, and the model's state."""
        graph, right, later = self.held.graph, self.held.rights[index], self.held.rights[index:]
        if not right.time:
            return [graph.zero]
        roots = [
            *(flow.amount for flow in self.held.flows[right.flow + 1 :]),
            *(n for each in later[1:] for n in each[:2]),
        ]
        underlying = self.problem.analysis.underlying
        level = [underlying.at(graph, right.time)] if underlying else []
        spots = [graph.add(Op.SPOT, (), (right.time, asset)) for asset in self._assets[:_MOST_ASSETS]]
        states = [graph.add(Op.STATE, (), (right.time, variable)) for variable in range(self._states)]
        memories = state.remembered(graph, roots, right.time, right.alive)[:_MOST_MEMORIES]
        found = dict.fromkeys(
            graph.scaled(node)[0] for node in (*level, *spots[:1] * (not level), *memories, *spots, *states)
        )
        return list(found) or [graph.zero]

    def _observe(self, groups: list[list[Node]], stream: Stream, effort: int) -> list[Array]:
        """On two independent halves, each a scramble of Sobol points."""
        problem, nodes = self.problem, [node for group in groups for node in group]
        sheet = normal_form(
            Sheet.of_nodes(self.held.graph, nodes), problem.model.each("spot").tolist(), draw_extremes=True
        )
        channels = list(dict.fromkeys([*problem.sheet.channels, *sheet.channels]))
        program = Program(sheet.graph, [flow.amount for flow in sheet.flows], problem.model, problem.grid, channels)
        paths = 2 ** int(
            np.log2(max(min(_USUAL_PATHS * effort, _MOST_NUMBERS * min(effort, 4) // len(nodes)), _FEWEST_PATHS))
        )
        dim, model_rows = problem.simulator.dim + problem.grid.steps * len(channels), problem.simulator.dim
        directions = layout.principal(problem, 24)[0] if problem.dim else np.ones((1, 1))
        draws = SobolDraws(
            stream,
            max(dim, 1),
            layout.Directions(np.pad(directions, [(0, 0), (0, max(dim, 1) - directions.shape[1])])),
            paths // 2,
        )
        values = np.empty((len(nodes), paths))
        for start, width in tile_ranges(dim, paths):
            scheduling.stop_if_abandoned()
            z = draws.normals(start, width)[0]
            values[:, start : start + width] = program(problem.simulator(z), z[model_rows:])
        return np.split(values, np.cumsum([len(group) for group in groups])[:-1])

    def run(self) -> FittedRights:
        held, paths = self.held, self.observed[0].shape[1]
        # From each right on: the cash flows less the gains of a hedge, and what the policy may have lost each side.
        net, regrets, decisions = np.zeros(paths), {1.0: np.zeros(paths), -1.0: np.zeros(paths)}, {}
        for index, right in reversed(list(enumerate(held.rights))):
            scheduling.stop_if_abandoned()
            (amount, alive, paid), rest = self.observed[index][:3], self.observed[index][3:]
            live, count = np.flatnonzero(alive), len(self.variables[index])
            net += paid
            if not len(live):
                decisions[index] = held.graph.zero
                continue
            cash, variables = self.discounts[right.flow] * amount[live], np.nan_to_num(rest[:count, live])
            if not np.isfinite(net[live] + cash).all():
                raise not_finite(net[live] + cash)
            basis = _Basis.of(variables, min(max(len(live) // 4000, 3), 12))
            design = basis.design(variables)
            net[live] -= _hedge_gains(design, rest[count:, live], net[live], count)
            coefficients = fit_near_frontier(design, net[live], -cash)
            gains = right.side * (cash - coefficients @ design)
            decisions[index], used = self._decision(index, right, basis, coefficients, variables, gains)
            favoured = used == (right.side > 0)
            regrets[right.side][live] += _regret(design, variables, net[live], cash, favoured, live < paths // 2)
            net[live[used]] = cash[used]
            regrets[-right.side][live[used]] = 0.0
        graph = self.source.graph

        def decided(_: Graph, node: Node, __: list[Node]) -> Node | None:
            return decisions[graph.data[node][1]] if graph.ops[node] is Op.DECISION else None

        frozen = Derived(source=self.source.rebuilt(decided, held.graph).rebuilt(lambda *_: None))
        losses = {side: _CAUTION * float(each.mean()) for side, each in regrets.items()}
        return FittedRights(Problem(self.problem.model, frozen, self.problem.grid), losses, paths)

    def _decision(
        self, index: int, right: Right, basis: _Basis, coefficients: Array, variables: Array, gains: Array
    ) -> tuple[Node, Mask]:
        """As a node, and on the training paths."""
        graph, nodes, used = self.held.graph, self.variables[index], gains > 0
        if used.all() or not used.any():
            return graph.constant(bool(used.all())), used
        for side in (1.0, -1.0) if len(nodes) == 1 else ():
            # As a level of the one variable, the decision is a jump that smoothing can integrate.
            order = np.argsort(-side * variables[0])
            totals = np.cumsum(gains[order])
            if totals.max() > (1 - _NEGLIGIBLE) * gains[used].sum() and (last := int(totals.argmax())) + 1 < len(order):
                level = float(variables[0, order[last : last + 2]].mean())
                beyond = graph.positive(graph.linear([(nodes[0], side)], -side * level))
                return beyond, side * variables[0] > side * level
        holding = zip(basis.terms(graph, nodes), (-right.side * coefficients).tolist(), strict=False)
        return graph.positive(graph.linear([(right.amount, right.side * self.discounts[right.flow]), *holding])), used


def _hedge_gains(design: Array, moves: Array, target: Array, variables: int) -> Array:
    """The gains of holding the assets until the next right: most of the noise, with a mean of 0 given the state."""
    holdings = design[: 1 + variables + 4 * (variables == 1) + 2]
    trades = (moves[:, None] * holdings).reshape(-1, len(target))
    if not len(trades) or len(target) < _PATHS_PER_TERM * (len(design) + len(trades)):
        return np.zeros(len(target))
    return regress(np.vstack([design, trades]), target)[len(design) :] @ trades


def _regret(design: Array, variables: Array, target: Array, cash: Array, cash_is_more: Mask, first_half: Mask) -> Array:
    """What the decisions cost by other fits: those to each half show the noise, and a richer one the misfit."""

    def by(other: Array) -> Array:
        return abs(other) * ((other > 0) != cash_is_more)

    halves = [each for each in (first_half, ~first_half) if each.any()]
    noise = [by(cash - fit_near_frontier(design[:, each], target[each], -cash[each]) @ design) for each in halves]
    richer = _Basis.of(variables, min(max(len(target) // 2000, 5), 23)).design(variables, rich=True)
    return np.mean(noise, axis=0) + by(cash - fit_near_frontier(richer, target, -cash) @ richer)
