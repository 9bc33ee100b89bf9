"""Measures speed, efficiency and memory beside the peers: `python -m experiments.benchmarks [SECTION…]`.

Run it on a machine that is doing nothing else.
"""

import argparse
import importlib
import os
import platform
import re
import warnings
from importlib.metadata import version
from pathlib import Path

import daskmc
from experiments.benchmarks.harness import Figure, number
from experiments.report import table

SECTIONS = {
    "accuracy": "Time to a true error",
    "cold_start": "Cold start",
    "contracts": "Efficiency in longer runs",
    "calibration": "Calibration",
    "greeks": "Greeks",
    "books": "Books",
    "sharing": "Sweeps that share",
    "sweeps": "A sweep's driver",
    "ceiling": "Large clusters",
    "core": "Plain Monte Carlo and StackMC",
    "fits": "Learned controls",
    "models": "Models",
    "exercise": "Early exercise",
}
PACKAGES = ["numpy", "numba", "dask", "QuantLib", "qmcpy", "pyfeng", "dal-python"]
PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"


def machine() -> str:
    about = Path("/proc/cpuinfo").read_text()
    name = next(iter(re.findall(r"model name\s*: (.*)", about)), platform.machine())
    width = "AVX-512" if "avx512f" in about else "AVX2" if "avx2" in about else "no AVX"
    packages = ", ".join(f"{package} {version(package)}" for package in PACKAGES)
    ours = f"Python {platform.python_version()}, daskmc {daskmc.__version__}"
    return f"{name}, {os.cpu_count()} cores, {width}. {ours}, {packages}."


def row(figure: Figure) -> list[str]:
    unit = figure.unit if figure.unit == "×" else f" {figure.unit}"
    return [figure.name, number(figure.value) + unit, figure.detail]


def publish(heading: str, text: str) -> None:
    """Replace the first table or paragraph under a heading of the page."""
    pattern = rf"(^## {re.escape(heading)}\n\n)(?:.+\n)+"
    PAGE.write_text(re.sub(pattern, lambda match: f"{match[1]}{text}\n", PAGE.read_text(), count=1, flags=re.M))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=f"some of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--publish", action="store_true", help="write the tables and the chart into docs/")
    options = parser.parse_args()
    for name in set(options.names) - SECTIONS.keys():
        parser.error(f"unknown section {name!r}; choose from {', '.join(SECTIONS)}")

    def report(heading: str, text: str) -> None:
        print(f"## {heading}\n\n{text}\n", flush=True)
        if options.publish:
            publish(heading, text)

    warnings.simplefilter("ignore")
    report("Machine", machine())
    for name in options.names or SECTIONS:
        section = importlib.import_module(f"experiments.benchmarks.{name}")
        if name != "accuracy":
            report(SECTIONS[name], table(["Figure", "Measured", "Detail"], map(row, section.figures())))
        else:
            report(SECTIONS[name], section.report())
            chart = (PAGE.parent if options.publish else Path(__file__).parents[1] / "results") / "time-to-accuracy.png"
            section.draw(chart)
            print(f"The chart is {chart}\n")


if __name__ == "__main__":
    main()
