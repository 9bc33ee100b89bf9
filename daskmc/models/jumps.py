"""Compensated Poisson jumps of normal size in log S, drawn apart from the grid.

An asset's normals give the number of jumps, then their total size, then each one's time and its share of the total.
So the law at the horizon is exact and needs only the first two, and every grid sees the same jumps.
"""

import functools
import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import NonNegativePerAsset, PerAsset, number, one_or_list
from daskmc.core.grid import Grid
from daskmc.core.kernels.jit import inline, kernel
from daskmc.core.kernels.normal import cdf
from daskmc.core.limits import MAX_EXPECTED_JUMPS
from daskmc.core.paths import Paths
from daskmc.models.base import Model, Stepper
from daskmc.models.capabilities import Capabilities
from daskmc.models.cumulants import Jumps

JUMP_KEYS = ("jump_intensity", "jump_mean", "jump_vol")
# At most this share of paths has more jumps than times. The surplus then falls at the same times as the others.
_CROWDED = 1e-8


class Jumping(Model):
    """`jump_intensity` jumps a year, whose logs are normal with `jump_mean` and `jump_vol`, independent by asset."""

    per_asset_keys: ClassVar[tuple[str, ...]] = (*Model.per_asset_keys, *JUMP_KEYS)

    jump_intensity: NonNegativePerAsset
    jump_mean: Annotated[PerAsset, PlainValidator(one_or_list(number(-100, 10)))]
    jump_vol: Annotated[PerAsset, PlainValidator(one_or_list(number(0, 10)))]

    @property
    def jumps(self) -> bool:
        return bool((self.each("jump_intensity") * (abs(self.each("jump_mean")) + self.each("jump_vol"))).any())

    def capabilities_with_jumps(self, diffusion: Capabilities) -> Capabilities:
        """What is left of a diffusion's."""
        laws = [Jumps(*each) for each in zip(*(self.each(key).tolist() for key in JUMP_KEYS), strict=True)]
        smooth, continuous = diffusion.cumulant, diffusion.continuous_in
        # The number of jumps is whole, so a path jumps when their expected number moves.
        counting = ("jump_intensity", "maturity", "dates") if self.jumps else ("jump_intensity",)

        def cumulant(times: Array, asset: int, exposures: Any) -> Any:
            assert smooth
            return smooth(times, asset, exposures) + laws[asset].cumulant(np.diff(times), exposures)

        def continuous_in(key: str) -> bool:
            return key in JUMP_KEYS[1:] or (key not in counting and bool(continuous and continuous(key)))

        if not self.jumps:
            return replace(diffusion, continuous_in=continuous_in)
        return replace(
            diffusion,
            deterministic=False,
            bridge_is_exact=False,
            poisson_jumps=laws,
            cumulant=cumulant if smooth else None,
            continuous_in=continuous_in,
        )

    def extra_normals(self, horizon: float) -> int:
        return self.assets * (1 + 2 * self._most_times(horizon)) if horizon else 0

    def _most_times(self, horizon: float) -> int:
        intensity = self.each("jump_intensity").max()
        if intensity * horizon > MAX_EXPECTED_JUMPS:
            reason = f"means {intensity * horizon:,.0f} jumps on a path, and the limit is {MAX_EXPECTED_JUMPS:,}"
            raise InputError(reason, "model.jump_intensity", self.jump_intensity)
        needed = max(int(np.count_nonzero(_tails(intensity * horizon) > _CROWDED)), 1)
        # Rounded up to three binary digits, so that a bump of the intensity or the maturity seldom changes it.
        unit = 2 ** max(needed.bit_length() - 3, 1)
        return -(-needed // unit) * unit

    def with_jumps(self, diffuse: Stepper, grid: Grid) -> Stepper:
        """Add the jumps to a diffusion's paths."""
        if not (self.jumps and grid.steps):
            return diffuse
        from scipy.special import ndtri

        horizon, first, assets = float(grid.times[-1]), grid.steps * self.factors, self.assets
        intensity, mean, vol = (self.each(key) for key in JUMP_KEYS)
        thresholds = [-ndtri(_tails(each * horizon)) for each in intensity]
        drift = -np.outer(intensity * np.expm1(mean + 0.5 * vol**2), grid.times)
        fractions, count = grid.times / horizon, self.extra_normals(horizon)

        def step(z: Array) -> Paths:
            paths = diffuse(z)
            log_spot = paths.log_spot()
            extra = z[first : first + count].reshape(-1, assets, z.shape[1])
            for asset in range(assets):
                _add_jumps(thresholds[asset], mean[asset], vol[asset], drift[asset], fractions, asset, extra, log_spot)
            return Paths(log_spot=log_spot, step_variance=paths.step_variance, state=paths.state)

        return step

    def cautions(self) -> list[str]:
        return super().cautions() + self.looks_like_percent("jump_mean", 3) + self.looks_like_percent("jump_vol", 3)


@functools.lru_cache(maxsize=64)
def _tails(expected: float) -> Array:
    """P(N > n) for n = 0, 1, …, for as long as a normal could be that far out."""
    from scipy.special import pdtrc

    tails = pdtrc(np.arange(math.ceil(expected + 10 * math.sqrt(expected) + 30)), expected)
    return tails[tails > 1e-20]


@kernel
def _add_jumps(
    thresholds: Array, mean: float, vol: float, drift: Array, fractions: Array, asset: int, z: Array, x: Array
) -> None:
    steps, paths = fractions.size - 1, x.shape[2]
    counts, count_shocks, size_shocks = np.zeros(paths), z[0, asset], z[1, asset]
    for threshold in thresholds:
        for i in range(paths):
            counts[i] += 1.0 if count_shocks[i] > threshold else 0.0
    totals = np.empty(paths)
    for i in range(paths):
        totals[i] = counts[i] * mean + math.sqrt(counts[i]) * vol * size_shocks[i]

    if steps > 1:
        sizes = np.zeros((steps, paths))
        for i in range(paths):
            left, count = totals[i], min(int(counts[i]), z.shape[0] // 2)
            for jump in range(count):
                size = left / (count - jump)
                if jump + 1 < count:
                    size += vol * math.sqrt(1.0 - 1.0 / (count - jump)) * z[3 + 2 * jump, asset, i]
                left -= size
                sizes[_step_of(cdf(z[2 + 2 * jump, asset, i]), fractions), i] += size
        so_far = np.zeros(paths)
        for step in range(1, steps):
            row, new, compensator = x[step, asset], sizes[step - 1], drift[step]
            for i in range(paths):
                so_far[i] += new[i]
                row[i] += so_far[i] + compensator
    last, compensator = x[steps, asset], drift[steps]
    for i in range(paths):
        last[i] += totals[i] + compensator


@inline
def _step_of(fraction: float, fractions: Array) -> int:
    """A binary search with no branch to mispredict."""
    low, size = 0, fractions.size - 1
    while size > 1:
        half = size >> 1
        low += half * (fractions[low + half] < fraction)
        size -= half
    return low
