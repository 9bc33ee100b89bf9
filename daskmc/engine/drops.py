"""Cash dividends written into a sheet, which leaves the model every shortcut that it has without them."""

import numpy as np

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.products.contract import Derived
from daskmc.core.grid import SAME_TIME
from daskmc.engine.problem import Problem

_MOST_TERMS = 2000


def without_drops(problem: Problem) -> Problem:
    """The same function of the same normals, on a model that pays no cash. Failing that, the problem itself."""
    model, dividends = problem.model, problem.model.dividends_to_come
    if (
        dividends is None
        or problem.sheet.watches
        or problem.product.follows_grid
        or problem.sheet.nodes(Op.DECISION, Op.STATE, Op.CALL)
    ):
        return problem
    plain, escrowed = model.without_cash_dividends(), model.dividend_model == "escrowed"
    terms = len(problem.sheet.nodes(Op.SPOT)) * len(dividends.times)
    if not (escrowed or (plain.offers.returns_ignore_level and terms <= _MOST_TERMS)):
        return problem
    sheet = problem.product.traced(model, problem.grid)
    escrow = model.escrow(problem.grid.times) if escrowed else None

    def paid(new: Graph, node: Node, _: list[Node]) -> Node | None:
        if sheet.graph.ops[node] is not Op.SPOT:
            return None
        time, asset = sheet.graph.data[node]
        spot = new.add(Op.SPOT, (), (time, asset))
        if escrow is not None:
            return new.linear([(spot, 1.0)], float(escrow[problem.grid.rows(np.array(time)), asset]))
        # Each payment has since had the asset's own return.
        lost = [
            (new.function(Op.DIVIDE, spot, new.add(Op.SPOT, (), (min(at, time), asset))), -amount)
            for at, amount in dividends.by_asset[asset]
            if at <= time + SAME_TIME
        ]
        return new.extreme(1.0, [new.linear([(spot, 1.0), *lost]), new.zero]) if lost else spot

    return Problem(plain, Derived(source=sheet.rebuilt(paid)), problem.grid)
