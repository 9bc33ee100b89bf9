"""A local vol that meets the quotes. It is positive, so its prices are free of arbitrage whatever the quotes are.

As in Andreasen and Huge (2011), it is constant in time between maturities, and no quote is differentiated. All
maturities are fitted together, so that a hole is filled from its neighbours and a bad quote does not spoil later ones.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from daskmc.core.arrays import Array
from daskmc.market.quotes import Smiles
from daskmc.market.surfaces import SlicedSurface
from daskmc.models.base import Model
from daskmc.pricing.calibration.fitters import AssetFit, Fitter
from daskmc.pricing.calibration.forward_equation import ForwardEquation, Knots
from daskmc.pricing.calibration.knots import first_guess, knots_for, roughness

# An error counts as its square up to about this size, and as its size beyond, so one bad quote cannot drag the rest.
_OUTLIER = 0.003
_MOST_ROUNDS = 60
# A log vol may stray this far from the first guess for nothing. The square of the rest counts as an error, times this.
_FREE_RANGE, _STRAY = 0.7, 0.005
_LONGEST_MOVE, _TINY_COST = 1.0, 1e-16


@dataclass(frozen=True, eq=False)
class _Problem:
    """The unknowns are the logs of the vols at the knots."""

    model: Model
    smiles: Smiles

    @cached_property
    def knots(self) -> Knots:
        return knots_for(self.smiles)

    @cached_property
    def penalty(self) -> Array:
        return roughness(self.knots, self.smiles)

    def surface(self, logs: Array) -> SlicedSurface:
        values = np.split(np.exp(logs), self.knots.starts[1:-1])
        return SlicedSurface.of_logs(self.knots.times, self.knots.log_spots, values)

    def equation(self, coarseness: float) -> ForwardEquation:
        return ForwardEquation(self.model, self.smiles, self.knots, coarseness)

    def errors(self, equation: ForwardEquation, logs: Array) -> Array:
        return self.smiles.errors_of(equation.values(np.exp(logs)))[0]

    def linearised(self, equation: ForwardEquation, logs: Array) -> tuple[Array, Array]:
        values, slopes = equation.values_and_slopes(np.exp(logs), len(logs))
        errors, per_value = self.smiles.errors_of(values)
        return errors, per_value[:, None] * slopes * np.exp(logs)

    def cost(self, errors: Array, logs: Array) -> float:
        misfit = 2 * _OUTLIER * (np.hypot(errors, _OUTLIER) - _OUTLIER)
        return float(self.smiles.weight @ misfit + logs @ self.penalty @ logs + np.sum(self.strays(logs)[0] ** 2))

    @cached_property
    def guess(self) -> Array:
        return np.log(first_guess(self.knots, self.smiles))

    def strays(self, logs: Array) -> tuple[Array, Array]:
        """Errors, and their slopes, for vols that are many times the first guess or a small share of it."""
        beyond = np.maximum(abs(logs - self.guess) - _FREE_RANGE, 0)
        return _STRAY * beyond**2, 2 * _STRAY * beyond * np.sign(logs - self.guess)

    def weights(self, errors: Array, power: int = 1) -> Array:
        """Half the cost's slope in each error, over that error; or with a power of 3, half its curvature."""
        return self.smiles.weight * (_OUTLIER / np.hypot(errors, _OUTLIER)) ** power

    def solved(self, equation: ForwardEquation, logs: Array, damping: float, tolerance: float) -> Array:
        """Levenberg and Marquardt's method, on the normal equations."""
        for _ in range(_MOST_ROUNDS):
            errors, jacobian = self.linearised(equation, logs)
            weighted, cost = jacobian.T * self.weights(errors), self.cost(errors, logs)
            gram, slope = weighted @ jacobian + self.penalty, weighted @ errors + self.penalty @ logs
            strays, their_slopes = self.strays(logs)
            gram, slope = gram + np.diag(1.5 * their_slopes**2), slope + strays * their_slopes
            while True:
                factor = cho_factor(gram + damping * np.eye(len(logs)), check_finite=False)
                move = -cho_solve(factor, slope, check_finite=False)
                move *= min(1.0, _LONGEST_MOVE / (abs(move).max() + 1e-300))
                found, hoped = self.errors(equation, logs + move), -slope @ move
                gain = cost - self.cost(found, logs + move)
                if gain < 0.7 * hoped:
                    # The surfaces that meet the quotes form a narrow, curved valley, which a straight move leaves.
                    bent = move - cho_solve(factor, weighted @ (found - errors - jacobian @ move), check_finite=False)
                    bent = np.clip(bent, -2 * _LONGEST_MOVE, 2 * _LONGEST_MOVE)
                    if (more := cost - self.cost(self.errors(equation, logs + bent), logs + bent)) > gain:
                        move, gain = bent, more
                if gain > 0 or not hoped > tolerance * cost + _TINY_COST:
                    break
                damping = max(10 * damping, 1e-9)
            logs, damping = logs + move if gain > 0 else logs, max(damping / 10, 1e-12)
            if not gain > tolerance * cost + _TINY_COST:
                break
        return logs


@dataclass(frozen=True, eq=False, kw_only=True)
class SurfaceFit(AssetFit):
    problem: _Problem
    logs: Array

    def responses(self) -> dict[str, Array]:
        """By the implicit function theorem. The errors' curvature counts where only the penalty settles a vol."""
        problem, coarse = self.problem, self.problem.equation(2.0)
        errors, jacobian = problem.linearised(problem.equation(1.0), self.logs)
        moves = np.pad(1e-5 * np.eye(len(self.logs)), [(1, 0), (0, 0)])
        slopes = np.array(
            [problem.weights(errors) * errors @ problem.linearised(coarse, self.logs + move)[1] for move in moves]
        )
        curvature = problem.penalty + (slopes[1:] - slopes[0]) / 1e-5
        weighted = jacobian.T * problem.weights(errors, 3)
        pulls, smiles = 1.5 * problem.strays(self.logs)[1] ** 2, problem.smiles
        # The first guess, which holds back a vol that strays, moves with the quotes too.
        bumped = (replace(smiles, vol=smiles.vol + 1e-7 * (np.arange(len(smiles)) == at)) for at in range(len(smiles)))
        guesses = np.log([first_guess(problem.knots, each) for each in bumped]) - problem.guess
        pushes = weighted * smiles.influence + (pulls * guesses / 1e-7).T
        slopes = np.linalg.solve(weighted @ jacobian + curvature + np.diag(pulls), pushes)
        return dict.fromkeys(self.values, np.exp(self.logs)[:, None] * slopes)


@dataclass(frozen=True)
class SurfaceFitter(Fitter):
    key: str
    meets_every_quote = True

    @property
    def placeholders(self) -> dict[str, Any]:
        return {self.key: 0.2}

    def fit(self, model: Model, smiles: Smiles, free: tuple[str, ...], start: Mapping[str, float]) -> SurfaceFit:
        problem = _Problem(model, smiles)
        equation = problem.equation(1.0)
        logs = problem.solved(problem.equation(2.0), problem.guess, 1e-5, 1e-3)
        logs = problem.solved(equation, logs, 1e-11, 1e-4)
        return SurfaceFit(
            values={self.key: problem.surface(logs)}, errors=problem.errors(equation, logs), problem=problem, logs=logs
        )
