"""Prices by formula, for controls and for checks.

`price(model, product)` finds the formula for a pair. The other functions take the keys of a job's model and product,
as numbers or as arrays that broadcast, and return a float or an array.
"""

from daskmc.closed_forms.averages import geometric_asian, geometric_basket
from daskmc.closed_forms.extremes import barrier, lookback
from daskmc.closed_forms.pairs import price
from daskmc.closed_forms.vanillas import bates, black_scholes, digital, heston, merton

__all__ = [
    "barrier",
    "bates",
    "black_scholes",
    "digital",
    "geometric_asian",
    "geometric_basket",
    "heston",
    "lookback",
    "merton",
    "price",
]
