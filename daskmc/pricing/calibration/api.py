"""From a model's table and quotes to a fitted model, an asset at a time."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from daskmc.closed_forms.smiles import PARTS
from daskmc.core.arrays import Indices
from daskmc.core.errors import InputError, suggest
from daskmc.core.fields import is_list, number
from daskmc.market import arbitrage
from daskmc.market.quotes import MOST_MATURITIES, NEGLIGIBLE, Quotes, Smiles
from daskmc.models.base import Model
from daskmc.pricing.calibration.fitters import AssetFit, Fitter
from daskmc.pricing.calibration.leverage import LeverageFitter
from daskmc.pricing.calibration.parametric import ParametricFitter
from daskmc.pricing.calibration.result import Calibration, FittedAsset
from daskmc.pricing.calibration.surface import SurfaceFitter

# Keys of a model's table that say how to fit it, and are none of the model's.
OPTIONS = ("quotes", "start", "assets")
# A model that can meet any sound quote has missed one by more than this.
_MISS = 0.002

Solver = Callable[[Fitter, Model, Smiles, tuple[str, ...], Mapping[str, float]], AssetFit]


def fitter_of(kind: type[Model]) -> Fitter | None:
    if parts := PARTS.get(kind):
        return ParametricFitter(parts)
    key, driver = (vars(kind).get(name) for name in ("fitted_surface", "driver_kind"))
    if key and driver:
        return LeverageFitter(key, ParametricFitter(PARTS[driver]))
    return SurfaceFitter(key) if key else None


def solve_afresh(fitter: Fitter, *arguments: Any) -> AssetFit:
    return fitter.fit(*arguments)


def calibrate(table: Mapping[str, Any], quotes: Quotes, solve: Solver = solve_afresh) -> Calibration:
    """Fit the keys that the table lacks. `solve` may remember fits."""
    started = time.perf_counter()
    given = {key: value for key, value in table.items() if key not in OPTIONS}
    fitter = _fitter(given)
    free = tuple(key for key in fitter.placeholders if key not in given)
    for key in fitter.placeholders.keys() - fitter.bounds.keys() - set(free):
        raise InputError("is what the quotes stand for; give only one of the two", key)
    start = _start(table.get("start"), {key: fitter.bounds[key] for key in free if key in fitter.bounds})
    draft = Model.build(fitter.placeholders | given)
    if not quotes.asset[0] and draft.assets > 1:
        raise InputError(f"{quotes.source} needs a column named asset, since the model has {draft.assets} spots")
    resolved = []
    for asset, (name, rows) in enumerate(_rows_by_asset(quotes, table.get("assets"), draft.assets).items()):
        fitter.check(alone := _alone(draft, asset))
        if draft.is_quanto and draft.forward_curve is not None and quotes.only(rows).has_prices:
            raise InputError("with a forward_curve has no rate to discount the quoted prices at; give vols", "quanto")
        resolved.append((name, rows, alone, *_smiles(quotes.only(rows), alone)))
    assets, notes = [], [*quotes.warnings, *(caution for caution in draft.cautions())]
    for name, rows, alone, smiles, doubts in resolved:
        usable = smiles.only(~np.isnan(smiles.vol))
        fit = solve(fitter, alone, usable, free, start)
        assets.append(FittedAsset(name, rows, smiles, fit))
        notes += (
            doubts + _doubts(usable, alone, fit, fitter) + [f"{name}: " * bool(name) + each for each in fit.warnings]
        )
    values = {key: tuple(each.fit.values[key] for each in assets) for key in free}
    model = draft.replace(**{key: each if draft.assets > 1 else each[0] for key, each in values.items()})
    return Calibration(model, tuple(assets), tuple(dict.fromkeys(notes)), time.perf_counter() - started)


def _fitter(table: Mapping[str, Any]) -> Fitter:
    fittable = [name for name, kind in Model.kinds().items() if fitter_of(kind)]
    if "type" not in table:
        raise InputError(f"is missing; choose from {', '.join(sorted(fittable))}", "type")
    if fitter := fitter_of(Model._kind(table["type"], "type")):
        return fitter
    raise InputError(f"cannot be fitted to quotes; choose from {', '.join(sorted(fittable))}", "type", table["type"])


def _start(given: Any, bounds: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise InputError("must be a table of keys and first guesses", "start", given)
    start = {}
    for key, value in (given or {}).items():
        if key not in bounds:
            reason = f"is not being fitted; {suggest(key, bounds)}" if bounds else "this fit takes no start"
            raise InputError(reason, f"start.{key}", value)
        try:
            start[key] = number(*bounds[key])(value)
        except InputError as error:
            raise InputError(error.reason, f"start.{key}", value) from None
    return start


def _rows_by_asset(quotes: Quotes, names: Any, count: int) -> dict[str, Indices]:
    """In the order of the spots: that of `names`, or of the assets' numbers, or in which the table first has them."""
    found = list(dict.fromkeys(quotes.asset.tolist()))
    if names is None:
        names = sorted(found, key=int) if all(map(str.isdecimal, found)) else found
        if len(names) != count:
            reason = f"{quotes.source} has quotes for {', '.join(names[:20])}, but spot has {count}"
            raise InputError(f"{reason}; list the ones to use, in the order of spot, in the key assets")
    else:
        names = [str(name) for name in names] if is_list(names) else [str(names)]
        if not len(names) == len(set(names)) == count:
            raise InputError(f"must name a different asset for each of {count} spots", "assets", names)
    spelled = {name.casefold(): name for name in found}
    for name in names:
        if name.casefold() not in spelled:
            hint = suggest(name, found) if found[0] else "it has no column named asset"
            raise InputError(f"{quotes.source} has no quotes for {name!r}; {hint}", "assets", names)
    return {name: np.flatnonzero(quotes.asset == spelled[name.casefold()]) for name in names}


