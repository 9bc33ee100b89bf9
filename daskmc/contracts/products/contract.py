"""Any term sheet, written as a Python function."""

import inspect
import linecache
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from types import FrameType
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.contracts import sheets
from daskmc.contracts.base import Market, Product
from daskmc.contracts.graph import GraphTooLarge, Op
from daskmc.contracts.history import History
from daskmc.contracts.products.exercisable import as_vanilla_right
from daskmc.contracts.sheet import Sheet
from daskmc.contracts.tracing import TIMES_ARE_YEARS, Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.contracts.values import SheetError, Value
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, suggest
from daskmc.core.fields import FrozenTable, optional, table, thawed
from daskmc.core.grid import SAME_TIME, Grid
from daskmc.core.limits import MAX_SHEET_NODES, MAX_STEPS
from daskmc.core.user_functions import UserFunction

# No exchange is shut for two weeks.
_LONGEST_CLOSURE = 14 / 365
_FIGURES = re.compile(r"[-+ ]*\d[-\d.,/ ]*%?")
_CALLS = ("spot", "lowest", "highest", "pay", "end", "may_end")
_LIBRARIES = tuple(str(Path(each).parent) for each in (sheets.__file__, np.__file__))


class Written(Product):
    """A product whose sheet is the same on every model and grid."""

    @property
    def written(self) -> Sheet:
        raise NotImplementedError

    def traced(self, market: Market, grid: Grid) -> Sheet:
        return self.written

    def dates(self) -> Array:
        return self.written.dates

    @property
    def last_time(self) -> float:
        return max((flow.time for flow in self.written.flows), default=0.0)

    @property
    def expiry(self) -> float:
        return float(self.dates().max(initial=0.0))

    @property
    def is_watched_throughout(self) -> bool:
        return bool(self.written.watches)

    def retimed(self, later: Callable[[Any], Array]) -> Product:
        return Derived(source=self.written.retimed(lambda time: float(later(time))))

    def vanilla_right(self, market: Market) -> Any:
        times = np.array([right.time for right in self.written.rights] + [self.expiry])
        # An option is exercised just before a drop, where a sheet pays on the spot after it.
        meets_a_drop = np.isclose(times[:, None], market.ex_dates(self.expiry), rtol=0, atol=SAME_TIME).any()  # type: ignore[attr-defined]
        return as_vanilla_right(self.sheet(market), market.assets) if times[1:].size and not meets_a_drop else None

    @property
    def needs_policy(self) -> bool:
        return bool(self.written.nodes(Op.DECISION))


class Derived(Written):
    """A sheet that was made from another, such as one whose rights follow a policy."""

    source: Annotated[Sheet, PlainValidator(lambda sheet: sheet)]

    @property
    def written(self) -> Sheet:
        return self.source

    @property
    def kind(self) -> str:
        return Contract.type


def _function(given: Any) -> UserFunction:
    if not isinstance(given, str) or ":" in given:
        return UserFunction.build(given)
    if given not in sheets.__all__:
        raise InputError(f'is no ready-made sheet, nor yours as "module:function"; {suggest(given, sheets.__all__)}')
    return UserFunction(getattr(sheets, given), given)


