"""What `stack` makes of normals that are slightly wrong, and of sound ones: `python -m experiments.stack_faults`."""

import math
import warnings
from collections import Counter

import numpy as np

import daskmc as mc
from experiments.report import table

# The values come from the true normals, and `stack` is given these in their place.
FAULTS = {
    "none": lambda z: z,
    "scale 1% high": lambda z: 1.01 * z,
    "scale 0.3% high": lambda z: 1.003 * z,
    "mean 0.01": lambda z: z + 0.01,
    "correlation 0.01 between all columns": lambda z: _correlated(z, 0.01),
}
# Of an Asian call with this many fixings, struck at the spot of 100, with a rate of 5% and a vol of 20%.
PRICES = {2: 8.111182976, 12: 6.156040766, 50: 5.857493140}


def report(paths: int = 20_000, seeds: int = 200) -> str:
    rows = [_row(fault, dim, paths, seeds) for fault in FAULTS for dim in PRICES]
    return table(["Fault", "Columns", "Refused", "Warned", "Silent and right", "Silent and wrong", "Worst"], rows)


def _row(fault: str, dim: int, paths: int, seeds: int) -> list[object]:
    outcomes, worst = Counter(), 0.0
    for seed in range(seeds):
        z = np.random.default_rng([seed, dim]).normal(size=(paths, dim))
        spots = 100 * np.exp(np.cumsum(0.03 / dim + 0.2 * z / math.sqrt(dim), axis=1))
        try:
            with warnings.catch_warnings(action="ignore", category=mc.PricingWarning):
                result = mc.stack(FAULTS[fault](z), math.exp(-0.05) * np.maximum(spots.mean(axis=1) - 100, 0))
        except mc.InputError:
            outcomes["refused"] += 1
            continue
        if result.warnings:
            outcomes["warned"] += 1
        else:
            outcomes["covers" if result.ci_low <= PRICES[dim] <= result.ci_high else "misses"] += 1
            worst = max(worst, abs(result.price - PRICES[dim]) / result.details["plain_stderr"])
    shares = [f"{outcomes[each] / seeds:.1%}" for each in ("refused", "warned", "covers", "misses")]
    return [fault, dim, *shares, f"{worst:.2f}" if worst else ""]


def _correlated(z: np.ndarray, correlation: float) -> np.ndarray:
    mean = z.mean(axis=1, keepdims=True)
    return math.sqrt(1 - correlation) * (z - mean) + math.sqrt(1 + (z.shape[1] - 1) * correlation) * mean


if __name__ == "__main__":
    print(report())
