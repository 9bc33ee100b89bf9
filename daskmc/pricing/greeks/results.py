"""Sensitivities with their errors."""

import html
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.formatting import duration, plus_minus
from daskmc.engine.result import STEPS_LEFT_OUT, jsonable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 24
_BLURRED = "blurred, since they cannot be integrated exactly here; each ± includes the blur's measured bias"


@dataclass(frozen=True)
class Greek:
    """Each number is an array over the assets, where there is one Greek for each, or xarray data for buckets.

    `stderr` covers the sampling error and what a finite bump may have left. The interval also covers `bias`, that of
    the time steps, which is None where it was not estimated.
    """

    value: Any
    stderr: Any
    ci_low: Any
    ci_high: Any
    estimator: str
    bias: Any = 0.0

    @classmethod
    def of_many(cls, each: list["Greek"], arranged: Callable[[Array], Any]) -> "Greek":
        numbers = np.array([[one.value, one.stderr, one.ci_low, one.ci_high, one.bias or 0.0] for one in each])
        value, stderr, low, high, biases = map(arranged, numbers.T)
        bias = biases if numbers[:, -1].any() else each[0].bias
        return cls(value, stderr, low, high, ", ".join(dict.fromkeys(one.estimator for one in each)), bias)

    @property
    def is_bucketed(self) -> bool:
        return hasattr(self.value, "dims")

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def to_dict(self) -> dict[str, Any]:
        """Buckets are nested lists, along `dims`, with the labels in `coords`."""
        plain = {key: getattr(each, "values", each) for key, each in vars(self).items()}
        if self.is_bucketed:
            plain |= {"dims": self.value.dims, "coords": {key: each.values for key, each in self.value.coords.items()}}
        return jsonable(plain)


@dataclass(frozen=True, repr=False, eq=False)
class Greeks(Mapping[str, Greek]):
    """By name, as `greeks["delta"]` or `greeks.delta`. A key of the model is `greeks["model.kappa"]`."""

    by_name: dict[str, Greek]
    confidence: float
    paths: int
    method: str
    steps: int
    seed: int
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Greek:
        return self.by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)

    def __len__(self) -> int:
        return len(self.by_name)

    def __getattr__(self, name: str) -> Greek:
        # Through vars(), since unpickling asks before there are any fields.
        if name not in vars(self).get("by_name", ()):
            raise AttributeError(f"{name!r} is not among the Greeks that were asked for")
        return self.by_name[name]

    def to_dict(self) -> dict[str, Any]:
        """The keys and values of `--json`."""
        return {name: greek.to_dict() for name, greek in self.items()}

    def plot(self, file: str | os.PathLike[str] | None = None) -> "Figure":
        """Heat maps of the buckets of surfaces and matrices, and bars for curves. It saves them to any `file`."""
        from daskmc.pricing.greeks.plots import plot_buckets

        return plot_buckets(self.by_name, file)

    def _rows(self) -> list[tuple[str, str, str]]:
        """Of many buckets, only the largest."""
        rows = []
        for name, greek in self.items():
            values, highs = np.asarray(greek.value), np.asarray(greek.ci_high)
            places = [place for place in np.ndindex(values.shape) if not np.isnan(values[place])]
            shown = (
                sorted(sorted(places, key=lambda place: -abs(values[place]))[:_MOST_SHOWN])
                if greek.is_bucketed
                else places
            )
            for place in shown:
                interval = plus_minus(float(values[place]), float(highs[place] - values[place]))
                rows.append((name + _label(greek, place), interval, greek.estimator))
            if len(shown) < len(places):
                rows.append((name, f"and {len(places) - len(shown):,} smaller", "all are in --json, or in .value"))
        return rows

    def _notes(self) -> list[tuple[str, str]]:
        run = f"{self.paths:,} paths, {self.steps:,} step{'s' * (self.steps != 1)}, seed {self.seed}"
        biased = any(greek.bias is None for greek in self.values())
        included = any(greek.bias is not None and np.any(greek.bias > 0) for greek in self.values())
        return [
            ("units", f"per unit and per year, with {100 * self.confidence:g}% confidence"),
            *[("bias", STEPS_LEFT_OUT if biased else "each ± includes the time-step bias")] * (biased or included),
            *[("jumps", _BLURRED)] * any("blurred" in greek.estimator for greek in self.values()),
            ("method", self.method),
            ("run", run),
            ("time", duration(self.seconds)),
        ]

    def __str__(self) -> str:
        rows = self._rows()
        first, second = (max(6, *(len(row[column]) for row in rows)) + 2 for column in (0, 1))
        lines = [f"{name:<{first}}{interval:<{second}}{estimator}" for name, interval, estimator in rows]
        return "\n".join([*lines, *(f"{name:<{first}}{text}" for name, text in self._notes())])

    def __repr__(self) -> str:
        return "\n".join([str(self), *(f"warning {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _label(greek: Greek, place: tuple[int, ...]) -> str:
    if not greek.is_bucketed:
        return f"[{', '.join(map(str, place))}]" if place else ""
    labels = {name: each.item() for name, each in greek.value[place].coords.items() if name != "quote"}
    texts = (f"{name} {each if isinstance(each, str) else format(each, '.6g')}" for name, each in labels.items())
    return f"[{', '.join(texts)}]"
