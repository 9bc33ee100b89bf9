"""Finds the value of one key of a job that gives a price."""

import math
import time
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

from daskmc.core.errors import InputError, RunError, warn
from daskmc.core.fields import number
from daskmc.core.formatting import duration, plus_minus
from daskmc.engine.result import Result, jsonable
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps import keys
from daskmc.pricing.prices import price_together

_MOST_PRICES, _MOST_WITHOUT_BRACKET, _SOON = 50, 24, 6
# In half-widths of the price's interval: how near the search must come, and how far apart a slope is taken.
_NEAR, _APART = 3.0, 40.0
# Two slopes within this share of each other show that the price hardly bends.
_STRAIGHT = 0.05


@dataclass(frozen=True, repr=False)
class Solution:
    """The price's error, over the `slope` of the price in the `key`. `result` is the price nearest to the target."""

    key: str
    value: float
    stderr: float
    ci_low: float
    ci_high: float
    target: float
    slope: float
    seconds: float
    result: Result

    def to_dict(self) -> dict[str, Any]:
        """The keys and values of `--json`."""
        return jsonable(
            {each.name: getattr(self, each.name) for each in fields(self)} | {"result": self.result.to_dict()}
        )

    def __repr__(self) -> str:
        interval = plus_minus(self.value, max(self.ci_high - self.value, self.value - self.ci_low))
        rows = [
            ("price", f"{self.target:g}"),
            ("slope", f"{self.slope:.4g} per unit"),
            ("time", duration(self.seconds)),
        ]
        first = f"{self.key} = {interval} ({100 * self.result.confidence:g}% confidence)"
        return "\n".join([first, *(f"{name:<8}{text}" for name, text in rows)])


class Solver:
    """Building it checks the request. The search starts from the job's own value."""

    def __init__(self, job: JobSpec, key: str, target: float) -> None:
        try:
            self.target = number()(target)
        except InputError as error:
            raise InputError(error.reason, "price", target) from None
        terms = {**getattr(job.product, "default_terms", {}), **getattr(job.product, "terms", {})}
        try:
            self.key = f"product.terms.{key}" if key in terms else keys.resolve(str(key), keys.known_keys(job, {}))
        except InputError as error:
            raise InputError(error.reason, "for", key) from None
        self.job, self.start = job, keys.value_in(job, self.key)
        if self.key.startswith("product.terms."):
            self.start = terms.get(self.key.removeprefix("product.terms."), self.start)
        is_number = isinstance(self.start, int | float) and not isinstance(self.start, bool)
        if not (is_number and self.key.startswith(("model.", "product."))):
            reason = "must be a key of the model or the product that holds one number, the first guess"
            raise InputError(reason + ("; give it one in the job" if self.start is None else ""), "for", key)
        job.problem()
        self._priced: dict[float, Result] = {}

    def solve(self) -> Solution:
        started = time.perf_counter()
        x, slope = self._refined(*self._search())
        result = self._priced[x]
        value = x - self._miss(x) / slope
        low, high = sorted(value + (result.price - end) / slope for end in (result.ci_low, result.ci_high))
        warn(result.warnings)
        return Solution(
            self.key,
            value,
            result.stderr / abs(slope),
            low,
            high,
            self.target,
            slope,
            time.perf_counter() - started,
            result,
        )

    def _search(self) -> tuple[float, float]:
        """A point whose price is near the target, and a rough slope."""
        self._price(x := float(self.start))
        self._towards(x, 0.05 * abs(x) or 0.01)
        while True:
            x = min(self._priced, key=lambda each: abs(self._miss(each)))
            if (slope := self._slope(x)) and abs(self._miss(x)) <= _NEAR * self._noise(x):
                return x, slope
            ordered = sorted(self._priced)
            brackets = [(a, b) for a, b in pairwise(ordered) if (self._miss(a) > 0) != (self._miss(b) > 0)]
            if len(ordered) > (_MOST_PRICES if brackets else _MOST_WITHOUT_BRACKET):
                raise self._failure()
            aim = x - self._miss(x) / slope if slope else math.nan
            if brackets:
                low, high = min(brackets, key=lambda ends: abs(sum(ends) / 2 - x))
                # The secant alone can creep.
                self._towards(low, (aim if low < aim < high and len(ordered) % 4 else (low + high) / 2) - low)
            elif len(ordered) > _SOON and len(ordered) % 2:
                # A price that rises and falls may pass the target between the points tried.
                low, high = max((ends for ends in pairwise(ordered) if x in ends), key=lambda ends: ends[1] - ends[0])
                self._towards(low, (high - low) / 2)
            else:
                self._towards(*self._outwards(x, aim, ordered[0], ordered[-1]))

    def _outwards(self, x: float, aim: float, low: float, high: float) -> tuple[float, float]:
        """Where to step from and how far, to at most a few times the range tried. A flat price is tried both ways."""
        reach = 4 * (high - low)
        if math.isnan(aim):
            last = next(each for each in reversed(self._priced) if each in (low, high))
            return (low, -reach) if last == high else (high, reach)
        if low < aim < high and abs(self._miss(x) - self._miss(low if aim < x else high)) > 2 * self._noise(x):
            return x, aim - x
        edge = low if aim < x else high
        return edge, math.copysign(min(abs(aim - x), reach), aim - x)

    def _refined(self, x: float, rough: float) -> tuple[float, float]:
        """With this point's own slope. Where the price bends, that takes both sides, and the point moves closer."""
        # Far enough away that the slope is no noise.
        step = _APART * self._noise(x) / rough
        ahead = self._towards(x, step)
        slope = self._secant(x, ahead)
        if abs(slope - rough) > _STRAIGHT * abs(rough):
            slope = self._secant(self._towards(x, -step / 4), self._towards(x, step / 4)) or slope
            if slope and abs(self._miss(x)) > self._noise(x) / 4:
                x = min(x, self._towards(x, -self._miss(x) / slope), key=lambda each: abs(self._miss(each)))
        if not slope:
            raise RunError(f"the price is {self.target:g} over a whole range of {self.key}, around {x:.6g}")
        return x, slope

    def _failure(self) -> RunError:
        prices = [each.price for each in self._priced.values()]
        tried = f"from {min(self._priced):.6g} to {max(self._priced):.6g}"
        return RunError(
            f"no {self.key} gives {self.target:g}; {tried}, prices were {min(prices):.6g} to {max(prices):.6g}"
        )

    def _secant(self, a: float, b: float) -> float:
        return (self._miss(b) - self._miss(a)) / (b - a)

    def _slope(self, x: float) -> float:
        """Towards the nearest point whose price clearly differs."""
        clear = [
            each
            for each in self._priced
            if abs(self._miss(each) - self._miss(x)) > 2 * (self._noise(x) + self._noise(each))
        ]
        other = min(clear, key=lambda each: abs(each - x), default=None)
        return 0.0 if other is None else self._secant(x, other)

    def _towards(self, x: float, step: float) -> float:
        """Price a step away, or as far as the key's range allows; failing that, the other way."""
        for share in (*(0.5**power for power in range(12)), -1.0, -0.1):
            try:
                if (tried := x + share * step) not in self._priced:
                    self._price(tried)
                    return tried
            except InputError:
                continue
        raise self._failure()

    def _price(self, x: float) -> None:
        job = self.job.with_values({self.key: x})
        [self._priced[x]] = price_together([job.problem()], job.method, job.run)

    def _miss(self, x: float) -> float:
        return self._priced[x].price - self.target

    def _noise(self, x: float) -> float:
        return max(self._priced[x].half_width, 1e-10 * abs(self.target), 1e-14)
