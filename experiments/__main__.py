"""Runs the experiments: `python -m experiments [NAME…]`. Run it again, and it resumes."""

import argparse
import importlib
import shutil
import sys
import time
from pathlib import Path

from daskmc.jobs.clusters.connect import connect

MODULES = {
    "stackmc": "papers.stackmc",
    "neural": "papers.neural",
    "multilevel": "papers.multilevel",
    "classical": "papers.classical",
    "coverage": "coverage.page",
    "method-coverage": "coverage.named_methods",
    "multilevel-coverage": "multilevel_coverage",
    "book-coverage": "book_coverage",
    "kills": "kills",
}
# The kills need a Slurm, and so run only by name.
DEFAULT = [name for name in MODULES if name != "kills"]
PUBLISHED = Path(__file__).parent.parent / "docs" / "results"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"some of {', '.join(MODULES)}; by default all but kills"
    )
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).parent / "results", help="the folder for stores, pages and plots"
    )
    parser.add_argument("--cluster", default="threads", help="as for daskmc sweep")
    parser.add_argument("--workers", type=int)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="tiny runs, which only show that the code works")
    size.add_argument("--publish", action="store_true", help="copy the pages and plots to docs/results")
    options = parser.parse_args(arguments)
    for name in set(options.names) - MODULES.keys():
        parser.error(f"unknown experiment {name!r}; choose from {', '.join(MODULES)}")

    with connect(options.cluster, options.workers):
        for name in options.names or DEFAULT:
            started, folder = time.perf_counter(), options.out / ("quick" if options.quick else "full") / name
            folder.mkdir(parents=True, exist_ok=True)
            page = folder / f"{name}.md"
            page.write_text(importlib.import_module(f"experiments.{MODULES[name]}").run(folder, options.quick))
            if options.publish:
                PUBLISHED.mkdir(exist_ok=True)
                for file in [page, *folder.glob("*.png")]:
                    shutil.copy(file, PUBLISHED)
            print(f"{page} ({time.perf_counter() - started:.0f} s)", file=sys.stderr)


if __name__ == "__main__":
    main()
