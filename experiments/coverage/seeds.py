"""A job whose true price is known, priced on consecutive seeds."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import daskmc as mc
from daskmc.contracts.base import Product
from experiments.report import saved_sweep

LEAST_SHARE = 0.93
# A true 95% interval holds less often than that in one run of 200 seeds in ten, so a low case gets more seeds.
EXTENSION = 3
_SEEDS_PER_STORE = 200


@dataclass(frozen=True)
class Case:
    """`paths` is None for the default. `noise` is the standard error of a true price that was itself sampled."""

    model: mc.Model
    product: Product
    price: float
    paths: int | None = None
    method: Any = "auto"
    noise: float = 0.0


@dataclass(frozen=True)
class Coverage:
    """Over the seeds: each price less the true price, its standard error, and its interval's reach on either side."""

    errors: np.ndarray
    stderrs: np.ndarray
    below: np.ndarray
    above: np.ndarray
    warnings: tuple[str, ...] = ()

    @property
    def seeds(self) -> int:
        return len(self.errors)

    @property
    def covered(self) -> int:
        return int(((-self.above <= self.errors) & (self.errors <= self.below)).sum())

    @property
    def share(self) -> float:
        return self.covered / self.seeds

    @property
    def width(self) -> float:
        return float(np.median(self.below + self.above))

    @property
    def scatter(self) -> float:
        """The standard deviation of the prices, over their root-mean-square standard error."""
        return float(self.errors.std(ddof=1) / np.sqrt(np.square(self.stderrs).mean()))

    def is_too_low(self, cases: int) -> bool:
        """At a 1% level over all the cases together."""
        return bool(stats.binom.cdf(self.covered, self.seeds, 0.95) < 0.01 / cases)


def measure(folder: Path, name: str, case: Case, seeds: int, **run: float) -> Coverage:
    """On the seeds from 0."""
    stem, parts = re.sub(r"\W+", "-", name.lower()).strip("-"), []
    run |= {"paths": case.paths} if case.paths else {}
    for first in range(0, seeds, _SEEDS_PER_STORE):
        some = range(first, min(first + _SEEDS_PER_STORE, seeds))
        store = folder / f"{stem}-{first}-{some[-1]}"
        parts.append(saved_sweep(store, case.model, case.product, {"run.seed": some}, case.method, **run))
    price, stderr, low, high, warnings = (
        np.concatenate([part[key].values for part in parts])
        for key in ("price", "stderr", "ci_low", "ci_high", "warnings")
    )
    below, above = (np.hypot(reach, 1.96 * case.noise) for reach in (price - low, high - price))
    return Coverage(price - case.price, stderr, below, above, tuple(warnings))


def measure_or_extend(folder: Path, name: str, case: Case, seeds: int, quick: bool) -> Coverage:
    if quick:
        return measure(folder, name, replace(case, paths=1000), 2)
    found = measure(folder, name, case, seeds)
    return found if found.share >= LEAST_SHARE else measure(folder, name, case, EXTENSION * seeds)