class Contract(Written):
    """`function(trade, **terms)` says what is paid when. It runs once, on symbols, when the contract is built.

    `trade` has `spot`, `lowest`, `highest`, `pay`, `end` and `may_end`. `function` may also be the name of one of
    `daskmc.sheets`. `history` has the `times` and `values` of past fixings.
    """

    type: ClassVar[str] = "contract"

    function: Annotated[UserFunction, PlainValidator(_function)]
    terms: Annotated[Mapping[str, Any], PlainValidator(table)] = FrozenTable()
    history: Annotated[History | None, PlainValidator(optional(History.build))] = None

    def __init__(self, function: Any = None, terms: Any = None, history: Any = None, **values: Any) -> None:
        given = {"function": function, "terms": terms, "history": history}
        for key in values.keys() - {"type", *type(self).model_fields}:
            if not get_close_matches(key, type(self).model_fields):
                raise InputError(f"unknown key; a term of the sheet is written terms.{key}", key, values[key])
        super().__init__(**values | {key: value for key, value in given.items() if value is not None})

    @property
    def written(self) -> Sheet:
        return self._trace[0]

    @property
    def default_terms(self) -> dict[str, Any]:
        """Those to which the function itself gives a value."""
        return {each.name: each.default for each in self._parameters() or () if each.default is not each.empty}

    def validate_together(self) -> None:
        self._check_terms()
        if len(self.dates()) > MAX_STEPS:
            raise self._refusal(f"it has {len(self.dates()):,} dates, and the limit is {MAX_STEPS:,}")

    def check(self, market: Market) -> None:
        _, asset, line, _ = self._trace
        if asset >= market.assets:
            held = "only asset 0" if market.assets == 1 else f"assets 0 to {market.assets - 1}"
            raise self._refusal(f"it needs asset {asset}, and the model has {held}", line)

    def cautions_on(self, market: Any) -> list[str]:
        return [*self.cautions(), *market.cautions_until(self.expiry, True)]

    def cautions(self) -> list[str]:
        if not (self.history and self.history.daily and (watches := self._trace[3])):
            return []
        gap, asset = max((self.history.longest_gap(*watch), watch[2]) for watch in watches)
        if gap < _LONGEST_CLOSURE:
            return []
        return [f"history has no close of asset {asset} for {365 * gap:.0f} days in a row, on which it is watched"]

    def _parameters(self) -> list[inspect.Parameter] | None:
        try:
            return list(inspect.signature(self.function.function).parameters.values())
        except (TypeError, ValueError):
            return None

    def _check_terms(self) -> None:
        if (parameters := self._parameters()) is None:
            return
        if not parameters or parameters[0].kind is parameters[0].KEYWORD_ONLY:
            raise self._refusal("it must take the trade first, and then its terms")
        named = {each.name: each for each in parameters[1:] if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}
        for name in self.terms if parameters[-1].kind is not parameters[-1].VAR_KEYWORD else ():
            if name not in named:
                hint = suggest(name, named) if named else "it takes none"
                raise InputError(f"is no term of {self.function.name}; {hint}", f"terms.{name}", self.terms[name])
        for name, each in named.items():
            if each.default is each.empty and name not in self.terms:
                raise InputError(f"is missing; {self.function.name} needs it", f"terms.{name}")

    @cached_property
    def _trace(self) -> tuple[Sheet, int, str, set[tuple[float, float, int]]]:
        """The sheet, its highest asset, the line that first asks for that, and the past periods that it watches."""
        trade = _Recorded(self.history)
        trade.graph.limit = MAX_SHEET_NODES
        try:
            with np.errstate(all="ignore"):
                self.function.function(trade, **thawed(self.terms))
        except InputError as error:
            raise (error.inside("terms") if error.field in self.terms else self._refusal(str(error))) from None
        except Exception as error:
            frames = [(frame, line) for frame, line in traceback.walk_tb(error.__traceback__)]
            raise self._refusal(_reason(error) + self._text_hint(), _users_line(frames[::-1])) from None
        if not trade.has_paid:
            raise self._refusal(
                "it pays nothing; a sheet calls trade.pay(time, amount), and what it returns is not used"
            )
        sheet = trade.sheet()
        return sheet.rebuilt(lambda *_: None), trade.highest_asset, trade.line, trade.past_watches

    def _text_hint(self) -> str:
        """About a term such as "60%" or "15/12/2027", which is the likely cause of a failure."""
        for name, given in self.terms.items():
            for each in given if isinstance(given, tuple) else [given]:
                if isinstance(each, str) and _FIGURES.fullmatch(each):
                    return f". The term {name} has the text {each!r}; write numbers as 0.6, and dates as 2027-01-31"
        return ""

    def _refusal(self, reason: str, line: str = "") -> InputError:
        return InputError(f"{line}: {reason}" if line else reason, "function", self.function.name)


class _Recorded(Trade):
    highest_asset, line, has_paid = -1, "", False

    def __init__(self, history: History | None) -> None:
        super().__init__(history)
        self.past_watches: set[tuple[float, float, int]] = set()

    def furthest(self, underlying: Underlying, side: float, start: float, stop: float) -> Value:
        extreme = super().furthest(underlying, side, start, stop)
        if start < 0:
            self.past_watches.add((float(start), float(stop), underlying.assets[0]))
        return extreme

    def pay_between(self, earliest: float, time: float, amount: Any) -> None:
        self.has_paid = True
        super().pay_between(earliest, time, amount)

    def _asset(self, asset: Any) -> int:
        if (index := super()._asset(asset)) > self.highest_asset:
            self.highest_asset, self.line = index, _users_line(list(traceback.walk_stack(sys._getframe())))
        return index


def _reason(error: Exception) -> str:
    if isinstance(error, GraphTooLarge):
        return f"its graph passes the limit of {MAX_SHEET_NODES:,} operations"
    cause = next((each for each in (error, error.__cause__) if isinstance(each, SheetError)), None)
    if cause:
        return str(cause)
    text = f"{type(error).__name__}: {error}"
    if re.search(r"'float'.*(timedelta|date|'(year|month|day|days|weekday)')", text, re.IGNORECASE):
        return f"{text}; {TIMES_ARE_YEARS}"
    if "'Value' object does not support item assignment" in text:
        return "a value of the path cannot be changed in place; write x = np.where(condition, new, x)"
    if isinstance(error, AttributeError) and isinstance(error.obj, Trade):
        return f"trade has no {error.name}; {suggest(error.name, _CALLS)}"
    return text


def _users_line(frames: list[tuple[FrameType, int]]) -> str:
    """From frames with the innermost first."""
    for frame, number in frames:
        file = frame.f_code.co_filename
        if file == sheets.__file__ or not file.startswith(_LIBRARIES):
            source = linecache.getline(file, number).strip()[:100]
            return f"{Path(file).name}, line {number}" + (f", `{source}`" if source else "")
    return ""
