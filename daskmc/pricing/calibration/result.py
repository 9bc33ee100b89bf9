"""A fitted model, with how well it fits and how it moves with its quotes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.errors import InputError, suggest
from daskmc.engine.result import jsonable
from daskmc.market.quotes import Smiles
from daskmc.models.base import Model
from daskmc.pricing.calibration import report
from daskmc.pricing.calibration.fitters import AssetFit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class FittedAsset:
    name: str
    rows: Indices  # among all the quotes
    smiles: Smiles
    fit: AssetFit

    def with_gaps(self, values: Array, gap: float) -> Array:
        """From the quotes that have an implied vol to all, along the last axis."""
        out = np.full((*values.shape[:-1], len(self.smiles)), gap)
        out[..., ~np.isnan(self.smiles.vol)] = values
        return out

    @cached_property
    def responses(self) -> dict[str, Array]:
        return self.fit.responses()


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """`model` is ready to price with. `errors` are its implied vols less the quotes, in the quotes' order."""

    model: Model
    assets: tuple[FittedAsset, ...]
    warnings: tuple[str, ...]
    seconds: float

    @cached_property
    def _columns(self) -> dict[str, Any]:
        by_asset = [
            {
                "asset": np.full(len(each.rows), each.name, dtype=object),
                **{name: getattr(each.smiles, name) for name in ("place", "maturity", "strike", "forward", "vol")},
                "model_vol": each.smiles.vol + each.with_gaps(each.fit.errors, np.nan),
                "error": each.with_gaps(each.fit.errors, np.nan),
                **{name: getattr(each.smiles, name) for name in ("bid", "ask", "weight")},
            }
            for each in self.assets
        ]
        return {name: self._in_order([each[name] for each in by_asset]) for name in by_asset[0]}

    def _in_order(self, by_asset: list[Array]) -> Array:
        order = np.argsort(np.concatenate([each.rows for each in self.assets]))
        return np.concatenate(by_asset, axis=-1)[..., order]

    @property
    def errors(self) -> Array:
        """0.01 is one vol point. A quote with no implied vol has NaN."""
        return self._columns["error"].copy()

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.nanmean(self.errors**2)))

    @property
    def quotes(self) -> "pd.DataFrame":
        """A row for each quote, as it was read and as it was met."""
        import pandas as pd

        return pd.DataFrame(self._columns)

    @property
    def fitted_keys(self) -> tuple[str, ...]:
        return tuple(self.assets[0].fit.values)

    def quote_vegas(self, slopes: Mapping[str, Any], asset: int = 0) -> Array:
        """A price's slopes in the quotes' vols, from those in one asset's fitted keys, as the fit would move them.

        Each of `slopes` has a last axis over its key's numbers, a surface's being its `values` row after row; a key
        that is one number may do without. Other axes are kept, and keys that are left out count as 0.
        """
        own, total = self.assets[asset], np.zeros(len(self.assets[asset].fit.errors))
        for key, slope in slopes.items():
            if key not in self.fitted_keys:
                raise InputError(f"was not fitted; {suggest(key, self.fitted_keys)}", key)
            if (slope := np.atleast_1d(slope)).shape[-1] != len(own.responses[key]):
                raise InputError(f"needs {len(own.responses[key])} slopes on its last axis, not {slope.shape[-1]}", key)
            total = total + slope @ own.responses[key]
        zeros: list[Array] = [np.zeros((*total.shape[:-1], len(each.rows))) for each in self.assets]
        zeros[asset] = own.with_gaps(total, 0.0)
        return self._in_order(zeros)

    def to_dict(self) -> dict[str, Any]:
        """The keys and values of `--json`."""
        quotes = [dict(zip(self._columns, row, strict=True)) for row in zip(*self._columns.values(), strict=True)]
        figures = {"errors": self.errors, "rmse": self.rmse, "max_error": np.nanmax(abs(self.errors))}
        rest = {"quotes": quotes, "warnings": self.warnings, "seconds": self.seconds}
        return jsonable({"model": self.model.to_dict(), "fitted": self.fitted_keys} | figures | rest)

    def plot(self) -> "Figure":
        """Each asset's smiles, quoted and fitted, and their errors."""
        return report.plot(self._columns, self.model.kind)

    def __str__(self) -> str:
        numbers = {each.name: {"spot": spot} | each.fit.values for each, spot in self._with_spots()}
        return report.text(self._columns, self.model.kind, numbers, self.seconds)

    def _with_spots(self) -> Any:
        return zip(self.assets, self.model.each("spot").tolist(), strict=True)

    def __repr__(self) -> str:
        return f"Calibration({self.model.kind}, {len(self.errors):,} quotes, rmse={self.rmse:.3g})"
