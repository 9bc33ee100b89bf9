"""Least squares on implied vols, for a model with a few numbers and Fourier prices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from daskmc.closed_forms.smiles import Part, SmilePricer
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.market.quotes import Smiles
from daskmc.models.base import Model
from daskmc.pricing.calibration.dropped_spots import vol_ratios
from daskmc.pricing.calibration.fitters import AssetFit, Fitter

# Of the Fourier prices, in vol: while the search is far from its end, and at the end.
_ROUGH, _FINE = 1e-3, 1e-6
_MOST_ROUNDS, _DIVIDEND_ROUNDS = 6, 3


@dataclass(frozen=True, eq=False)
class _Problem:
    parts: tuple[Part, ...]
    smiles: Smiles
    held: dict[str, float]
    bounds: dict[str, tuple[float, float]]  # of the free keys
    ratios: Array | float = 1.0  # of the model's vols to those of its Fourier prices

    def keys(self, point: Any) -> dict[str, Any]:
        return self.held | dict(zip(self.bounds, point, strict=True))

    def pricer(self, point: Array, tolerance: float) -> SmilePricer:
        return SmilePricer(self.parts, self.smiles, self.keys(point), tolerance)

    def errors(self, point: Array, pricer: SmilePricer) -> Array:
        errors = self.smiles.errors_of(pricer(self.keys(point))[0])[0]
        return self.ratios * errors + (self.ratios - 1) * self.smiles.vol * self.smiles.influence

    def jacobian(self, point: Array, pricer: SmilePricer, step: float = 1e-6) -> Array:
        """As (quote, key)."""
        steps = step * (abs(point) + 0.01)
        points = point[:, None] + np.pad(np.diag(steps), [(0, 0), (1, 0)])
        values = pricer(self.keys(points[:, :, None]))
        return ((values[1:] - values[0]) / steps[:, None] * self.smiles.errors_of(values[0])[1] * self.ratios).T

    def cost(self, errors: Array) -> float:
        return float(self.smiles.weight @ errors**2)

    def descended(self, point: Array, pricer: SmilePricer, tolerance: float) -> Array:
        scale = 100 * np.sqrt(self.smiles.weight)
        low, high = np.reshape(list(self.bounds.values()), (-1, 2)).T
        return least_squares(
            lambda point: scale * self.errors(point, pricer),
            np.clip(point, low, high),
            lambda point: scale[:, None] * self.jacobian(point, pricer),
            (low, high),
            x_scale="jac",
            ftol=tolerance,
            max_nfev=200,
        ).x

    def solved(self, point: Array, tolerance: float) -> tuple[Array, SmilePricer]:
        """With a pricer that suits the point. One that suited the start may not, and then the search is repeated."""
        pricer = self.pricer(point, tolerance)
        for _ in range(_MOST_ROUNDS if self.bounds else 0):
            start, point = point, self.descended(point, pricer, tolerance / 10)
            if np.allclose(point, start, rtol=0.05, atol=0):
                break
            before, pricer = self.errors(point, pricer), self.pricer(point, tolerance)
            if abs(self.errors(point, pricer) - before).max() < 10 * tolerance:
                break
        return point, pricer


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricFit(AssetFit):
    problem: _Problem

    def responses(self) -> dict[str, Array]:
        """By the implicit function theorem, with the whole Hessian, since the errors need not be small."""
        problem, smiles, point = self.problem, self.problem.smiles, np.array(list(self.values.values()))
        if not len(point):
            return {}
        pricer, steps = problem.pricer(point, _FINE), 1e-3 * (abs(point) + 0.01)
        jacobian, pulls = problem.jacobian(point, pricer), smiles.weight * self.errors
        bends = [
            pulls @ (problem.jacobian(point + move, pricer) - jacobian) / step
            for step, move in zip(steps, np.diag(steps), strict=True)
        ]
        hessian = jacobian.T * smiles.weight @ jacobian + np.array(bends)
        moving = np.array([not _is_at(value, problem.bounds[key]) for key, value in self.values.items()])
        slopes = np.zeros(jacobian.T.shape)
        pushes = jacobian.T * smiles.weight * smiles.influence
        slopes[moving] = np.linalg.lstsq(hessian[np.ix_(moving, moving)], pushes[moving], rcond=1e-12)[0]
        return {key: row[None] for key, row in zip(self.values, slopes, strict=True)}


def _is_at(value: float, bounds: tuple[float, float]) -> bool:
    return any(abs(value - bound) <= 1e-4 * abs(bound) + 1e-7 for bound in bounds)


@dataclass(frozen=True)
class ParametricFitter(Fitter):
    parts: tuple[Part, ...]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {key: bounds for part in self.parts for key, bounds in part.bounds.items()}

    @property
    def placeholders(self) -> dict[str, Any]:
        return self._starts(0.2, 0.2)[0]

    def _starts(self, first_vol: float, last_vol: float) -> list[dict[str, float]]:
        combinations = product(*(part.starts(first_vol, last_vol) for part in self.parts))
        return [dict(zip(self.bounds, chain(*each), strict=True)) for each in combinations]

    def fit(self, model: Model, smiles: Smiles, free: tuple[str, ...], start: Mapping[str, float]) -> ParametricFit:
        held = {key: getattr(model, key) for key in self.bounds if key not in free}
        for key, value in held.items():
            if not isinstance(value, float):
                raise InputError("must be a number, to be held in a fit", key, value)
        problem = _Problem(self.parts, smiles, held, {key: self.bounds[key] for key in free})
        own = self._starts(*smiles.central_vols[[0, -1]])
        starts = dict.fromkeys(tuple(each[key] for key in free) for each in [own[0] | dict(start), *own])
        found = [problem.solved(np.array(each), _ROUGH) for each in starts]
        point, pricer = problem.solved(min(found, key=lambda each: problem.cost(problem.errors(*each)))[0], _FINE)
        has_drops = model.dividend_model == "spot" and len(model.ex_dates(smiles.maturities[-1]))
        for _ in range(_DIVIDEND_ROUNDS if has_drops else 0):
            keys = problem.keys(point.tolist())
            problem = replace(problem, ratios=vol_ratios(model.replace(**keys), smiles, pricer(keys)[0]))
            point, pricer = problem.solved(point, _FINE)
        values = dict(zip(free, point.tolist(), strict=True))
        notes = [
            f"the fit stopped at a limit, {key} = {value:.4g}; give {key} to hold it elsewhere"
            for key, value in values.items()
            if _is_at(value, self.bounds[key])
        ]
        if (count := np.count_nonzero(smiles.weight)) < len(free):
            notes.append(f"{count} quotes cannot settle {len(free)} keys; give some of {', '.join(free)}")
        if not pricer.is_accurate:
            notes.append("the Fourier prices of the fitted model converge slowly, so its errors are rough")
        errors = problem.errors(point, pricer)
        return ParametricFit(values=values, errors=errors, warnings=tuple(notes), problem=problem)
