"""Sensitivities with their errors."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from daskmc.core.formatting import duration, plus_minus
from daskmc.engine.result import STEPS_LEFT_OUT, jsonable


@dataclass(frozen=True)
class Greek:
    """Each number is an array over the assets, where there is one Greek for each.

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
    def across_assets(cls, each: list["Greek"]) -> "Greek":
        numbers = np.array([[one.value, one.stderr, one.ci_low, one.ci_high] for one in each])
        value, stderr, low, high = numbers.T
        bias = np.array([one.bias for one in each]) if any(one.bias for one in each) else each[0].bias
        return cls(value, stderr, low, high, ", ".join(dict.fromkeys(one.estimator for one in each)), bias)

    def __getitem__(self, key: str) -> Any:
        return asdict(self)[key]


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
    _details: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each estimate, by its column in a sweep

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
        return jsonable({name: asdict(greek) for name, greek in self.items()})

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = []
        for name, greek in self.items():
            for asset, (value, high) in enumerate(zip(np.ravel(greek.value), np.ravel(greek.ci_high), strict=True)):
                label = f"{name}[{asset}]" if np.ndim(greek.value) else name
                rows.append((label, plus_minus(value, high - value), greek.estimator))
        return rows

    def _notes(self) -> list[tuple[str, str]]:
        run = f"{self.paths:,} paths, {self.steps:,} step{'s' * (self.steps != 1)}, seed {self.seed}"
        biased = any(greek.bias is None for greek in self.values())
        included = any(np.any(greek.bias) for greek in self.values())
        return [
            ("units", f"per unit and per year, with {100 * self.confidence:g}% confidence"),
            *[("bias", STEPS_LEFT_OUT if biased else "each ± includes the time-step bias")] * (biased or included),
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
