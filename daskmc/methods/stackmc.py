"""Stacked Monte Carlo (Jacquier, Malone and Oumgari, 2019)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

from pydantic import PlainValidator

from daskmc.core.errors import InputError
from daskmc.core.fields import number, optional, whole
from daskmc.core.limits import MAX_PATHS
from daskmc.core.streams import Stream
from daskmc.engine import scheduling
from daskmc.engine.draws import Draws
from daskmc.engine.integrands import Combination, Integrand
from daskmc.engine.plans import Estimand, Part, Plan
from daskmc.engine.problem import Problem
from daskmc.engine.run import Run
from daskmc.methods.fits.base import Fit, NoFit
from daskmc.methods.fits.piecewise_linear import PiecewiseLinear
from daskmc.methods.fits.reweighting import One, Shifted
from daskmc.methods.fits.sample import Source
from daskmc.methods.mc import MC, Sampling
from daskmc.methods.samplers.importance import ShiftedDraws

Range = tuple[int, int]


def _training_paths(value: Any) -> Any:
    return value if value is None or value == "all" else whole(2, MAX_PATHS)(value)


class StackMC(Sampling):
    """Monte Carlo with a control that is learned from the run's own paths.

    Each of the `folds` takes its control from a `fit` on the others; one weight for all the controls comes from
    the whole run. `train_fraction` instead trains on that share of the paths and prices on the rest.
    A fit sees at most `training_paths`: by default as many as it gains from, or "all".
    """

    type: ClassVar[str] = "stackmc"

    fit: Annotated[Fit, PlainValidator(Fit.build)] = PiecewiseLinear()
    folds: Annotated[int, PlainValidator(whole(2, 10_000))] = 2
    train_fraction: Annotated[float | None, PlainValidator(optional(number(0, 1, strict=True)))] = None
    training_paths: Annotated[int | Literal["all"] | None, PlainValidator(_training_paths)] = None

    def validate_together(self) -> None:
        if self.train_fraction is not None and self.folds != 2:
            raise InputError("makes one split, so leave out folds", "train_fraction", self.train_fraction)

    def check(self, problem: Problem, run: Run) -> None:
        super().check(problem, run)
        self.check_fit(problem, "method.fit")

    def check_fit(self, integrand: Integrand, key: str) -> None:
        try:
            self.fit.check(integrand)
        except InputError as error:
            raise error.inside(key) from None

    def plan(self, integrands: Sequence[Integrand], paths: int, stream: Stream) -> list[Plan]:
        plans = self.classical_plans(integrands, paths, stream)
        sharing: dict[Draws, list[Plan]] = defaultdict(list)
        for plan in plans:
            plan.method_without_controls = MC(sampler=self.sampler).label
            if plan.parts[0].estimand.payoff.certain:
                self._fall_back(plan, "the payoff is constant")
            else:
                sharing[plan.draws].append(plan)

        self.fit.prepare()
        groups = [
            (group, self.splits(group[0].parts[0].stop, draws.dim, draws.unit)) for draws, group in sharing.items()
        ]
        tasks = [
            partial(_train, self.fit, group[0].draws, training, [plan.parts[0] for plan in group], stream)
            for group, splits in groups
            for _, training in splits
        ]
        trained = iter(scheduling.run_tasks("train", tasks))
        for group, splits in groups:
            by_fold = [next(trained) for _ in splits]
            for index, plan in enumerate(group):
                self._apply(plan, splits, [fitted[index] for fitted in by_fold])
        return plans

    def splits(self, paths: int, dim: int, unit: int = 1) -> list[tuple[Range, list[Range]]]:
        """Each fold, and the paths to train its control on: those that follow it, wrapping round."""
        units = paths // unit
        most = paths if self.training_paths == "all" else self.training_paths or self.fit.training_paths(dim)
        if self.train_fraction is not None:
            # Paths are independent, so the first ones are as random a choice as any.
            edge = min(round(self.train_fraction * units), units - 2) * unit
            return [((edge, paths), [(0, min(edge, most))])]
        folds = min(self.folds, units)
        splits = []
        for start, stop in pairwise(units * fold // folds * unit for fold in range(folds + 1)):
            end = stop + min(most, paths - (stop - start))
            splits.append(((start, stop), [(stop, min(end, paths)), (0, end - paths)]))
        return splits

    def _apply(self, plan: Plan, splits: list[tuple[Range, list[Range]]], fitted: list[Integrand | NoFit]) -> None:
        classical = plan.parts[0].estimand
        parts = []
        for ((start, stop), _), control in zip(splits, fitted, strict=True):
            if isinstance(control, NoFit):
                self._fall_back(plan, str(control))
                return
            controls, guesses = [*classical.controls, control], [*classical.coefficients, 1.0]
            if isinstance(plan.draws, ShiftedDraws) and self.fit.under_importance != "reweighted":
                controls, guesses = [*controls, One(control.dim)], [*guesses, 0.0]
            parts.append(
                Part(
                    start,
                    stop,
                    replace(classical, controls=controls, coefficients=guesses, refit="if_useful"),
                )
            )
        plan.parts = parts
        if len(splits) > 1:
            trained_on = sum(max(stop - start, 0) for start, stop in splits[0][1])
            plan.fold_covariance = 2 * self.fit.coupling_terms(trained_on) / parts[-1].stop

    def _fall_back(self, plan: Plan, reason: str) -> None:
        plan.method = MC(sampler=self.sampler, controls=self.controls).label
        plan.warnings.append(f"{reason}, so the price is plain Monte Carlo's, without the fit")


def _train(fit: Fit, draws: Draws, ranges: list[Range], runs: list[Part], stream: Stream) -> list[Integrand | NoFit]:
    pairs = [(run.estimand.payoff, _target(run.estimand)) for run in runs]
    shift = None
    if isinstance(draws, ShiftedDraws) and fit.under_importance == "plain":
        draws = draws.plain
    elif isinstance(draws, ShiftedDraws) and fit.under_importance == "reweighted":
        shift, draws = draws.shift, draws.plain
        pairs = [(each, each) for each in (Shifted(target, shift) for _, target in pairs)]
    source = Source(draws, ranges, pairs)
    fitted: list[Integrand | NoFit] = []
    for index, run in enumerate(runs):
        scheduling.stop_if_abandoned()
        try:
            control = fit.train(source.sample(index, stream.child("fit", ranges[0][0]), run.stop))
            fitted.append(control if shift is None else Shifted(control, -shift))
        except NoFit as reason:
            fitted.append(NoFit(*reason.args))  # without its traceback, which holds the sample
    return fitted


def _target(estimand: Estimand) -> Integrand:
    if not estimand.controls:
        return estimand.payoff
    weights = [1.0, *(-coefficient for coefficient in estimand.coefficients)]
    return Combination(zip(weights, estimand.integrands, strict=True))
