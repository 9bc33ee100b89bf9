"""The option `share`: cells that differ only along one axis are priced from a few of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from daskmc.core.errors import InputError
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps.axes import SHARE, Axis
from daskmc.methods.sharing import ANCHORS, landmarks

_FEWEST_VALUES = 2 * ANCHORS[-1] - 1


def shared_axis(given: Any, axes: Sequence[Axis]) -> Axis | None:
    """`given` names it, or is true for the longest that will do."""
    if given is None or given is False:
        return None
    fitting = [axis for axis in axes if _is_a_curve(axis)]
    named = [axis for axis in fitting if given is True or f".{axis.key}".endswith(f".{given}")]
    if not named or (given is not True and len(named) > 1):
        wanted = f"a key of the product or the model that is swept over at least {_FEWEST_VALUES} numbers"
        raise InputError(f"needs {wanted}", f"sweep.{SHARE}", given)
    return max(named, key=lambda axis: len(axis.values))


def marked(axis: Axis) -> list[int]:
    """The places of its landmarks, by rising value."""
    order = np.argsort(axis.values)
    return order[landmarks(np.array(axis.values, float)[order])].tolist()


def applies_to(job: JobSpec) -> bool:
    """Other methods share their paths as it is, and a run that sizes itself or learns a policy has none in common."""
    return job.method.type == "auto" and not (job.has_tolerance or job.product.needs_policy or job.run.cash_flows)


def _is_a_curve(axis: Axis) -> bool:
    has_numbers = all(type(value) in (int, float) for value in axis.values)
    return has_numbers and len(axis.values) >= _FEWEST_VALUES and axis.key.startswith(("product.", "model."))
