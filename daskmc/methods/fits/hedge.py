"""A learned hedge: the gains from trading each step's shocks, which are a martingale whatever is held.

A holding is a polynomial in the moneyness, measured in the deviation yet to come, and varies with time and the
variance. The gains are in single precision, so a standard error is never below 1.2e-7 of the payoff's deviation. Folds
that train on each other have slightly correlated errors, for which the interval is up to 8% wider in a short run.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import ClassVar

import numpy as np

from daskmc.contracts.program import Program
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.least_squares import solve_normal_equations
from daskmc.engine import scheduling
from daskmc.engine.integrands import Integrand, Tile, tile_width
from daskmc.engine.problem import Problem, problem_behind
from daskmc.methods.fits.base import Fit, NoFit, Training, spread_of
from daskmc.methods.fits.hedging import black_box
from daskmc.methods.fits.hedging.legs import CROSSING_LEGS, LEGS_WITHOUT_VOL, MOST_LEGS, TERMS, Legs
from daskmc.methods.fits.hedging.shocks import looks_ahead
from daskmc.methods.fits.hedging.track import Track, Tracker
from daskmc.methods.fits.hedging.variance_forecast import VarianceForecast
from daskmc.methods.fits.hedging.views import View, Viewer
from daskmc.methods.fits.sample import Sample

_FEWEST_PATHS = 128
_MOST_COEFFICIENTS = 600
_PATHS_PER_COEFFICIENT = 12
_MOST_KNOTS = 8
# A first look at about this many normals sets the scales.
_GLANCE = 2**20
_PENALTIES = (0.003, 0.03, 0.3, 3.0, 30.0)
_NOTHING = np.empty((0, 0), np.float32)


class Hedge(Fit):
    """Σ holding(time, state) × shock over the steps, with the holdings found by least squares.

    It trades the spots' moves, their squares and the volatility's moves. The holdings depend on the moneyness, the
    variance, and what the product remembers: its average or extreme so far, or being knocked out or recalled.
    It gains most on a fine grid, and suits stochastic, local and rough volatility, barriers and autocalls.
    """

    type: ClassVar[str] = "hedge"

    @property
    def under_importance(self) -> Training:
        return "plain"

    def check(self, integrand: Integrand) -> None:
        if not integrand.certain and problem_behind(integrand) is None:
            raise InputError("hedge needs a model's paths; ridge needs only the normals")

    def coupling_terms(self, paths: int) -> int:
        return _most_coefficients(paths)

    def training_paths(self, dim: int) -> int:
        return 2**14 if dim <= 256 else 2**13 if dim <= 4096 else 2**12

    def train(self, sample: Sample) -> Integrand:
        problem = problem_behind(sample.integrand)
        if problem is None:
            raise NoFit("there are no paths to hedge")
        if sample.count < _FEWEST_PATHS:
            raise NoFit(f"{sample.count:,} training paths cannot fit a hedge")
        target = sample.targets()
        spread = spread_of(target)
        with np.errstate(all="ignore"):
            book = _book(problem, sample)
            design = np.hstack([book.design(tile) for tile, _ in _tiles(sample)])
        if not np.isfinite(design).all():
            raise NoFit("the paths are too extreme to hedge")
        return HedgeControl(problem.dim, book, _regress(design, (target - target.mean()) / spread), spread)


class Book:
    """Several views' legs on one underlying."""

    def __init__(self, tracker: Tracker, legs: Sequence[Legs], viewer: Viewer) -> None:
        self.tracker, self.legs, problem = tracker, legs, viewer.problem
        self._memories = list(
            dict.fromkeys(filter(None, (m for each in legs for m in (each.view.mark, each.view.gate))))
        )
        self._places = [
            [self._memories.index(m) if m else None for m in (each.view.mark, each.view.gate)] for each in legs
        ]
        nodes, self._rows = np.unique(np.array(self._memories, int), return_inverse=True)
        self._program = Program(
            *viewer.graph.rebuilt(nodes.tolist()), problem.model, problem.grid, problem.sheet.channels
        )

    @property
    def work(self) -> float:
        return self.tracker.work + self._program.work + sum(each.work for each in self.legs)

    def memories(self, tile: Tile) -> Array:
        """The marks and the gates, as (memory, step, path)."""
        simulator = self.tracker.simulator
        if not self._memories:
            return np.empty((0, simulator.grid.steps, tile.z.shape[1]), np.float32)
        values = self._program(tile.paths(simulator), tile.z[simulator.dim :]).astype(np.float32)
        return values[self._rows.reshape(len(self._memories), -1)]

    def seen(self, tile: Tile) -> list[tuple[Track, Array, Array]]:
        """For each view: the track, and its mark and gate."""
        track, rows = self.tracker(tile), self.memories(tile)
        return [(track, *(_NOTHING if at is None else rows[at] for at in each)) for each in self._places]  # type: ignore[misc]

    def design(self, tile: Tile) -> Array:
        return np.vstack([each.design(*seen) for each, seen in zip(self.legs, self.seen(tile), strict=True)])


