"""What a model may state about itself, so that a method can take a shortcut."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from daskmc.core.adjoints import Adjoint
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths
from daskmc.models.cumulants import Jumps


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """Every default is "no", which is slow and safe. A false statement gives a wrong price: try `check_model`."""

    # Of the model in continuous time:
    deterministic: bool = False
    """All paths are the same."""
    mean_is_forward: bool = False
    """Each spot's mean is its forward. `martingale` implies it."""
    martingale: bool = False
    """Each spot over its forward is a martingale."""
    step_variances: Callable[[Grid], Array] | None = None
    """Log returns are Gaussian and independent over time, apart from `poisson_jumps`. It gives their variances on a
    grid, as (step, asset). `correlation_matrix` correlates them. This implies `martingale`."""
    cumulant: Callable[[Array, int, Any], Any] | None = None
    """The characteristic function. From times, an asset and complex exposures a of (step, node), it gives
    log E exp(Σ a ΔX) for each node, where X is the log of the spot over its forward."""
    poisson_jumps: Sequence[Jumps] | None = None
    """Each asset's lognormal jumps. Its first normal after those of the steps decides their number."""

    # Of the paths that the stepper makes:
    exact: bool = False
    """They have the true law on any grid."""
    exact_twin: Callable[[], Any] | None = None
    """The same model on the same normals, with a scheme that is exact."""
    martingale_step: float = 0.0
    """On steps shorter than this, the scheme itself is a martingale. `exact` and `martingale` make it infinite."""
    scales_with_spot: bool = False
    """Each asset's path is in proportion to its spot today."""
    gaussian: bool = False
    """Log spots are linear in the steps' normals, with slopes that are the same on every path."""
    gaussian_factors: Array | None = None
    """Orthonormal combinations of a step's normals, as (combination, factor), that leave `Paths.step_variance` as it
    is. They move each log return by the root of that variance times the change in the asset's correlated shock."""
    bridge_is_exact: bool = False
    """Each log spot is a Brownian bridge between the times of any grid."""
    variance_slopes: Array | None = None
    """For each asset, the regression of the change in its variance on that in its log spot, over an instant. It
    sharpens continuous monitoring. A wrong value adds to the bias of the steps."""
    continuous_in: Callable[[str], bool] | None = None
    """Whether a path, for fixed normals, moves without jumping when a key does. Time's keys are `maturity` and
    `dates`."""
    adjoint: Callable[..., Adjoint | None] | None = None
    """For a grid, the derivative of a stepper that makes `log_spot`. With `stepper_with_drops`, it takes the amounts
    as that does."""

    # For cash dividends in the spot convention, one of these two:
    returns_ignore_level: bool = False
    """A spot that drops goes on to have the same returns as if it had not. `step_variances` implies it."""
    stepper_with_drops: Callable[[Grid, Array], Callable[[Array], Paths]] | None = None
    """As `stepper`, with amounts of (time, asset) to take off the spots on reaching each time, never below 0."""
    # For a quanto:
    spot_factors: Array | None = None
    """Combinations of a step's normals, as (combination, factor), that move the spots' Brownian motions and no others.
    Without it `gaussian_factors` serves, or all the factors if each asset has just one."""

    # For the hedge. A wrong value costs speed, and nothing else:
    vol_correlation: float = 0.0
    """The correlation of the spot with the variance that is first in `Paths.state`."""
    # For the hedge too, but they must be right:
    shocks: Callable[[Grid], Callable[[Array, Array], Array]] | None = None
    """For a grid, a function from normals of (step, factor, path) and the state to five arrays of (step, path): the
    log spot's shock, its square, the variance before the step, that variance's shock, and the product of the two
    shocks. All but the variance have mean zero, given the past."""

    def __post_init__(self) -> None:
        if self.step_variances:
            object.__setattr__(self, "martingale", True)
            object.__setattr__(self, "returns_ignore_level", True)
        if self.martingale:
            object.__setattr__(self, "mean_is_forward", True)

    @property
    def lognormal(self) -> bool:
        """Whether the spots are jointly lognormal, with independent returns."""
        return self.step_variances is not None and self.poisson_jumps is None

    @property
    def has_law(self) -> bool:
        """Whether the law of each asset's log returns is known."""
        return bool(self.step_variances or self.cumulant)

    def is_martingale_on(self, grid: Grid) -> bool:
        longest = math.inf if self.exact and self.martingale else self.martingale_step
        return bool(grid.dt.max(initial=0.0) < longest)
