"""Finds the value of one key of a job that gives a price."""

import math
import time
from dataclasses import dataclass, fields
from typing import Any

from daskmc.core.errors import InputError, RunError, warn
from daskmc.core.fields import number
from daskmc.core.formatting import duration, plus_minus
from daskmc.engine.result import Result, jsonable
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps import keys
from daskmc.pricing.prices import price_together

_MOST_PRICES = 40
# In half-widths of the price's interval: how near the search must come, and how far apart a slope is taken.
_NEAR, _APART = 3.0, 40.0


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
        terms = keys.value_in(job, "product.terms") or {}
        try:
            self.key = f"product.terms.{key}" if key in terms else keys.resolve(str(key), keys.known_keys(job, {}))
        except InputError as error:
            raise InputError(error.reason, "for", key) from None
        self.job, self.start = job, keys.value_in(job, self.key)
        is_number = isinstance(self.start, int | float) and not isinstance(self.start, bool)
        if not (is_number and self.key.startswith(("model.", "product."))):
            raise InputError(
                "must be a key of the model or the product that holds one number, the first guess", "for", key
            )
        job.problem()
        self._priced: dict[float, Result] = {}

    def solve(self) -> Solution:
        started, x = time.perf_counter(), float(self.start)
        self._price(x)
        self._towards(x, 0.05 * abs(x) or 0.01)
        while True:
            x = min(self._priced, key=lambda each: abs(self._miss(each)))
            result, slope = self._priced[x], self._slope(x)
            if slope and abs(self._miss(x)) <= _NEAR * self._noise(x):
                break
            if len(self._priced) > _MOST_PRICES:
                prices = [each.price for each in self._priced.values()]
                tried = f"from {min(self._priced):.6g} to {max(self._priced):.6g}"
                raise RunError(
                    f"no {self.key} gives {self.target:g}; {tried}, prices were {min(prices):.6g} to {max(prices):.6g}"
                )
            self._towards(x, self._step(x, slope))
        # Far enough away that the slope is no noise, and near enough that it is this point's.
        other = self._towards(x, _APART * self._noise(x) / slope)
        slope = (self._miss(other) - self._miss(x)) / (other - x) if other != x else slope
        if not slope:
            raise RunError(f"the price is {self.target:g} over a whole range of {self.key}, around {x:.6g}")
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

    def _step(self, x: float, slope: float) -> float:
        """The secant's, kept within a bracket once there is one, and to a few times the range tried before that."""
        across = [each for each in self._priced if (self._miss(each) > 0) != (self._miss(x) > 0)]
        step = -self._miss(x) / slope if slope else math.inf
        if across:
            room = min(across, key=lambda each: abs(each - x)) - x
            return step if 0 < step / room < 1 and len(self._priced) % 4 else room / 2
        reach = 4 * (max(self._priced) - min(self._priced)) or 1.0
        return min(max(step, -reach), reach) if slope else reach * (-1) ** len(self._priced)

    def _slope(self, x: float) -> float:
        """Towards the nearest point whose price clearly differs."""
        clear = [
            each
            for each in self._priced
            if abs(self._miss(each) - self._miss(x)) > 2 * (self._noise(x) + self._noise(each))
        ]
        other = min(clear, key=lambda each: abs(each - x), default=None)
        return 0.0 if other is None else (self._miss(other) - self._miss(x)) / (other - x)

    def _towards(self, x: float, step: float) -> float:
        """Price a step away, or as far as the key's range allows; failing that, the other way."""
        for share in (*(0.5**power for power in range(12)), -1.0, -0.1):
            try:
                if (tried := x + share * step) not in self._priced:
                    self._price(tried)
                    return tried
            except InputError:
                continue
        raise RunError(f"no {self.key} gives {self.target:g}: it cannot move from {x:.6g}")

    def _price(self, x: float) -> None:
        job = self.job.with_values({self.key: x})
        [self._priced[x]] = price_together([job.problem()], job.method, job.run)

    def _miss(self, x: float) -> float:
        return self._priced[x].price - self.target

    def _noise(self, x: float) -> float:
        return max(self._priced[x].half_width, 1e-10 * abs(self.target), 1e-14)
