"""From scenarios to risk figures, with the errors of sampling and of the regressions."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine import chunks, quantiles, scheduling
from daskmc.engine.quantiles import Histogram
from daskmc.engine.run import Run
from daskmc.pricing.risk.options import RiskOptions
from daskmc.pricing.risk.regression import GROUPS
from daskmc.pricing.risk.scenarios import Scenarios

_PILOT_PATHS = 2**13
# A revaluation costs about as much as this many normals.
_WORK_OF_A_VALUE = 24
# Student's quantile over the normal one, at 95%, for so few groups.
_WIDENING = 1.2

# Each figure's values, and its standard errors. Those of the profile are over the dates.
Figures = dict[str, tuple[Array, Array]]


def measure(scenarios: Scenarios, options: RiskOptions, run: Run) -> Figures:
    [(edges, fit_errors)] = scheduling.run_tasks(
        "bins", [partial(_pilot, scenarios, options, run.stream.child("bins"))]
    )
    work = scenarios.book.dim + _WORK_OF_A_VALUE * len(edges) * max(len(scenarios.book.holdings), 1)
    chunk_size = run.chunk_size or max(chunks.default_chunk_size(work, run.path_count), scenarios.tile_paths)
    sample = partial(scenarios.sample, run.stream.child("scenarios"))
    sampled = _figures(quantiles.histograms(sample, edges, run.path_count, chunk_size), options)
    tails = dict.fromkeys(["value_at_risk", "expected_shortfall"], 1 - options.level)
    tails["potential_exposure"] = 1 - options.exposure_level
    figures = {}
    for name, (values, errors) in sampled.items():
        # At worst, all the value that a regression did not see lies in the tail. That is two standard errors.
        tail_value = scenarios.tail_value / tails.get(name, 1.0) / 2
        # The regressions are levelled by today's prices, and so share their error.
        variances = errors**2 + fit_errors.get(name, 0.0) ** 2 + tail_value**2 + scenarios.today.stderr**2
        figures[name] = values, np.sqrt(variances)
    return figures


def _figures(histograms: Sequence[Histogram], options: RiskOptions) -> Figures:
    loss, average, *exposures = histograms
    found = {
        "value_at_risk": loss.quantile(options.level),
        "expected_shortfall": loss.tail_mean(options.level),
        "average_exposure": average.mean(),
        "expected_exposure": [each.mean() for each in exposures],
        "potential_exposure": [each.quantile(options.exposure_level) for each in exposures],
    }
    return {name: (np.array(each)[..., 0], np.array(each)[..., 1]) for name, each in found.items()}


def _pilot(scenarios: Scenarios, options: RiskOptions, stream: Stream) -> tuple[list[Array], dict[str, Array]]:
    """The bins, and how far the figures move on the same scenarios when the regressions are fitted otherwise."""
    outcomes = scenarios.outcomes(stream, 0, _PILOT_PATHS, 2 + GROUPS if scenarios.regressions else 1)
    edges = [quantiles.edges_for(each) for each in outcomes[0]]
    if not scenarios.regressions:
        return edges, {}
    fit, other, *groups = (
        _figures([Histogram.of(*each) for each in zip(edges, variant, strict=True)], options) for variant in outcomes
    )
    errors = {}
    for name, (values, _) in fit.items():
        noise = np.std([group[name][0] for group in groups], axis=0, ddof=1)
        errors[name] = _WIDENING * np.hypot(noise, other[name][0] - values)
    return edges, errors
