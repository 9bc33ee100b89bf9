"""From a tally to a mean with a true error bar."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from daskmc.core.arrays import Array
from daskmc.core.errors import PayoffError
from daskmc.core.least_squares import solve_normal_equations
from daskmc.engine import batch_means, rare_events
from daskmc.engine.batch_means import SOURCES
from daskmc.engine.integrands import Combination
from daskmc.engine.moments import Moments, near_their_means
from daskmc.engine.plans import Plan
from daskmc.engine.tally import Payoffs, Tally

HEAVY_TAIL = "the tail is too heavy for this many paths, so the error bar is not to be trusted"

_RARE_JUMPS = "jumps are too rare for this many paths, so the error bar is sized by what one would do"
_FEW_PAYING = 50
_USELESS = 0.98
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Estimate:
    mean: float
    stderr: float
    paths: int
    units: int
    degrees_of_freedom: float
    plain_variance: float  # of one path of plain Monte Carlo
    skewness: float = 0.0  # of one unit
    kurtosis: float = 3.0
    fixed_error: float = 0.0  # the part of `stderr` that more paths under the same plan would not reduce
    offset: float = 0.0  # a bias that its interval allows for, up to one standard error of it
    method: str = ""
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)

    def half_width(self, confidence: float) -> float:
        """Student's interval, widened by the Edgeworth term for skewness (Hall, 1992)."""
        t = float(stdtrit(self.degrees_of_freedom, 0.5 + confidence / 2))
        widening = self.skewness**2 / self.units * (t**4 + 2 * t**2 - 3) / 18
        return math.hypot(self.stderr, min(self.offset, self.stderr)) * t * (1 + min(max(widening, 0.0), 1.0))

    @property
    def variance_ratio(self) -> float:
        if not (self.plain_variance and self.stderr):
            return 1.0
        return min(self.plain_variance / self.paths / self.stderr / self.stderr, 1e300)


def weighted_sum(terms: Sequence[tuple[float, Estimate]], like: Estimate) -> Estimate:
    """Of independent estimates, with Welch and Satterthwaite's degrees of freedom. The rest is `like` one of them."""
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    stderr, units = math.hypot(*(w * part.stderr for w, part in terms)), sum(part.units for _, part in terms)
    shares = [(part, w * part.stderr / stderr) for w, part in terms] if stderr else [(like, 1.0)]
    details = {name: value for name, value in like.details.items() if name != SOURCES}
    if all(SOURCES in part.details for _, part in terms if part.stderr):
        sources = [each._replace(size=w * each.size) for w, part in terms for each in part.details.get(SOURCES, ())]
        details |= {SOURCES: sources} if sources else {}
    return replace(
        like,
        details=details,
        mean=math.fsum(w * part.mean for w, part in terms),
        stderr=stderr,
        paths=sum(part.paths for _, part in terms),
        units=units,
        degrees_of_freedom=1 / sum(share**4 / part.degrees_of_freedom for part, share in shares),
        skewness=sum(part.skewness * share**3 * math.sqrt(units / part.units) for part, share in shares),
    )


def summarise(plan: Plan, tally: Tally) -> Estimate:
    estimand, units, payoffs = plan.parts[0].estimand, tally.units, tally.payoffs
    method, warnings, inflation = plan.method, list(plan.warnings), 1 + plan.fold_covariance
    if not np.isfinite(units.products).all():
        raise PayoffError("a control reached NaN or infinity on some paths")

    # The estimate is this combination of the tallied variables.
    mix: Array = np.ones(1)
    coefficients = np.array(estimand.coefficients)
    if estimand.refit != "no":
        mix = _refit(units, coefficients)
        bare = np.append(1.0, coefficients)
        useful = mix @ units.products @ mix < _USELESS * (bare @ units.products @ bare)
        if estimand.refit == "if_useful" and not useful:
            mix, method, inflation = bare, plan.method_without_controls, 1.0
            warnings.append("the fit removed next to no variance, so the price is plain Monte Carlo's")
        coefficients = coefficients - mix[1:]
    mean = float(mix @ units.mean)
    freedom = units.count - 1 - (len(mix) - 1 if _can_refit(units) else 0)
    stderr = math.sqrt(inflation * max(float(mix @ units.products @ mix), 0.0) / freedom / units.count)

    plain_variance = payoffs.variance if plan.plain_variance is None else plan.plain_variance
    # A control whose mean is itself sampled may be the payoff, and then that sample has the whole error.
    resampled = any(control.mean_is_sampled for control in estimand.controls)
    if payoffs.constant:
        mean = float(payoffs.highest)
        stderr, doubt = rare_events.error_of_constant(estimand.payoff, mean, payoffs.count)
    elif stderr < 1e-7 * (spread := _spread(payoffs, mean)) / math.sqrt(payoffs.count) and not resampled:
        stderr = max(3 * spread / payoffs.count, _ROUNDING * abs(mean))
        doubt = "no variance was left in the sample, so the error bar is a bound on what it could have missed"
    else:
        stderr = max(stderr, _ROUNDING * abs(mean))
        doubt = _doubt(tally, bool(estimand.controls), stderr / (mean or math.inf))
    if not payoffs.reweighted:
        residual = Combination([(1.0, estimand.payoff), *zip(-coefficients, estimand.controls, strict=True)])
        if (jumps := rare_events.rare_jumps(residual, payoffs.count)).error > stderr:
            plain_variance += payoffs.count * (jumps.error**2 - stderr**2)
            stderr, doubt = jumps.error, _RARE_JUMPS if jumps.expected < 5 else doubt
    mean_error = _error_of_means(plan, coefficients)
    stderr = math.hypot(stderr, mean_error, plan.tail_error)
    is_thin = payoffs.constant or doubt not in ("", HEAVY_TAIL)
    return Estimate(
        mean=mean,
        stderr=stderr,
        paths=payoffs.count,
        units=units.count,
        degrees_of_freedom=freedom,
        plain_variance=plain_variance,
        skewness=0.0 if payoffs.constant else np.nan_to_num(units.skewness),
        kurtosis=np.nan_to_num(units.kurtosis),
        fixed_error=math.hypot(mean_error, plan.tail_error),
        method=method,
        warnings=(*warnings, doubt) if doubt and doubt not in warnings else tuple(warnings),
        details=plan.details | _sources(plan, tally, None if is_thin else mix, stderr, freedom),
    )


