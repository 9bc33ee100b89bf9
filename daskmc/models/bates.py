"""Bates's stochastic volatility with jumps."""

from typing import ClassVar

from daskmc.core.grid import Grid
from daskmc.models.base import Stepper
from daskmc.models.capabilities import Capabilities
from daskmc.models.heston import SquareRootVariance
from daskmc.models.jumps import JUMP_KEYS, Jumping


class Bates(Jumping, SquareRootVariance):
    """Heston with compensated Poisson jumps in the spot, whose logs are normal. The jumps add no bias."""

    type: ClassVar[str] = "bates"
    per_asset_keys: ClassVar[tuple[str, ...]] = (*SquareRootVariance.per_asset_keys, *JUMP_KEYS)

    @property
    def step_work(self) -> float:
        return super().step_work + 0.3 * self.assets

    def capabilities(self) -> Capabilities:
        return self.capabilities_with_jumps(SquareRootVariance.capabilities(self))

    def stepper(self, grid: Grid) -> Stepper:
        return self.with_jumps(SquareRootVariance.stepper(self, grid), grid)
