"""Finds the quotes that no model can meet together, because a portfolio of them would be free money."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.market import implied_vols
from daskmc.market.quotes import NEGLIGIBLE, Smiles

# Less than this, in vol, is the rounding of a quote.
_ROUNDING = 1e-4

_REASONS = {
    "spread": "a call is worth more, or a put less, than one at a lower strike",
    "butterfly": "a butterfly spread centred there has a negative price",
    "calendar": "the option is worth less than one that expires sooner",
}


def warnings_of(smiles: Smiles, calendars: bool = True) -> list[str]:
    """`calendars` needs the spot over its forward to be a martingale, which a fixed drop in the spot undoes."""
    found: dict[str, list[int]] = {kind: [] for kind in _REASONS}
    for kind, quotes in _arbitrages(smiles, calendars):
        found[kind] += quotes.tolist()
    return [
        f"{smiles.named(np.unique(quotes))}: an arbitrage, since {_REASONS[kind]}"
        for kind, quotes in found.items()
        if quotes
    ]


def _arbitrages(smiles: Smiles, calendars: bool) -> Iterator[tuple[str, Indices]]:
    strikes = np.exp(smiles.moneyness)
    low, high = (_calls(smiles, *each) for each in [(-1, smiles.bid), (1, smiles.ask)])
    # Of a call and a put at one strike, the first stands for both.
    slices = [each[np.unique(strikes[each], return_index=True)[1]] for each in smiles.slices]
    for quotes in slices:
        left, right = quotes[:-1], quotes[1:]
        rises = low[right] > high[left]
        plunges = low[left] - high[right] > strikes[right] - strikes[left]
        yield "spread", np.concatenate([right[rises], left[rises], left[plunges], right[plunges]])
        left, middle, right = quotes[:-2], quotes[1:-1], quotes[2:]
        share = (strikes[middle] - strikes[left]) / (strikes[right] - strikes[left])
        yield "butterfly", middle[low[middle] > high[left] + share * (high[right] - high[left])]
    for sooner, later in combinations(slices if calendars else [], 2):
        # Calls are convex in the strike, so a chord bounds those between two quotes.
        above = np.interp(strikes[sooner], strikes[later], high[later], left=np.inf, right=np.inf)
        beaten = strikes[sooner][low[sooner] > above]
        yield "calendar", later[abs(strikes[later] - beaten[:, None]).argmin(axis=1)]


def _calls(smiles: Smiles, direction: int, edges: Array) -> Array:
    """At the bid or the ask where there is one, and with the benefit of the doubt."""
    vols = np.maximum(np.where(np.isnan(edges), smiles.vol, edges) + direction * _ROUNDING, 1e-6)
    values = implied_vols.time_value(smiles.moneyness, vols * smiles.roots) + direction * NEGLIGIBLE
    return values + np.maximum(-np.expm1(smiles.moneyness), 0)
