"""`stack`: fit on some folds of given samples, and correct the mean of the others."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dask
import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, suggest, warn
from daskmc.core.formatting import plus_minus, times
from daskmc.core.streams import Stream
from daskmc.engine import chunks, scheduling
from daskmc.engine.draws import PseudoDraws
from daskmc.engine.estimate import summarise
from daskmc.engine.integrands import Integrand, tile_width
from daskmc.engine.plans import Estimand, Part, Plan
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.engine.tally import Payoffs, Tally
from daskmc.methods.base import to_result
from daskmc.methods.fits.base import NoFit
from daskmc.methods.fits.sample import Block, Sample, Tabulated
from daskmc.methods.stackmc import Range, StackMC
from daskmc.pricing.stacking.arrays import Samples, checked
from daskmc.pricing.stacking.inspection import DOUBTED, REFUSED, Inspection

_KEYS = ("fit", "folds", "seed", "confidence")
_NUMBERS_PER_PIECE = 2**21
_MOST_TRAINING_NUMBERS = 2**26


class Mean(Result):
    """The result for something other than a model's paths, which has no steps. `price` is the mean."""

    def _rows(self) -> list[tuple[str, str]]:
        rows = dict(super()._rows()) | {"run": f"{self.paths:,} paths, seed {self.seed}"}
        if self.variance_ratio > 1 + 1e-6:
            rows["gain"] = f"{times(self.variance_ratio)} less variance than the plain mean"
        else:
            rows.pop("gain", None)
        if "plain_mean" in self.details and self.method != "mc":
            plain = plus_minus(self.details["plain_mean"], self._quantile * self.details["plain_stderr"])
            rows["assumes"] = f"exactly standard normals; the plain mean, which does not, is {plain}"
        return list(rows.items())


def stack(
    normals: Any, values: Any, fit: Any = "ridge", *, folds: int = 2, seed: int = 0, confidence: float = 0.95
) -> Result:
    """The mean of `values`, with less error than their plain mean, given the `normals` that made them.

    They are NumPy or Dask arrays with a row for each path. Draws that are clearly not independent standard normals
    are refused, and doubtful ones give the plain mean and a warning. A fault too slight for the sample to show
    still biases the answer. `seed` only starts a network's training.
    """
    method, run = configure({"fit": fit, "folds": folds, "seed": seed, "confidence": confidence})
    return stack_samples(Samples(normals, values), method, run)


def configure(settings: Mapping[str, Any]) -> tuple[StackMC, Run]:
    """From `stack`'s keywords, and the fit's own as `fit.degree`."""
    of_fit = {key.removeprefix("fit."): value for key, value in settings.items() if key.startswith("fit.")}
    for key in settings.keys() - {*_KEYS, *(f"fit.{key}" for key in of_fit)}:
        raise InputError(f"unknown key; {suggest(key, _KEYS)}", key, settings[key])
    fit: Any = {"type": settings["fit"], **of_fit} if of_fit else settings["fit"]
    run = Run(**{key: settings[key] for key in ("seed", "confidence") if key in settings})
    return StackMC(fit=fit, folds=settings["folds"]), run


def check(samples: Samples, method: StackMC) -> None:
    method.check_fit(Tabulated(samples.dim), "fit")


def stack_samples(samples: Samples, method: StackMC, run: Run) -> Result:
    started = time.perf_counter()
    check(samples, method)
    warn(samples.warnings)  # Now, since they may explain a refusal.
    with scheduling.one_blas_thread:
        plan, directions = _trained(samples, method, run)
        tally, plain_tally, inspection = _summary(samples, plan.parts, directions)
    inspection.check(samples.names, level=REFUSED)
    plain_plan = Plan.whole(plan.draws, samples.count, Estimand(Tabulated(samples.dim)), "mc")
    result, plain = (to_result(summarise(*each), run, 0, 0.0) for each in [(plan, tally), (plain_plan, plain_tally)])
    if result.method != "mc" and (fault := inspection.fault(samples.names, DOUBTED)):
        doubt = (
            f"the normals may not be standard ones, since {fault}; so the price is the plain mean, which does not rest "
            f"on them. If you are sure of them, it is {plus_minus(result.price, result.half_width)}"
        )
        result = replace(plain, warnings=[*plain.warnings, doubt])
    warn(result.warnings)
    details = result.details | {"plain_mean": plain.price, "plain_stderr": plain.stderr}
    warnings, seconds = [*samples.warnings, *result.warnings], time.perf_counter() - started
    return Mean(**vars(replace(result, details=details, warnings=warnings, seconds=seconds)))


