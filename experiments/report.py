"""What the experiments share: sweeps that are saved, Markdown tables, and small plots."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import daskmc as mc


def saved_sweep(store: Path, model, product, grid, method=None, **run):
    """Its warnings are in the dataset. A cell that fails stops the experiment."""
    store.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore", category=mc.PricingWarning):
        dataset = mc.sweep(model, product, grid, method, store=store.with_suffix(".zarr"), **run)
    if not dataset.done.all():
        raise mc.RunError(f"{store}: {max(dataset.error.values.ravel(), key=len)}")
    return dataset


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


@contextmanager
def plot(file: Path, panels: int = 1, width: float = 4.2) -> Iterator:
    """Yields a row of axes, and saves them as a small PNG."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(width * panels, 3.4), dpi=100, layout="constrained")
    yield figure.subplots(1, panels, squeeze=False)[0]
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        low, high = axes.get_xlim()
        if axes.get_xscale() == "log" and high < 30 * low:
            # On so short an axis, matplotlib labels the minor ticks, and they collide.
            axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
        if axes.get_legend_handles_labels()[0] and not axes.get_legend():
            axes.legend(frameon=False, fontsize=8)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file)
    shrink(file)


def shrink(file: Path) -> None:
    from PIL import Image

    Image.open(file).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(file, optimize=True)
