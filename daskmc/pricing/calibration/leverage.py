"""Fits a local-stochastic model: its variance as if it had no leverage, then a local vol, then the leverage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.market import implied_vols
from daskmc.market.quotes import Smiles
from daskmc.market.surfaces import SlicedSurface
from daskmc.models.base import Model
from daskmc.pricing.calibration.fitters import AssetFit, Fitter
from daskmc.pricing.calibration.parametric import ParametricFit, ParametricFitter
from daskmc.pricing.calibration.particles import Cloud, Layout, layout_for
from daskmc.pricing.calibration.surface import SurfaceFit, SurfaceFitter

_PARTICLES, _PARTICLES_FOR_SLOPES = 2**16, 2**12
# The cloud's own prices are doubted if they miss the local vol's by this much vol, beyond their noise.
_MISS = 0.003
_BUMP = 5e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class LeverageFit(AssetFit):
    key: str
    model: Model
    variance: ParametricFit
    local_vol: SurfaceFit
    layout: Layout

    def responses(self) -> dict[str, Array]:
        """The leverage's are by differences, each on a small cloud with the same normals."""
        of_variance, [of_vols] = self.variance.responses(), self.local_vol.responses().values()
        layout = Layout(self.layout.grids, nodes=self.layout.nodes)

        def leverage(moves: Array) -> Array:
            keys = {key: self.values[key] + float(slopes[0] @ moves) for key, slopes in of_variance.items()}
            surface = self.local_vol.problem.surface(
                self.local_vol.logs + of_vols @ moves / np.exp(self.local_vol.logs)
            )
            cloud = Cloud(self.model.replace(**keys), surface, layout, _PARTICLES_FOR_SLOPES)
            for _ in layout.grids:
                cloud.advance()
            return np.log(np.concatenate([values for _, _, values in cloud.rows]))

        base, values = leverage(np.zeros(len(self.errors))), np.concatenate(self.values[self.key].values)
        slopes = [(leverage(move) - base) / _BUMP for move in _BUMP * np.eye(len(self.errors))]
        return of_variance | {self.key: values[:, None] * np.transpose(slopes)}


@dataclass(frozen=True)
class LeverageFitter(Fitter):
    key: str
    variance: ParametricFitter
    meets_every_quote = True

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return self.variance.bounds

    @property
    def placeholders(self) -> dict[str, Any]:
        return self.variance.placeholders | {self.key: 1.0}

    def check(self, model: Model) -> None:
        if model.dividends_to_come and model.dividend_model == "escrowed":
            reason = 'makes the spot\'s law depend on the product, which no one leverage can fit; use "spot"'
            raise InputError(reason, "dividend_model", model.dividend_model)
        if model.offers.deterministic:
            raise InputError("has a variance of 0, which no leverage can raise", "type", model.kind)

    def fit(self, model: Model, smiles: Smiles, free: tuple[str, ...], start: Mapping[str, float]) -> LeverageFit:
        # The leverage mends whatever the variance's own prices miss, dividends included.
        variance = self.variance.fit(model.replace(cash_dividends=None), smiles, free[:-1], start)
        model, local_vol = model.replace(**variance.values), SurfaceFitter("vol").fit(model, smiles, (), {})
        surface: SlicedSurface = local_vol.values["vol"]
        layout = layout_for(model, smiles.maturities)
        cloud, misses = Cloud(model, surface, layout, _PARTICLES), np.zeros(len(smiles))
        for time, quotes in zip(smiles.maturities, smiles.slices, strict=True):
            while cloud.time < time - 1e-10:
                cloud.advance()
            misses[quotes] = _misses(np.exp(cloud.x), smiles.only(quotes), local_vol.errors[quotes])
        notes = list(variance.warnings)
        if misses.any():
            reason = f"no leverage was found that meets them, by up to {100 * misses.max():.2f} vol points"
            notes.append(f"{smiles.named(misses > 0)}: {reason}; hold the variance's keys at milder values")
        return LeverageFit(
            values=variance.values | {self.key: cloud.leverage()},
            errors=local_vol.errors,
            warnings=tuple(notes),
            key=self.key,
            model=model,
            variance=variance,
            local_vol=local_vol,
            layout=Layout(layout.grids, nodes=layout.nodes),
        )


def _misses(spots: Array, smile: Smiles, errors: Array) -> Array:
    """How far the cloud's vols are from the local vol's, where that is beyond doubt; and otherwise 0."""
    deviations, misses = (smile.vol + errors) * smile.roots, np.zeros(len(smile))
    wanted = implied_vols.time_value(smile.moneyness, deviations)
    vegas = implied_vols.slope(smile.moneyness, deviations) * smile.roots
    for at, (strike, forward) in enumerate(zip(smile.strike, smile.forward, strict=True)):
        payoffs = np.maximum((spots - strike) * np.sign(strike - forward or 1), 0) / forward
        gap, noise = abs(payoffs.mean() - wanted[at]), payoffs.std() / np.sqrt(len(spots))
        if np.count_nonzero(payoffs) > 100 and gap > _MISS * vegas[at] + 3 * noise:
            misses[at] = gap / vegas[at]
    return misses
