"""Greeks with early exercise: each bump keeps the frontier that was fitted before it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daskmc.engine.problem import Problem
from daskmc.engine.run import Run
from daskmc.pricing.exercise.policy import freeze
from daskmc.pricing.greeks.driver import Outcome, Pass
from daskmc.pricing.greeks.measured import Measured

_POLICIES = 4


def over_policies(measure: Pass, problem: Problem, paths: int, run: Run) -> Outcome:
    """A frontier's error barely moves the price but does move its slopes, so the paths are shared among several."""
    passes = []
    for index in range(_POLICIES):
        own = run.replace(seed=int(run.stream.child("policies").uniforms(1, index, 1)[0, 0] * 2**52))
        passes.append(measure(freeze(problem, own), -(-paths // _POLICIES), own.stream))
    pooled = {wanted: _pooled([each.measured[wanted] for each in passes]) for wanted in measure.inputs}
    return replace(passes[0], measured=pooled, paths=sum(each.paths for each in passes))


def _pooled(each: Sequence[Measured]) -> Measured:
    """The spread of the policies' answers joins the bump error."""
    count, estimates = len(each), [one.estimate for one in each]
    means = np.array([estimate.mean for estimate in estimates])
    within = float(np.mean([estimate.stderr**2 for estimate in estimates]))
    pooled = replace(
        estimates[0],
        mean=float(means.mean()),
        stderr=math.sqrt(within / count),
        units=count * estimates[0].units,
        degrees_of_freedom=count * estimates[0].degrees_of_freedom,
    )
    bumps = float(np.mean([one.bump_error for one in each]))
    # Not divided by their count, since fits of one size also share a bias of about the size of their noise.
    bias = None if each[0].bias is None else float(np.mean([one.bias or 0.0 for one in each]))
    return Measured(pooled, math.hypot(bumps, float(means.std(ddof=1))), each[0].estimator, bias)
