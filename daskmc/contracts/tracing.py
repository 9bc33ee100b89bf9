"""The `trade` that a term sheet is written on."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from daskmc.contracts.graph import Graph, Node, Op
from daskmc.contracts.history import History
from daskmc.contracts.sheet import End, Flow, Right, Sheet
from daskmc.contracts.underlyings import Underlying, Watch
from daskmc.contracts.values import SheetError, Value, node_of
from daskmc.core.arrays import Array
from daskmc.core.errors import brief
from daskmc.core.grid import SAME_TIME
from daskmc.core.limits import MAX_ASSETS, MAX_YEARS
from daskmc.market.days import is_date

TIMES_ARE_YEARS = "the function gets each date of its terms as years from today, so five days later is date + 5 / 365"
_SIDES = {"holder": 1.0, "issuer": -1.0}


class Trade:
    """Records what a term sheet looks at and pays. Times are years from today."""

    def __init__(self, history: History | None = None) -> None:
        self.graph, self._history = Graph(), history
        self._alive = self.graph.one
        self._flows: list[Flow] = []
        self._ends: list[End] = []
        self._rights: list[Right] = []

    def spot(self, time: float, asset: int = 0) -> Value:
        """That asset then. Time 0 is today's spot, and earlier times come from `history`."""
        if isinstance(time, list | tuple) or isinstance(asset, list | tuple | range):
            raise SheetError("trade.spot takes one time and one asset; join several of its values with np.stack")
        time, asset = self._time(time), self._asset(asset)
        if time < 0:
            return self._value(self.graph.constant(self._past(f"a fixing at time {time:g}").at(time, asset)))
        return self._value(self.graph.add(Op.SPOT, (), (time, asset)))

    def lowest(self, start: float, stop: float, asset: int = 0) -> Value:
        """The lowest spot between two times, watched continuously. In the past, it is the lowest of `history`."""
        return self.furthest(Underlying.asset(self._asset(asset)), -1.0, start, stop)

    def highest(self, start: float, stop: float, asset: int = 0) -> Value:
        """The highest spot between two times, watched continuously. In the past, it is the highest of `history`."""
        return self.furthest(Underlying.asset(self._asset(asset)), 1.0, start, stop)

    def pay(self, time: float, amount: Any) -> None:
        """A cash flow to the holder. It may lag what it depends on. One before today is dropped."""
        self.pay_between(time, time, amount)

    def end(self, time: float, when: Any) -> None:
        """Where `when` holds, nothing that is written after this line is paid."""
        graph, time = self.graph, self._time(time)
        condition = graph.truth(node_of(graph, when))
        happens = graph.all_of([self._alive, condition])
        self._check_known(condition, time, "end")
        self._ends.append(End(happens, max(time, graph.known[happens])))
        self._alive = graph.all_of([self._alive, graph.negation(condition)])

    def may_end(self, time: float, amount: Any, by: str) -> None:
        """The "issuer" or the "holder" may end the trade, for `amount` paid then. A past right was not used."""
        self.may_end_with_lag(time, amount, by, 0.0)

    # The rest is for the built-in products.

    def level(self, underlying: Underlying, time: float) -> Value:
        return self._value(underlying.at(self.graph, self._time(time)))

    def weighted_sum(self, values: Sequence[Value], weights: Sequence[float], constant: float = 0.0) -> Value:
        return self._value(self.graph.linear(zip((each.node for each in values), weights, strict=True), constant))

    def extreme(self, side: float, values: Sequence[Any]) -> Value:
        return self._value(self.graph.extreme(side, [node_of(self.graph, each) for each in values]))

    def call(self, function: Callable[[Array], Array], values: Sequence[Any]) -> Value:
        """What a function that cannot be traced makes of some values, which it gets as (value, path)."""
        return self._value(self.graph.add(Op.CALL, tuple(node_of(self.graph, each) for each in values), function))

    def furthest(self, underlying: Underlying, side: float, start: float, stop: float) -> Value:
        start, stop, parts = self._time(start), self._time(stop), list[Any]()
        if stop < start:
            raise SheetError(f"the watch starts at time {start:g}, after it stops at {stop:g}")
        if start < 0:
            history = self._past(f"the fixings from time {start:g} on")
            parts += history.between(start, stop, underlying.assets[0])
        if start <= 0 <= stop or start == stop > 0:
            parts.append(self.level(underlying, max(start, 0.0)))
        if stop > max(start, 0.0):
            parts.append(self._value(self.graph.add(Op.EXTREME, (), Watch(stop, max(start, 0.0), underlying, side))))
        return self.extreme(side, parts)

    def pay_between(self, earliest: float, time: float, amount: Any) -> None:
        graph, time, node = self.graph, self._time(time), node_of(self.graph, amount)
        self._check_known(node, time, "payment")
        if graph.known[self._alive] > max(time, 0.0) + SAME_TIME:
            raise SheetError(
                f"the payment at time {time:g} is written after an end that is known only at time "
                f"{graph.known[self._alive]:g}; write payments and ends in the order of their times"
            )
        if time >= 0:
            self._flows.append(
                Flow(graph.where(self._alive, node, graph.zero), self._alive, time, self._time(earliest))
            )

    def may_end_with_lag(self, time: float, amount: Any, by: str, lag: float) -> None:
        if not (isinstance(by, str) and by in _SIDES):
            raise SheetError(f'by = {brief(by)}: must be "issuer" or "holder"')
        graph, time, node = self.graph, self._time(time), node_of(self.graph, amount)
        self._check_known(node, time, "right to end")
        if time >= 0:
            used = graph.add(Op.DECISION, (), (time, len(self._rights)))
            self._check_known(self._alive, time, "right to end")
            self._rights.append(Right(node, self._alive, time, _SIDES[by], len(self._flows)))
            self.pay(time + lag, self._value(graph.where(used, node, graph.zero)))
            self.end(time, self._value(used))

    def sheet(self) -> Sheet:
        return Sheet(self.graph, self._flows, self._ends, self._rights)

    def _value(self, node: Node) -> Value:
        return Value(self.graph, node)

    def _past(self, what: str) -> History:
        if self._history is None:
            raise SheetError(f"it needs {what}, which is in the past, and there is no history")
        return self._history

    def _check_known(self, node: Node, time: float, what: str) -> None:
        known = self.graph.known[node]
        if known > time + SAME_TIME and self.graph.value(node) is None:
            raise SheetError(f"the {what} at time {time:g} depends on the path at time {known:g}, which is later")

    def _time(self, time: Any) -> float:
        if isinstance(time, np.ndarray) and not time.ndim:
            time = time.item()
        if is_date(time):
            raise SheetError(f"the date {time} belongs in the terms; {TIMES_ARE_YEARS}")
        if isinstance(time, bool) or not isinstance(time, numbers.Real) or not -MAX_YEARS <= float(time) <= MAX_YEARS:
            raise SheetError(f"the time {brief(time)} must be a number of years from today, at most {MAX_YEARS:,}")
        return float(time) if abs(float(time)) > SAME_TIME else 0.0

    def _asset(self, asset: Any) -> int:
        if isinstance(asset, bool) or not isinstance(asset, numbers.Real) or asset not in range(MAX_ASSETS):
            raise SheetError(f"the asset {brief(asset)} must be a whole number from 0 to {MAX_ASSETS - 1}")
        return int(float(asset))
