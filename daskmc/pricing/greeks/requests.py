"""From a job's `greeks` table to the inputs that it asks about, and the shape that each Greek comes back in."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from daskmc.contracts.base import Product
from daskmc.core.errors import InputError, suggest
from daskmc.market.quanto import Quanto
from daskmc.models.base import Model
from daskmc.pricing.greeks import buckets, quotes
from daskmc.pricing.greeks.buckets import Layout
from daskmc.pricing.greeks.inputs import TIME_KEYS, Input
from daskmc.pricing.greeks.options import GreekOptions

MAX_SENSITIVITIES = 50_000
# Of the assets of one Greek, before the run starts. Each trial builds a model.
_MOST_TRIED = 8
_FIRST_ORDER = {"delta": "spot", "vega": "vol", "rho": "rate", "theta": "maturity", "decay": "dates"}
_SECOND_ORDER = {"gamma": "spot", "volga": "vol"}


@dataclass(frozen=True)
class Asked:
    """One Greek. Its `layout` arranges the results of its `inputs`, and `is_labelled` asks for them as xarray data."""

    name: str
    inputs: list[Input]
    layout: Layout
    is_labelled: bool = False

    @classmethod
    def by_asset(cls, name: str, inputs: list[Input]) -> "Asked":
        return cls(name, inputs, Layout.along(asset=range(len(inputs))) if inputs[1:] else Layout(np.array(0)))


def asked_for(model: Model, product: Product, options: GreekOptions) -> list[Asked]:
    """Raises `InputError` for what this model or product cannot give."""
    # A user's model need not say what its volatility is. Only asking for its vega by name is then an error.
    has_vol = "vol" in type(model).model_fields or type(model).vol_changes is not Model.vol_changes
    names = [name for name in options.names if has_vol or name != "vega" or "names" in options.model_fields_set]
    if "cross_gamma" in names:
        _check_count(model.assets * (model.assets + 1) // 2, options)
    found = [_greek(name, model) for name in names] + [_key(key, model, options) for key in _keys(model, options)]
    _check_count(sum(len(each.inputs) for each in found), options)
    for each in found:
        for wanted in each.inputs[: 1 if each.is_labelled else _MOST_TRIED]:
            _check(wanted, model, product, options)
    return found


def _check_count(count: int, options: GreekOptions) -> None:
    if count > MAX_SENSITIVITIES:
        key = "parameters" if options.buckets else "names"
        reason = f"ask for {count:,} sensitivities; the limit is {MAX_SENSITIVITIES:,}"
        raise InputError(reason, f"greeks.{key}", getattr(options, key))


def _greek(name: str, model: Model) -> Asked:
    assets = buckets.assets_of(model, "spot")
    if name == "cross_gamma":
        pairs, cells = list(combinations_with_replacement(assets, 2)), np.zeros((model.assets,) * 2, np.int64)
        cells[np.triu_indices(model.assets)] = cells.T[np.triu_indices(model.assets)] = np.arange(len(pairs))
        inputs = [Input(name, "spot", a, 2, other=None if a == b else Input(name, "spot", b)) for a, b in pairs]
        return Asked(name, inputs, Layout(cells, ("asset", "other")) if pairs[1:] else Layout(np.array(0)))
    if name == "vanna":
        return Asked.by_asset(name, [Input(name, "vol", at, 2, other=Input(name, "spot", at)) for at in assets])
    key, order = (_FIRST_ORDER[name], 1) if name in _FIRST_ORDER else (_SECOND_ORDER[name], 2)
    return Asked.by_asset(name, [Input(name, key, at, order) for at in (assets if key in ("spot", "vol") else [None])])


def _keys(model: Model, options: GreekOptions) -> list[str]:
    """Buckets of a key that was fitted bring those of the quotes with them."""
    keys = list(options.parameters)
    fit = quotes.fit_of(model) if options.buckets else None
    if fit and (not keys or set(keys) & set(fit.fitted_keys)):
        keys.append(quotes.KEY)
    if options.buckets and not keys:
        raise InputError('needs parameters, such as ["vol"] or ["rate"]', "greeks.buckets", True)
    return list(dict.fromkeys(keys))


def _key(key: str, model: Model, options: GreekOptions) -> Asked:
    name, known = f"model.{key}", [*type(model).model_fields, *(f"quanto.{each}" for each in Quanto.model_fields)]
    if key == quotes.KEY and key not in known:
        if (fit := quotes.fit_of(model)) is None:
            reason = "quotes needs a model just as it was fitted, by calibrate or by a job's model.quotes"
            raise InputError(reason, "greeks.parameters", options.parameters)
        inputs = quotes.inputs_of(fit, options.buckets)
        return Asked(name, inputs, quotes.layout_of(fit), True) if options.buckets else Asked.by_asset(name, inputs)
    if key not in known or ("." in key and not model.is_quanto):
        hint = "it has no quanto" if key in known else suggest(key, [*known, quotes.KEY])
        raise InputError(f"{key!r} is no key of this model; {hint}", "greeks.parameters", options.parameters)
    assets = buckets.assets_of(model, key)
    if not (options.buckets and (layout := buckets.whole_layout(model, key)).dims and layout.count):
        return Asked.by_asset(name, [Input(name, key, asset, is_parameter=True) for asset in assets])
    inputs = [each for asset in assets for each in Input(name, key, asset, is_parameter=True).in_buckets(model)]
    return Asked(name, inputs, layout, True)


def _check(wanted: Input, model: Model, product: Product, options: GreekOptions) -> None:
    if wanted.key == "dates" and product.follows_grid:
        raise InputError("decay needs a count or a list of fixings; use theta", "greeks.names", options.names)
    if wanted.key in TIME_KEYS or isinstance(wanted, quotes.QuoteInput):
        return
    for amount in (1e-9, -1e-9):
        try:
            wanted.moved_model(model, amount)
        except InputError as error:
            refusal = error
        else:
            return
    if wanted.is_parameter:
        raise InputError(f"{wanted.key} cannot move: {refusal}", "greeks.parameters", options.parameters)
    raise InputError(f"this model has no {wanted.name} ({refusal}); leave it out", "greeks.names", options.names)