def _sources(plan: Plan, tally: Tally, mix: Array | None, stderr: float, freedom: int) -> dict[str, Any]:
    """If its batches were recorded. With no `mix` of the variables, the sample is too thin to use them."""
    if tally.batches is None or (stream := plan.draws.source) is None or not 0 < stderr < math.inf:
        return {}
    if mix is None:
        return {SOURCES: [batch_means.source_of(stream, tally.unit, stderr)]}
    units, payoffs = tally.units, tally.payoffs
    sampled = math.sqrt(max(float(mix @ units.products @ mix), 0.0) / freedom / units.count)
    reach = min(payoffs.highest - payoffs.lowest, 2 * abs(mix @ units.mean) if payoffs.reweighted else math.inf)
    # A hedge that matches a jump on every path may still be this far off, by the rule of three.
    jump = 0.0 if plan.parts[0].estimand.payoff.continuous else 1.5 * reach / payoffs.count
    shares = np.append([sampled, jump], batch_means.batch_errors(tally.batches[0], mix @ tally.batches[1:])) / stderr
    return {SOURCES: [batch_means.source_of(stream, tally.unit, stderr, shares)]}


def _error_of_means(plan: Plan, coefficients: Array) -> float:
    """Each control counts for its share of the paths. Bounds add up, and sampled errors add in squares."""
    paths = sum(part.stop - part.start for part in plan.parts)
    # By mean, since the folds may hold copies of one control. Bounds go under None.
    errors: dict[float | None, float] = defaultdict(float)
    for part in plan.parts:
        for coefficient, control in zip(coefficients, part.estimand.controls, strict=True):
            share = abs(coefficient) * (part.stop - part.start) / paths
            errors[control.mean if control.mean_is_sampled else None] += share * control.mean_error
    return math.hypot(*errors.values())


def _spread(payoffs: Payoffs, mean: float) -> float:
    """How far a sampled value strays. Likelihood ratios tame a payoff whose own variance may be astronomical."""
    return min(math.sqrt(payoffs.variance), abs(mean) if payoffs.reweighted and mean else math.inf)


def _refit(units: Moments, guesses: Array) -> Array:
    """Regress on the controls that this sample can vouch for, and take the others back out."""
    mix = np.append(1.0, guesses)
    trusted = 1 + np.flatnonzero(near_their_means(units.count, units.mean[1:], units.products.diagonal()[1:]))
    mix[trusted] = 0.0
    if len(trusted) and _can_refit(units):
        covariance = units.products[trusted]
        mix[trusted] = -solve_normal_equations(covariance[:, trusted], covariance @ mix)
    return mix


def _can_refit(units: Moments) -> bool:
    return units.count >= 10 * len(units.mean)


def _doubt(tally: Tally, controlled: bool, relative_error: float) -> str:
    units, payoffs = tally.units, tally.payoffs
    if payoffs.paying < min(_FEW_PAYING, payoffs.count):
        return f"only {payoffs.paying} of {payoffs.count:,} paths paid, so the error bar is not to be trusted"
    # Cochran's rule for the skewness, and a variance that a few units dominate.
    heavy = units.count >= 200 and not (units.skewness**2 < units.count / 25 and units.kurtosis < units.count / 10)
    # A few dozen blocks or scrambles say little of the tail, but their paths do.
    one_path_rules = not (controlled or payoffs.reweighted) and payoffs.count >= 1000 and payoffs.largest_share > 0.25
    # Whatever the weights, payments of one sign are this uncertain only if a few paths carry them.
    few_carry = payoffs.count >= 1000 and payoffs.lowest >= 0 and relative_error > 0.2
    # Likelihood ratios that leave a path ten times the mean as its spread have a longer tail than any sample shows.
    few_carry |= payoffs.reweighted and abs(relative_error) > max(0.04, 10 / math.sqrt(payoffs.count))
    return HEAVY_TAIL if heavy or one_path_rules or few_carry else ""
