"""What the tests share. DASKMC_TEST_SEED runs the whole suite on other random numbers."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import daskmc as mc

SEED = int(os.environ.get("DASKMC_TEST_SEED", "0"))
ROOT = Path(__file__).parents[2]
REFERENCES = tomllib.loads((ROOT / "tests/support/data/references.toml").read_text())

STANDARD = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
HESTON = mc.Heston(spot=100, rate=0.0319, v0=0.010201, kappa=6.21, theta=0.019, xi=0.61, rho=-0.7)
CALL = mc.European(option="call", strike=100, maturity=1)
CALL_PRICE, PUT_PRICE, HESTON_CALL_PRICE = 10.450583572, 5.573526022, 6.806113313
ASIAN_PRICES = {2: 8.111182976, 12: 6.156040766, 50: 5.857493140, 100: 5.810298806, 365: 5.776024078}


def asian(fixings, **changes):
    return mc.Asian(**{"option": "call", "strike": 100, "maturity": 1, "fixings": fixings} | changes)


def assert_price(result, truth, max_stderr, slack=0.0):
    """Within 4.5 standard errors of an independent value, with an error bar that is not too wide to fail."""
    assert result.stderr <= max_stderr, f"stderr {result.stderr:.3g} is above {max_stderr:.3g}"
    assert abs(result.price - truth) <= 4.5 * result.stderr + slack, f"{result.price} ± {result.stderr} for {truth}"


def run_process(*arguments, **options):
    """The command, in a process of its own. The `cli` fixture is much quicker."""
    command = [sys.executable, "-m", "daskmc", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def next_message(process):
    """Its next line on standard error, past the one that a cold cache of kernels adds."""
    return next((line for line in process.stderr if not line.startswith("compiling")), "")