class HedgeControl(Integrand):
    mean = 0.0

    def __init__(self, dim: int, book: Book, coefficients: Array, spread: float) -> None:
        self.dim, self._book, self._spread = dim, book, np.float64(spread)
        # The gains are worked out in single precision, whose rounding need not average to 0.
        self.mean_error = float(np.finfo(np.float32).eps) * spread
        pieces = np.split(coefficients, np.cumsum([np.prod(each.shape) for each in book.legs])[:-1])
        self._powers = [each.by_step(piece) for each, piece in zip(book.legs, pieces, strict=True)]

    @property
    def work(self) -> float:
        """Beyond that of the paths, which it shares with the payoff."""
        return self._book.work

    def read(self, tile: Tile) -> Array:
        views = zip(self._book.legs, self._powers, self._book.seen(tile), strict=True)
        return self._spread * np.sum([legs.gains(powers, *seen) for legs, powers, seen in views], axis=0)


def _most_coefficients(paths: int) -> int:
    return min(paths // _PATHS_PER_COEFFICIENT, _MOST_COEFFICIENTS)


def _tiles(sample: Sample) -> Iterator[tuple[Tile, Array]]:
    """With their payoffs."""
    width = min(tile_width(sample.dim), 512)
    for block in sample:
        scheduling.stop_if_abandoned()
        for at in range(0, len(block.payoff), width):
            yield Tile(np.ascontiguousarray(block.z[:, at : at + width], dtype=float)), block.payoff[at : at + width]


def _book(problem: Problem, sample: Sample) -> Book:
    paths = min(max(_GLANCE // problem.dim, 256), 2048)
    tiles, payoffs = zip(*islice(_tiles(sample), -(-paths // min(tile_width(sample.dim), 512))), strict=True)
    options = [_views(problem, each, tiles, np.concatenate(payoffs)) for each in _underlyings(problem)]
    _, tracker, viewer, forecast, views = min(options, key=lambda option: option[0])
    room = _most_coefficients(sample.count) // TERMS
    counts = [MOST_LEGS if forecast.stochastic else LEGS_WITHOUT_VOL] * len(views)
    while 5 * sum(counts) > room and max(counts) > 3:
        counts[len(counts) - 1 - int(np.argmax(counts[::-1]))] -= 1
    knots = max(
        min(
            room // (sum(counts) + CROSSING_LEGS * sum(_is_crossed(view, tracker) for view in views)),
            _MOST_KNOTS,
            problem.grid.steps,
        ),
        2,
    )
    book = Book(
        tracker,
        [
            Legs(view, forecast, count, knots, _is_crossed(view, tracker))
            for view, count in zip(views, counts, strict=True)
        ],
        viewer,
    )
    if looks_ahead(problem.simulator, book.memories, np.ascontiguousarray(tiles[0].z[:, :8])):
        raise NoFit("the model's paths depend on the normals of later steps, which rules out a hedge")
    return book


def _is_crossed(view: View, tracker: Tracker) -> bool:
    """Whether it jumps on several dates, at a level that one normal moves."""
    return view.jumps and bool(view.ends[:-1].any()) and not tracker.side


def _underlyings(problem: Problem) -> list[Underlying]:
    """The one that the graph shows, or each that it might have."""
    assets = problem.model.assets
    if assets == 1 or problem.analysis.underlying:
        return [problem.analysis.underlying or Underlying.asset(0)]
    return [
        Underlying(tuple(range(assets)), (1.0 if side else 1 / assets,) * assets, side) for side in (0.0, -1.0, 1.0)
    ]


def _dispersion(problem: Problem, underlying: Underlying, tiles: Sequence[Tile]) -> float:
    if not underlying.side:
        return 0.0
    finals = np.hstack(
        [tile.paths(problem.simulator).log_spot(slice(-1, None))[0, underlying.assets] for tile in tiles]
    )
    finals = np.maximum(finals, np.median(finals, axis=1, keepdims=True) - 10)
    return float(np.sqrt((finals - finals.mean(axis=0)).var(axis=1).sum() / (len(finals) - 1)))


def _views(
    problem: Problem, underlying: Underlying, tiles: Sequence[Tile], payoff: Array
) -> tuple[float, Tracker, Viewer, VarianceForecast, list[View]]:
    """First comes the share of the payoff's variance that they leave unexplained."""
    tracker = Tracker(problem.simulator, underlying, _dispersion(problem, underlying, tiles))
    tracks, viewer = [tracker(tile) for tile in tiles], Viewer(problem, underlying, tracker)
    forecast = VarianceForecast(tracks, tracker.forward, problem.grid)
    if views := viewer.of_sheet():
        return 0.0, tracker, viewer, forecast, views
    spread_of(payoff)
    matches = black_box.matches(viewer, tracks, tracker.unit, problem.product.dates(), payoff)
    return matches[0].unexplained, tracker, viewer, forecast, [match.view for match in matches]


def _regress(design: Array, target: Array) -> Array:
    """Penalised least squares, with the penalty that does best on a quarter of the paths that is held out.

    The penalty is on the size of the holdings everywhere, so it tames them in states that the sample lacks.
    """
    # Each leg's terms are scaled by its first, the gains from holding 1.
    sizes = np.repeat(np.sqrt(np.square(design[::TERMS], dtype=float).mean(axis=1)), TERMS)
    sizes = np.append(np.where(sizes > 1e-30, sizes, np.inf), [1.0, 1.0])
    edge = 3 * len(target) // 4
    fitted, held_out = (
        _gram(design[:, part], target[part]) / np.outer(sizes, sizes) for part in (slice(edge), slice(edge, None))
    )
    stiffness = np.append(np.tile(1.0 + np.arange(TERMS), len(design) // TERMS), 1e-12)

    def solve(gram: Array, penalty: float) -> Array:
        return solve_normal_equations(gram[:-1, :-1], gram[-1, :-1], penalty * stiffness)

    def loss(penalty: float) -> float:
        residual = np.append(solve(fitted, penalty), -1.0)
        return float(residual @ held_out @ residual)

    return solve(fitted + held_out, min(_PENALTIES, key=loss))[:-1] / sizes[:-2]


def _gram(design: Array, target: Array) -> Array:
    """Of the design's rows, a constant and the target."""
    gram = np.zeros((len(design) + 2,) * 2)
    for at in range(0, len(target), 1024):
        values = target[at : at + 1024]
        rows = np.vstack([design[:, at : at + 1024], np.ones(len(values)), values])
        gram += rows @ rows.T
    return gram
