"""What a new user waits for. These are times on the clock, of whole commands, with all the cores."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from experiments.benchmarks.harness import Figure

ROOT = Path(__file__).parents[2]
HESTON = {"type": "heston", "v0": 0.06, "kappa": 2, "theta": 0.06, "xi": 0.4, "rho": -0.7}


def seconds(command, folder, cache):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "MAKE"))}
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment | {"DASKMC_CACHE_DIR": cache}, capture_output=True, check=True)
    return time.perf_counter() - started


def figures():
    with tempfile.TemporaryDirectory() as scratch:
        clone, cache = Path(scratch, "clone"), f"{scratch}/cache"
        subprocess.run(["git", "clone", "-q", ROOT, clone], check=True)
        whole = seconds(["make", "run", f"PYTHON={sys.executable}"], clone, f"{scratch}/first")
        yield Figure("`make run` in a fresh clone", whole, "s", detail="with the install, from a nearby package index")
        price = [".venv/bin/daskmc", "price", "experiments/jobs/phoenix.toml"]
        for name, settings in {
            "The first price of the phoenix, with nothing compiled": [],
            "A later price of a new sheet": [
                "--set",
                "product.function=autocall",
                "--set",
                "product.terms.coupon_barrier=null",
            ],
            "The first price under another model, Heston": [
                f"--set=model.{key}={value}" for key, value in HESTON.items()
            ],
        }.items():
            yield Figure(name, seconds(price + settings, clone, cache), "s")
        yield Figure("`daskmc --help`", seconds([price[0], "--help"], clone, cache), "s")
