"""A price, its error, and how it was obtained."""

import html
import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

from daskmc.core.errors import InputError
from daskmc.core.formatting import duration, plus_minus, times

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

STEPS_LEFT_OUT = "time-step bias not estimated, so the ± leaves it out; method auto covers it unless steps is fixed"


@dataclass(frozen=True, repr=False, kw_only=True)
class Result:
    """`stderr` is the sampling error. Under `auto`, unless `steps` is fixed, `ci_low` to `ci_high` covers `bias` too.

    `bias` is the estimated size of the time-step or exercise bias: 0 where there is none, and None where it
    was not estimated. `variance_ratio` is plain Monte Carlo's variance at the same `paths` over this one's, and
    `plain_seconds` estimates how long plain Monte Carlo would need for the same interval. A run on several grids
    has `levels` and their fitted `rates`, and its `steps` are those of the finest.
    """

    price: float
    stderr: float
    ci_low: float
    ci_high: float
    confidence: float
    bias: float | None
    paths: int
    variance_ratio: float
    method: str
    steps: int
    seed: int
    seconds: float = 0.0
    plain_seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    # Plain columns, so that a run need not import xarray.
    level_columns: dict[str, list[float]] = field(default_factory=dict, compare=False)
    rates: dict[str, float] = field(default_factory=dict, compare=False)
    cash_flow_columns: dict[str, Any] | None = field(default=None, compare=False)

    @cached_property
    def levels(self) -> "xr.Dataset | None":
        """What each level did, along the dimension `level`, with the `rates` as attributes."""
        if not self.level_columns:
            return None
        import xarray as xr

        variables = {name: ("level", column) for name, column in self.level_columns.items()}
        return xr.Dataset(variables, {"level": list(range(len(self.level_columns["steps"])))}, dict(self.rates))

    def plot_levels(self) -> "Figure":
        """The usual diagnostics of a multilevel run. Save them with `.savefig(path)`."""
        from daskmc.engine.plots import plot_levels

        if self.levels is None:
            raise InputError("this result has no levels; price with method mlmc")
        return plot_levels(self.levels)

    @cached_property
    def cash_flows(self) -> "xr.Dataset | None":
        """With `cash_flows=True`: by `time`, the expected `cash_flow`, its `present_value` and the `end_chance`; and
        the `expected_life`. Each has a `_stderr` beside it.
        """
        if not self.cash_flow_columns:
            return None
        import xarray as xr

        return xr.Dataset(
            {name: ("time", each) if isinstance(each, list) else each for name, each in self.cash_flow_columns.items()}
        )

    def plot_cash_flows(self) -> "Figure":
        """The expected cash flows and the chances of ending, with their intervals."""
        from daskmc.engine.plots import plot_cash_flows

        if self.cash_flows is None:
            raise InputError("this result has no cash flows; price with cash_flows=True")
        return plot_cash_flows(self.cash_flows, self._quantile)

    @property
    def half_width(self) -> float:
        """Of the interval, on its wider side."""
        return max(self.ci_high - self.price, self.price - self.ci_low)

    def with_bias_inside(self, bias: float) -> "Result":
        """With its interval widened by a bias of this size, on either side."""
        wider: dict[str, Any] = {"ci_low": self.ci_low - bias, "ci_high": self.ci_high + bias}
        return replace(self, **wider, bias=bias, details=self.details | {"interval_includes_bias": True})

    @property
    def _quantile(self) -> float:
        return NormalDist().inv_cdf(0.5 + self.confidence / 2)

    def to_dict(self) -> dict[str, Any]:
        """The keys and values of `--json`."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        columns, rates = values.pop("level_columns"), values.pop("rates")
        values["levels"] = columns | rates or None
        if flows := values.pop("cash_flow_columns"):
            values["cash_flows"] = flows
        return jsonable(values)

    def _rows(self) -> list[tuple[str, str]]:
        interval = plus_minus(self.price, self.half_width)
        rows = [
            ("price", f"{interval} ({100 * self.confidence:g}% confidence)"),
            ("method", self.method),
            ("run", f"{self.paths:,} paths, {self.steps:,} step{'s' * (self.steps != 1)}, seed {self.seed}"),
            ("time", duration(self.seconds)),
        ]
        if len(grids := self.level_columns.get("steps", [])) > 1:
            rows.insert(3, ("levels", f"{len(grids)}, from {grids[0]:,} to {grids[-1]:,} steps"))
        if self.bias is None:
            note = STEPS_LEFT_OUT
            rows.insert(1, ("bias", self.details.get("bias_note", note)))
        elif (bias := self.bias - self.details.get("policy_bias", 0.0)) > 0:
            where = "which the ± includes" if self.details.get("interval_includes_bias") else "which the ± leaves out"
            rows.insert(1, ("bias", f"about {bias:.2g}, {where}"))
        if side := self.details.get("policy_bias_side"):
            how = "off" if side == "either" else f"too {side}"
            rows.insert(
                1, ("policy", f"may leave the price {how} by about {self.details['policy_bias']:.2g}, within the ±")
            )
        if flows := self.cash_flow_columns:
            rows.append(
                ("life", f"{plus_minus(flows['expected_life'], self._quantile * flows['expected_life_stderr'])} years")
            )
        if abs(self.variance_ratio - 1) > 1e-6:
            change = "less" if self.variance_ratio > 1 else "more"
            factor = times(max(self.variance_ratio, 1 / self.variance_ratio))
            need = f"which would need about {duration(self.plain_seconds)}"
            rows.append(("gain", f"{factor} {change} variance than plain Monte Carlo, {need}"))
        return rows

    def __str__(self) -> str:
        lines = [f"{name:<8}{text}" for name, text in self._rows()]
        if flows := self.cash_flow_columns:
            lines += ["", f"{'time':<10}{'expected cash flow':<26}chance of ending"]
            for at, time in enumerate(flows["time"]):
                paid, ends = (
                    plus_minus(flows[name][at], self._quantile * flows[f"{name}_stderr"][at])
                    for name in ("cash_flow", "end_chance")
                )
                lines.append(f"{time:<10.4g}{paid:<26}{ends}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return "\n".join([str(self), *(f"warning {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left">{}</td>'
        rows = [*self._rows(), *(("warning", warning) for warning in self.warnings)]
        body = "".join(f"<tr><th>{name}</th>{cell.format(html.escape(text))}</tr>" for name, text in rows)
        return f"<table>{body}</table>"


def jsonable(value: Any) -> Any:
    """Plain Python values, with None for the NaN and infinity that JSON lacks."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
