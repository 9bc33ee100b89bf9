"""The slopes of a backward pass's coefficients in the inputs. No path is needed for them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from daskmc.contracts.graph import Op
from daskmc.core.arrays import Array, Indices
from daskmc.core.errors import InputError
from daskmc.engine import scheduling
from daskmc.engine.problem import Problem
from daskmc.pricing.greeks import buckets
from daskmc.pricing.greeks.adjoints.gradients import Backward
from daskmc.pricing.greeks.inputs import TIME_KEYS, Input
from daskmc.pricing.greeks.scales import Scales

# As shares of an input's scale: a centred difference's bump, and that of a difference to one side.
_CENTRED, _ONE_SIDED = 3e-6, 3e-7
# A coefficient that changes by this many times the largest of its kind, over a whole scale, has jumped.
_STEEPEST = 300.0

# The places of an input's slopes that are not 0, and those slopes.
Row = tuple[Indices, Array]


def rows_of(backward: Backward, inputs: Sequence[Input], scales: Scales) -> dict[Input, Row]:
    """For those inputs that the pass can serve."""
    found, model, sound = dict[Input, Row](), backward.problem.model, dict[str, bool]()
    are_own: dict[tuple[str, int | None], bool] = {}
    for wanted in inputs:
        key, name = wanted.key, f"{wanted.key}[{wanted.asset or 0}]"
        if key not in sound:
            sound[key] = backward.model.is_sound_in(key) and (key != "spot" or backward.terms.follows_spot)
        if wanted.bucket is not None and (key, wanted.asset) not in are_own:
            shape = buckets.layout_of(model, key, wanted.asset).cells.shape
            are_own[key, wanted.asset] = name in backward.base and backward.base[name].shape == shape
        if not sound[key]:
            continue
        if wanted.bucket is not None and are_own[key, wanted.asset]:
            found[wanted] = np.array([backward.places[name].start + wanted.bucket]), np.ones(1)
        elif (row := _by_differences(backward, wanted, scales(wanted))) is not None:
            found[wanted] = row
    return found


def matrix(rows: Sequence[tuple[Any, Any]], size: int) -> sparse.csr_array:
    places, slopes = zip(*rows, strict=True)
    edges = np.cumsum([0, *map(len, places)])
    return sparse.csr_array((np.concatenate(slopes), np.concatenate(places), edges), (len(rows), size))


def _by_differences(backward: Backward, wanted: Input, scale: float) -> Row | None:
    """Today's spot must be free to move both ways, since on a barrier or a strike each side has its own slope."""
    scheduling.stop_if_abandoned()
    is_one_of_many = wanted.bucket is not None and "time" in (dims := _dims(backward, wanted)) and len(dims) > 1
    one_sided = [] if wanted.key == "spot" else [(_ONE_SIDED, 0.0), (-_ONE_SIDED, 0.0)]
    for shares in one_sided if is_one_of_many else [(_CENTRED, -_CENTRED), *one_sided]:
        with suppress(InputError):
            high, low = (_coefficients(backward, wanted, share * scale) for share in shares)
            if high is None or low is None:
                return None
            places, slopes, span = [np.empty(0, np.int64)], [np.empty(0)], shares[0] - shares[1]
            for name, base in backward.base.items():
                if high[name] is not low[name] and len(moving := np.flatnonzero(high[name] != low[name])):
                    changes = (high[name].ravel()[moving] - low[name].ravel()[moving]) / span
                    if not abs(changes).max() < _STEEPEST * max(abs(base).max(), 1.0):
                        return None
                    places.append(backward.places[name].start + moving)
                    slopes.append(wanted.sign * changes / scale)
            return np.concatenate(places), np.concatenate(slopes)
    return None


def _dims(backward: Backward, wanted: Input) -> tuple[str, ...]:
    return buckets.layout_of(backward.problem.model, wanted.key, wanted.asset).dims


def _coefficients(backward: Backward, wanted: Input, amount: float) -> dict[str, Array] | None:
    """None, if the move changes anything but their values."""
    if not amount:
        return backward.base
    moved = wanted.moved(backward.problem, amount)
    if moved.dim != backward.problem.dim or (wanted.key in TIME_KEYS and not _pays_alike(backward.problem, moved)):
        return None
    found = backward.coefficients(moved) or {}
    shapes = ({name: each.shape for name, each in own.items()} for own in (found, backward.base))
    return found if next(shapes) == next(shapes) else None


def _pays_alike(problem: Problem, moved: Problem) -> bool:
    """Whether only the times of its sheet have moved, and none of its numbers."""

    def numbers(each: Problem) -> Array:
        graph, nodes = each.sheet.graph, each.sheet.nodes(Op.CONSTANT, Op.LINEAR)
        return np.array([n for terms, constant in map(graph.terms, nodes) for n in (constant, *(w for _, w in terms))])

    before, after = numbers(problem), numbers(moved)
    is_same_size = before.shape == after.shape and len(problem.sheet.flows) == len(moved.sheet.flows)
    return is_same_size and np.allclose(np.sort(before), np.sort(after), rtol=1e-11, atol=0)
