"""The result of an option with early exercise."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from daskmc.core.formatting import plus_minus
from daskmc.engine.result import Result, jsonable

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False, kw_only=True)
class ExerciseResult(Result):
    """`price` is the value of one exercise policy, and so a little low.

    By default or under a tolerance, continuous exercise adds to that what the times between the steps are worth.
    Where the dual bound was run, `bracket` holds the true price at `confidence` or more. By default it is the interval.
    """

    upper_bound: float | None = None
    upper_stderr: float | None = None
    bracket: tuple[float, float] | None = None
    # Plain columns, so that a run need not import xarray.
    frontier_columns: dict[str, list[float]] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, result: Result, **changes: Any) -> "ExerciseResult":
        return cls(**{each.name: getattr(result, each.name) for each in fields(result)} | changes)

    @cached_property
    def frontier(self) -> "xr.DataArray":
        """By `time`, the level of the underlying at which exercise begins, or NaN. Draw it with `.plot()`."""
        import xarray as xr

        time = ("time", self.frontier_columns["time"], {"units": "years"})
        label = {"long_name": "exercise frontier"}
        return xr.DataArray(self.frontier_columns["level"], {"time": time}, "time", "frontier", label)

    def to_dict(self) -> dict[str, Any]:
        values = super().to_dict()
        values["frontier"] = jsonable(values.pop("frontier_columns"))
        return values

    def _rows(self) -> list[tuple[str, str]]:
        rows = super()._rows()
        if self.bracket:
            low, high = (plus_minus(end, self.half_width).split()[0] for end in self.bracket)
            rows.insert(1, ("bracket", f"{low} to {high} for the true price"))
        return rows
