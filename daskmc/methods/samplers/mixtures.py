"""Importance sampling from several shifts at once, for a payoff with separate rare regions."""

from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws

_FEW, _SLOTS, _MOST_SLOTS = 24, 32, 256


def slots_for(shares: Array) -> Array:
    """How many of the equal parts of a run each shift gets: at least one, and otherwise by its share."""
    slots = np.ones(len(shares), dtype=int)
    for _ in range((_SLOTS if len(shares) <= _FEW else _MOST_SLOTS) - len(shares)):
        slots[np.argmax(shares / slots)] += 1
    return slots


def log_ratios(points: Array, shifts: Array, slots: Array) -> Array:
    """The log of the normal density over the mixture's, at points of (dimension, path)."""
    offsets = np.log(slots / slots.sum()) - np.square(shifts).sum(axis=1) / 2
    logs = shifts @ points + offsets[:, None]
    highest = logs.max(axis=0)
    return -highest - np.log(np.exp(logs - highest).sum(axis=0))


@dataclass(eq=False)
class MixedDraws(Draws):
    """Each path takes one row of `shifts`, and is weighted against them all (Owen and Zhou, 2000)."""

    plain: Draws
    shifts: Array
    slots: Array
    stream: Stream

    def __post_init__(self) -> None:
        self.dim, self.unit = self.plain.dim, self.plain.unit

    @property
    def source(self) -> Stream | None:
        return self.plain.source

    def normals(self, start: int, count: int) -> tuple[Array, Array]:
        if self.unit % (slots := int(self.slots.sum())):
            slot = (slots * self.stream.uniforms(1, start, count)[0]).astype(int)
        else:
            # An aligned run of Sobol points is as even as the whole.
            slot = np.arange(start, start + count) % self.unit * slots // self.unit
        z = self.plain.normals(start, count)[0] + self.shifts.T[:, np.searchsorted(self.slots.cumsum(), slot, "right")]
        return z, np.exp(log_ratios(z, self.shifts, self.slots))

    def for_learning(self) -> "MixedDraws":
        return MixedDraws(self.plain.for_learning(), self.shifts, self.slots, self.stream.child("learning"))
