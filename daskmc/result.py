"""A price, its error, and how it was obtained."""

import html
import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from daskmc.formatting import duration, plus_minus, times

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False, kw_only=True)
class Result:
    """`ci_low` to `ci_high` covers the sampling error alone.

    `bias` is the estimated size of the time-step or exercise bias: 0 where there is none, and None where it
    was not estimated. `variance_ratio` is plain Monte Carlo's variance at the same `paths` over this one's, and
    `plain_seconds` estimates how long plain Monte Carlo would need for the same interval.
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
    levels: "xr.Dataset | None" = field(default=None, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The keys and values of `--json`."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        if self.levels is not None:
            columns = {str(name): data.values.tolist() for name, data in self.levels.variables.items()}
            values["levels"] = columns | self.levels.attrs
        return jsonable(values)

    def _rows(self) -> list[tuple[str, str]]:
        interval = plus_minus(self.price, self.ci_high - self.price)
        rows = [
            ("price", f"{interval} ({100 * self.confidence:g}% confidence)"),
            ("method", self.method),
            ("run", f"{self.paths:,} paths, {self.steps:,} step{'s' * (self.steps != 1)}, seed {self.seed}"),
            ("time", duration(self.seconds)),
        ]
        if self.bias is None:
            rows.insert(1, ("bias", self.details.get("bias_note", "time-step bias not estimated; tol covers it")))
        elif self.bias:
            rows.insert(1, ("bias", f"about {self.bias:.2g}, beside the interval"))
        if abs(self.variance_ratio - 1) > 1e-6:
            change = "less" if self.variance_ratio > 1 else "more"
            factor = times(max(self.variance_ratio, 1 / self.variance_ratio))
            need = f"which would need about {duration(self.plain_seconds)}"
            rows.append(("gain", f"{factor} {change} variance than plain Monte Carlo, {need}"))
        return rows

    def __str__(self) -> str:
        return "\n".join(f"{name:<8}{text}" for name, text in self._rows())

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