def _trained(samples: Samples, method: StackMC, run: Run) -> tuple[Plan, dict[int, Array | None]]:
    """The plan; and by each fold's start, the direction in which the values of its training paths rise."""
    payoff = Tabulated(samples.dim)
    most = min(method.fit.training_paths(samples.dim), max(_MOST_TRAINING_NUMBERS // samples.dim, 2))
    splits = method.replace(training_paths=most).splits(samples.count, samples.dim)
    label = f"stackmc(fit={method.fit.label}, folds={len(splits)})"
    plan = Plan(PseudoDraws(run.stream, samples.dim), [], label, method_without_controls="mc")
    directions = {}
    method.fit.prepare()
    try:
        for fold, ranges in splits:
            sample = _sample(samples, payoff, ranges, run.stream.child("fit", fold[0]))
            directions[fold[0]] = _rising_direction(sample)
            plan.parts.append(Part(*fold, Estimand(payoff, [method.fit.train(sample)], [1.0], "if_useful")))
    except NoFit as reason:
        plan.method, plan.parts, directions = "mc", [Part(0, samples.count, Estimand(payoff))], {0: None}
        plan.warnings.append(f"{reason}, so the price is plain Monte Carlo's, without the fit")
    return plan, directions


def _rising_direction(sample: Sample) -> Array | None:
    """A fault in the normals does most harm along it."""
    mean = sample.targets().sum() / max(sample.count, 1)
    slope = np.sum([block.z @ (block.target - mean) for block in sample], axis=0)
    return slope / length if (length := np.linalg.norm(slope)) > 1e-100 else None


def _sample(samples: Samples, payoff: Integrand, ranges: list[Range], stream: Stream) -> Sample:
    blocks, width = [], 2 * tile_width(samples.dim)
    for start, stop in ranges:
        if stop > start:
            normals, values = samples.load(start, stop)
            # Faulty draws are refused here if they can be, before any time goes on fitting them.
            Inspection.of(normals).check(samples.names, f" on paths {start:,} to {stop - 1:,}")
            for part in (slice(at, at + width) for at in range(0, len(values), width)):
                blocks.append(Block(np.ascontiguousarray(normals[part].T, np.float32), values[part], values[part]))
    return Sample(payoff, payoff, sum(len(block.target) for block in blocks), blocks, stream, samples.count)


def _summary(samples: Samples, parts: list[Part], directions: Mapping[int, Array | None]) -> list[Any]:
    """One pass over everything. The pieces depend on the folds alone, and not on how the arrays are chunked."""
    size = max(_NUMBERS_PER_PIECE // (samples.dim + 3), 32)
    cuts = [(at, part) for part in parts for at in chunks.cut(part.start, part.stop, size)[:-1]]
    shared = {
        part.start: dask.delayed(chunks.Opaque((part.estimand, directions[part.start])), traverse=False)
        for part in parts
    }
    pieces = samples.pieces([*(at for at, _ in cuts), samples.count])
    tasks = [
        dask.delayed(_summarise_piece)(shared[part.start], *piece, at)
        for (at, part), piece in zip(cuts, pieces, strict=True)
    ]
    return scheduling.compute_collection(chunks.merge_tree(tasks, dask.delayed(chunks.merge)))


def _summarise_piece(fold: chunks.Opaque, normals: Any, values: Any, start: int) -> list[Any]:
    normals, values = checked(normals, values, start)
    estimand, direction = fold.value
    with scheduling.one_blas_thread:
        centred = [control(normals.T) - control.mean for control in estimand.controls]
        variables = np.array([values - sum(centred), *centred])
        payoffs = Payoffs.of(values.copy(), None)
        tallies = [Tally.of(each, start, 1, payoffs) for each in (variables, np.array([values]))]
        return [*tallies, Inspection.of(normals, direction)]
