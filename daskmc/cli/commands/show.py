import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daskmc.cli import options
from daskmc.cli.terminal import tell
from daskmc.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def command(
    store: Annotated[str, typer.Argument(metavar="STORE", help="A store: a path or a URL.", show_default=False)],
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save every cell as CSV; - prints it.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save a plot, as .png, .svg or .pdf.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="List every cell, however many.")] = False,
    json: options.Json = False,
) -> None:
    """Show a sweep's progress, prices and totals, even while it runs."""
    from daskmc.jobs.sweeps import loading, plots, report
    from daskmc.jobs.sweeps.folders import Disk, folder_at

    folder = folder_at(store)
    dataset = loading.load(folder)
    state = report.summary(dataset, folder, store)
    for option, file in [("--csv", csv), ("--plot", plot)]:
        is_inside = file and isinstance(folder, Disk) and file.resolve().is_relative_to(folder.path)
        if file and (file.is_dir() or not file.parent.is_dir() or is_inside):
            raise InputError("must be a file in a folder that exists, outside the store", option, str(file))
    if plot:
        plots.save_plot(dataset, plot)
    if str(csv) == "-":
        report.write_csv(dataset, sys.stdout)
        return
    if csv:
        _save_csv(dataset, csv)
    print_cells(dataset, state, json, everything)


def print_cells(dataset: "xr.Dataset", state: dict[str, Any], json: bool, everything: bool = False) -> None:
    from daskmc.jobs.sweeps import reading, report, totals

    if json:
        options.print_json(state | totals.to_dict(dataset) | {"results": list(report.records(dataset))})
    else:
        tables = [report.table(dataset, everything), report.totals_table(dataset, everything)]
        print("\n\n".join(filter(None, tables)), report.progress_line(state), sep="\n")
    for line in [*(f"warning: {warning}" for warning in reading.warnings(dataset)), *reading.failures(dataset)]:
        tell(line)


def _save_csv(dataset: "xr.Dataset", file: Path) -> None:
    from daskmc.jobs.sweeps import report

    report.write_csv(dataset, buffer := io.StringIO())
    text = buffer.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    file.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
