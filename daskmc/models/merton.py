"""Merton's jump diffusion."""

from typing import ClassVar

from daskmc.core.grid import Grid
from daskmc.models.base import Stepper
from daskmc.models.black_scholes import Lognormal
from daskmc.models.capabilities import Capabilities
from daskmc.models.jumps import JUMP_KEYS, Jumping


class Merton(Jumping, Lognormal):
    """Black-Scholes with compensated Poisson jumps, whose logs are normal. The default scheme has no bias."""

    type: ClassVar[str] = "merton"
    per_asset_keys: ClassVar[tuple[str, ...]] = (*Lognormal.per_asset_keys, *JUMP_KEYS)

    @property
    def step_work(self) -> float:
        return super().step_work + 0.3 * self.assets

    def capabilities(self) -> Capabilities:
        return self.capabilities_with_jumps(Lognormal.capabilities(self))

    def stepper(self, grid: Grid) -> Stepper:
        return self.with_jumps(Lognormal.stepper(self, grid), grid)
