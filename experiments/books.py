"""Seeded tables of mixed trades on one stock."""

import csv
from pathlib import Path

import numpy as np

MODEL = {"type": "black_scholes", "spot": 100, "rate": 0.03, "vol": 0.25}
JOB = {"model": MODEL, "product": {"type": "european", "option": "call", "strike": 100, "maturity": 1}}
KINDS = ("european", "digital", "asian", "barrier", "phoenix", "tarf", "range_accrual")


def trades(count: int, kinds: tuple[str, ...] = KINDS, hedged: bool = True, seed: int = 0) -> list[dict]:
    """Each has its own strike, and ends on any day from a quarter to two years away. A longer book begins alike."""
    random, rows = np.random.default_rng(seed), []
    for index in range(count):
        strike, option = round(random.uniform(85, 115), 2), str(random.choice(["call", "put"]))
        kind, struck = kinds[index % len(kinds)], {"option": option, "strike": strike}
        terms = {
            "european": struck,
            "digital": struck,
            "asian": struck | {"fixings": 6},
            "barrier": struck | {"fixings": 6, "barrier": 70, "direction": "down", "knock": "out"},
            "phoenix": {
                "dates": 4,
                "initial": strike,
                "coupon": 2,
                "coupon_barrier": 0.8,
                "recall": 1,
                "put_barrier": 0.6,
            },
            "tarf": {"dates": 6, "strike": strike, "target": 30},
            "range_accrual": {"dates": 6, "low": strike - 10, "high": strike + 10, "coupon": 5},
        }[kind]
        size, side = int(random.integers(1, 100)), int(random.choice([-1, 1]))
        held = {"id": f"T{index}", "book": f"B{index % 5}", "quantity": size * side if hedged else size}
        rows.append(held | {"product": kind, "maturity": int(random.integers(91, 731)) / 365} | terms)
    return rows


def write(path: Path, rows: list[dict]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path
