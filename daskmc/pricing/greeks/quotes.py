"""Moves of the quotes that a model was fitted to, as the moves of its keys that a new fit would make."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.models.base import Model
from daskmc.pricing.greeks import buckets
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.measured import Measured

if TYPE_CHECKING:
    from daskmc.pricing.calibration.result import Calibration

KEY = "quotes"
# A leverage's response comes from a small cloud. Quoted options' vegas missed by about this share of the largest.
_CLOUD_ERROR = 0.03


@dataclass(frozen=True)
class QuoteInput(Input):
    """`bucket` counts among the quotes of its own asset."""

    fit: Any = field(default=None, compare=False)

    @property
    def pulls(self) -> dict[str, Array]:
        """The slope of each fitted key's buckets in this quote's vol, or in those of all the asset's quotes."""
        own = self.fit.assets[self.asset or 0]
        chosen = np.ones(len(own.rows)) if self.bucket is None else 1.0 * (np.arange(len(own.rows)) == self.bucket)
        return {key: slopes @ chosen[~np.isnan(own.smiles.vol)] for key, slopes in own.responses.items()}

    def moved_model(self, model: Model, amount: float) -> Model:
        changes = (buckets.changed(model, key, self.asset, amount * each) for key, each in self.pulls.items())
        return model.replace(**{key: value for each in changes for key, value in each.items()})


def fit_of(model: Model) -> "Calibration | None":
    from daskmc.pricing.calibration.origins import fit_behind

    return fit_behind(model)


def inputs_of(fit: "Calibration", apart: bool) -> list[Input]:
    """Asset after asset."""
    return [
        QuoteInput(f"model.{KEY}", KEY, asset if fit.assets[1:] else None, is_parameter=True, bucket=bucket, fit=fit)
        for asset, own in enumerate(fit.assets)
        for bucket in (range(len(own.rows)) if apart else [None])
    ]


def with_the_fits_error(measured: dict[Input, Measured]) -> dict[Input, Measured]:
    """The error of how the fit responds to its quotes, where that is itself simulated."""
    if not (inputs := [each for each in measured if isinstance(each, QuoteInput)]):
        return measured
    from daskmc.pricing.calibration.leverage import LeverageFit

    found = dict(measured)
    for asset, own in enumerate(inputs[0].fit.assets):
        rough = [each for each in inputs if (each.asset or 0) == asset and isinstance(own.fit, LeverageFit)]
        error = _CLOUD_ERROR * max((abs(measured[each].estimate.mean) for each in rough), default=0.0)
        found |= {each: replace(measured[each], bump_error=measured[each].bump_error + error) for each in rough}
    return found


def layout_of(fit: "Calibration") -> buckets.Layout:
    """In the order of the table of quotes."""
    cells = np.argsort(np.concatenate([each.rows for each in fit.assets]))
    columns = {name: [getattr(each.smiles, name) for each in fit.assets] for name in ("maturity", "strike")}
    if fit.assets[1:]:
        columns["asset"] = [np.full(len(each.rows), each.name) for each in fit.assets]
    labels = {name: (("quote",), np.concatenate(each)[cells]) for name, each in columns.items()}
    return buckets.Layout(cells, ("quote",), {"quote": (("quote",), np.arange(len(cells))), **labels})