def _alone(model: Model, asset: int) -> Model:
    """One asset, in its own currency, and without what bears only on how it is simulated."""
    changes = {key: model.by_asset(key)[asset] for key in model.per_asset_keys}
    changes["scheme"] = type(model).model_fields["scheme"].default
    if dividends := model.dividends_to_come:
        changes["cash_dividends"] = dividends.by_asset[asset]
    if model.is_quanto and model.forward_curve is None:
        changes |= {"rate": model.by_asset("quanto.rate")[asset], "discount_curve": None}
    return model.replace(**{"cash_dividends": None, **changes}, correlation=None, quanto=None)


def _smiles(quotes: Quotes, model: Model) -> tuple[Smiles, list[str]]:
    if (count := len(np.unique(quotes.maturity))) > MOST_MATURITIES:
        raise InputError(f"{quotes.source} has {count} maturities for one asset, past the limit of {MOST_MATURITIES}")
    if dividends := model.dividends_to_come:
        paid = dividends.values_today(quotes.maturity.max(keepdims=True), model.log_growth)[0, 0]
        if paid >= model.each("spot")[0]:
            raise InputError("are worth as much as the spot, which leaves no forward", "cash_dividends", dividends)
        model = model.replace(dividend_model="spot")  # The forwards are the same.
    forward, discount = np.exp(model.log_forward(quotes.maturity)[:, 0]), np.exp(model.log_discount(quotes.maturity))
    return quotes.as_vols(float(model.each("spot")[0]), forward, discount)


def _doubts(smiles: Smiles, model: Model, fit: AssetFit, fitter: Fitter) -> list[str]:
    notes = arbitrage.warnings_of(smiles.only(smiles.weight > 0), calendars=not model.dividends_to_come)
    if (remote := smiles.values < NEGLIGIBLE).any():
        reason = "worth under a billionth of the forward, so the fit and its errors say little about the vol there"
        notes.append(f"{smiles.named(remote)}: {reason}")
    vols = smiles.vol + fit.errors
    missed = np.flatnonzero((abs(fit.errors) > _MISS) & ~((smiles.bid <= vols) & (vols <= smiles.ask)))
    if fitter.meets_every_quote and len(missed := missed[smiles.weight[missed] > 0]):
        worst = 100 * abs(fit.errors[missed]).max()
        notes.append(
            f"{smiles.named(missed[np.argsort(-abs(fit.errors[missed]))])}: not met, by up to {worst:.2f} vol points"
        )
    return notes
