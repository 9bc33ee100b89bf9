"""The least-squares fits of training."""

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.least_squares import regress

# A rung that the sample hardly reaches would otherwise be held in any amount.
_RUNG_PENALTY = 1e-7


def fit_beside_rungs(design: Array, rungs: Array, target: Array) -> Array:
    """The coefficients of the design, and then those of the rungs' gains."""
    penalties = np.repeat([0.0, _RUNG_PENALTY * len(target) * target.var()], [len(design), len(rungs)])
    return regress(np.vstack([design, rungs]), target, penalties=penalties)


def fit_near_frontier(design: Array, target: Array, known: Array | float, slopes: Array | None = None) -> Array:
    """Only the sign of the gain matters, so later fits give most weight to where the last found it about to change.

    The gain is `known` plus the fit. `slopes` is the design's rate of change with the underlying. It tells the
    frontier from the depths of the exercise region, where the gain is as small but flat.
    """
    coefficients = regress(design, target)
    for share in [0.5] if slopes is None else [0.15, 0.15]:
        distances = abs(known + coefficients @ design)
        if slopes is not None:
            distances /= abs(coefficients @ slopes) + 1e-100
        near = float(np.quantile(distances[:1024], share))
        if not near:
            break
        roots = 1 / np.sqrt(1 + (distances / near) ** 2)
        coefficients = regress(design * roots, target * roots)
    return coefficients
