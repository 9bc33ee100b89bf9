"""The times at which a local vol changes too abruptly for even time steps to follow, as on the day of an announcement.

A scheme reads the surface once in each step, so every grid could miss such a day alike, and no bias would be seen.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import PayoffError
from daskmc.market.surfaces import FunctionSurface, GridSurface, Surface

# Abrupt is by this share of the vol at today's spot, within this share of the horizon.
_CHANGE, _SPAN = 0.05, 1 / 48
# A function is tried twice a day, or this many times if that is fewer.
_MOST_PROBES = 1024
# More than this are the surface's noise, and not events.
_MOST_EVENTS = 128


@lru_cache(maxsize=256)
def abrupt_times(surface: Surface, spot: float, horizon: float) -> tuple[float, ...]:
    def vols(times: Array) -> Array:
        lookup = surface.lookup(times, np.ones(len(times)), spot)
        return np.array([lookup(step, np.log([spot]))[0] for step in range(len(times))])

    found = []
    if isinstance(surface, GridSurface):
        found = _corners(
            np.array(surface.times), [np.interp(spot, surface.spots, row) for row in surface.values], horizon
        )
    elif isinstance(surface, FunctionSurface):
        try:
            found = _jumps(vols, horizon)
        except PayoffError:
            return ()  # the model's check, or the run, says what is wrong with the function
    return tuple(found) if len(found) <= _MOST_EVENTS else ()


def _corners(times: Array, vols: list[float], horizon: float) -> list[float]:
    """The times of a table at which its vol is far from the line between the vols a little before and after.

    The times next to them count too, since a rise or fall begins there.
    """
    before, after = (np.interp(times + side * _SPAN * horizon, times, vols) for side in (-1, 1))
    is_abrupt = abs(vols - (before + after) / 2) > _CHANGE * np.maximum(before, after) / 2
    return [float(time) for time in times[np.convolve(is_abrupt, np.ones(3))[1:-1] > 0] if 0 < time < horizon]


def _jumps(vols: Callable[[Array], Array], horizon: float) -> list[float]:
    """A large change between two probes is bisected. It is a jump if it stays whole; otherwise both probes count."""
    probes = int(np.clip(730 * horizon, 64, _MOST_PROBES))
    times = horizon * (np.arange(probes) + 0.5) / probes
    values = vols(times)
    least = _CHANGE * np.maximum(values[:-1], values[1:])
    at = np.flatnonzero(abs(np.diff(values)) > least)
    early, late, first, last = times[at], times[at + 1], values[at], values[at + 1]
    for _ in range(40 if 0 < len(at) <= _MOST_EVENTS else 0):
        middle = (early + late) / 2
        value = vols(middle)
        is_past = abs(value - first) > abs(value - last)
        early, first = np.where(is_past, early, middle), np.where(is_past, first, value)
        late, last = np.where(is_past, middle, late), np.where(is_past, value, last)
    is_a_jump = abs(last - first) > least[at]
    return np.unique([*late[is_a_jump], *times[at[~is_a_jump]], *times[at[~is_a_jump] + 1]]).tolist()
