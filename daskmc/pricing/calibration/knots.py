"""Where a fitted surface has its values, and what counts as a rough one.

Distances are in deviations: the log of a spot over the forward, divided by the central vol × √maturity.
"""

import numpy as np
from scipy.linalg import block_diag

from daskmc.core.arrays import Array
from daskmc.market.quotes import Smiles
from daskmc.pricing.calibration.forward_equation import Knots

_MOST_IN_A_ROW, _MOST_IN_ALL = 20, 800
_NEAREST, _FARTHEST = 0.06, 12.0
# Every row has a knot near each of these, quoted there or not.
_STANDARD = np.array([-4.5, -3, -2, -1.3, -0.6, 0, 0.6, 1.3, 2, 3])
# What a unit of each kind of roughness in the log of the vol costs, as an error in one quote.
_BEND, _TILT, _TWIST, _JUMP = 2e-4, 3e-4, 2e-4, 2e-4


def _scales(smiles: Smiles) -> list[tuple[float, float]]:
    """Each maturity's log forward and deviation. The vol is rounded, so that a small bump leaves the knots in place."""
    vols = 1.2 ** np.round(np.log(smiles.central_vols) / np.log(1.2))
    forwards = [smiles.forward[quotes[0]] for quotes in smiles.slices]
    return list(zip(np.log(forwards), vols * np.sqrt(smiles.maturities), strict=True))


def knots_for(smiles: Smiles) -> Knots:
    """At the strikes, thinned where they crowd, and at standard distances where there are none."""
    rows, most = [], min(_MOST_IN_A_ROW, _MOST_IN_ALL // len(smiles.slices))
    for quotes, (centre, deviation) in zip(smiles.slices, _scales(smiles), strict=True):
        quoted = np.unique(np.clip(smiles.moneyness[quotes] / deviation, -_FARTHEST, _FARTHEST))
        gap = _NEAREST
        while len(kept := _thinned(quoted, gap)) > most:
            gap *= 1.2
        is_lonely = abs(_STANDARD[:, None] - kept).min(axis=1) > 0.4 * np.hypot(1, 0.5 * _STANDARD)
        rows.append(centre + deviation * np.sort(np.append(kept, _STANDARD[is_lonely])))
    return Knots(smiles.maturities, rows)


def _thinned(distances: Array, gap: float) -> Array:
    kept = [distances[0]]
    for distance in distances[1:]:
        if distance - kept[-1] >= gap * np.hypot(1, 0.5 * distance):
            kept.append(distance)
    return np.array(kept)


def first_guess(knots: Knots, smiles: Smiles) -> Array:
    """Each smile, at the level of its forward variance."""
    variances = np.diff(smiles.central_vols**2 * smiles.maturities, prepend=0) / np.diff(smiles.maturities, prepend=0)
    levels = np.sqrt(np.clip(variances / smiles.central_vols**2, 0.5, 2))
    rows = zip(knots.log_spots, smiles.slices, levels, strict=True)
    return np.concatenate(
        [level * np.interp(row, np.log(smiles.strike[at]), smiles.vol[at]) for row, at, level in rows]
    )


def roughness(knots: Knots, smiles: Smiles) -> Array:
    """The matrix of a quadratic form in the logs of the values. It is 0 for a flat surface."""
    rows = [(row - centre) / size for row, (centre, size) in zip(knots.log_spots, _scales(smiles), strict=True)]
    within, samples = [], []
    for row in rows:
        gaps = np.diff(row)[:, None]
        slopes = np.diff(np.eye(len(row)), axis=0) / gaps
        bends = np.diff(slopes, axis=0) / np.sqrt(0.5 * (gaps[1:] + gaps[:-1]))
        within.append(_BEND**2 * bends.T @ bends + _TILT**2 * slopes.T @ (gaps * slopes))
        samples.append([np.interp(_STANDARD, row, unit) for unit in np.eye(len(row))])
    sampled = block_diag(*samples).reshape(-1, len(rows), len(_STANDARD))
    changes = np.diff(sampled, axis=1)
    twists, jumps = np.diff(changes, axis=2).reshape(len(changes), -1), changes.mean(axis=2)
    return block_diag(*within) + _TWIST**2 * twists @ twists.T + _JUMP**2 * jumps @ jumps.T
