"""Measures every table of the page on coverage, and puts them into `page.txt`."""

from pathlib import Path

from daskmc.engine.run import Run
from experiments.coverage import cases, named_methods
from experiments.coverage.seeds import EXTENSION, LEAST_SHARE, Case, measure_or_extend
from experiments.report import table

SEEDS, FEWER_SEEDS = 200, 100
_SLOW_SIDE_JOBS = ("Down-and-out", "Note that", "Twenty boosted trees, Asian")


def cases_table(folder: Path, jobs: dict[str, Case], quick: bool) -> str:
    rows = []
    for name, case in list(jobs.items())[: 1 if quick else None]:
        found = measure_or_extend(folder, name, case, FEWER_SEEDS if name.startswith(_SLOW_SIDE_JOBS) else SEEDS, quick)
        share = f"{found.share:.1%}" if found.share >= LEAST_SHARE else f"**{found.share:.1%}**"
        price, paths = f"{case.price:.6g}" + " †" * bool(case.noise), case.paths or Run().path_count
        figures = [f"{found.width:.2g}", f"{found.scatter:.2f}", f"{sum(map(bool, found.warnings)) / found.seeds:.0%}"]
        rows.append([name, price, f"{paths:,}", found.seeds, share, *figures])
    return table(["Job", "True price", "Paths", "Seeds", "Covered", "Median width", "Scatter", "Warned"], rows)


def run(folder: Path, quick: bool) -> str:
    pairings = {f"{family}, {kind}": case for (family, kind), case in cases.PAIRINGS.items()}
    text = Path(__file__).with_suffix(".txt").read_text(encoding="utf-8")
    return text.format(
        pairings=cases_table(folder, pairings, quick),
        term_sheets=cases_table(folder, cases.TERM_SHEETS, quick),
        hard=cases_table(folder, cases.HARD, quick),
        regressors=cases_table(folder, named_methods.regressor_cases(), quick),
        least=LEAST_SHARE,
        seeds=SEEDS,
        extension=EXTENSION,
        default_paths=Run().path_count,
    )
