"""The error of a sensitivity: its sampling error, and what the bumps leave."""

import math

from scipy.special import ndtri

from daskmc.engine.estimate import Estimate
from daskmc.pricing.greeks.estimators import Sensitivity
from daskmc.pricing.greeks.results import Greek
from daskmc.pricing.greeks.stencils import Stencil

# What a path's logs and exponentials lose, as a share of the spot.
_ROUNDING = 2e-15
# No difference is trusted to more digits than this.
FLOOR = 1e-6


def with_errors(estimate: Estimate, bump_error: float, bias: float | None, confidence: float, estimator: str) -> Greek:
    half_width = math.hypot(estimate.half_width(confidence), float(ndtri(0.5 + confidence / 2)) * bump_error) + (
        bias or 0.0
    )
    value, stderr = estimate.mean + 0.0, math.hypot(estimate.stderr, bump_error)  # not −0
    return Greek(value, stderr, value - half_width, value + half_width, estimator, bias)


def truncation_error(
    sensitivity: Sensitivity, value: float, correction: Estimate | None, price: float, exposure: float
) -> float:
    """`price` is the size of a payoff, and `exposure` that of its change with the log of the spot."""
    stencil, order = sensitivity.stencil, sensitivity.wanted.order
    if stencil is None:
        return 0.0
    rounding = _ROUNDING * (price + exposure) * float(abs(stencil.weights(order)).sum())
    share = abs(stencil.step) / sensitivity.scale
    # The first term that the stencil leaves out, were each derivative a scale's worth smaller than the last.
    power = len(stencil.offsets) - order + (stencil.is_centred and order == 2)
    left_out = share**power * (abs(value) / 10 if stencil.coarse else price / sensitivity.scale**order)
    return rounding + FLOOR * abs(value) + left_out + after_extrapolation(stencil, value, correction, share)


def missed_jump_error(sensitivity: Sensitivity, estimate: Estimate, weighted: bool, other: float) -> float:
    """A path's worth, for a jump in the integrand where no path fell. `other` is the error from the bumps."""
    payoff, spread = sensitivity.difference.payoff, math.sqrt(estimate.plain_variance)
    if payoff.certain or sensitivity.estimator in ("conditional", "expired") or not spread:
        return 0.0
    # A spread of rounding alone means that no path came near enough to a kink to show it.
    if spread <= other:
        return payoff.scale / estimate.paths
    return (min(spread, abs(estimate.mean)) if weighted else spread) / estimate.paths


def after_extrapolation(stencil: Stencil, value: float, correction: Estimate | None, share: float) -> float:
    """The terms of a centred difference's error shrink at about the rate by which the first is less than the value."""
    if correction is None:
        return 0.0
    seen = max(abs(correction.mean) - 2 * correction.stderr, 0.0)
    rate = max(share**2, 4 * seen / (abs(value) + 1e-300)) if stencil.is_centred else 1.0
    return seen * min(rate, 1.0)
