"""Values of integrands on pilot paths."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from daskmc.arrays import Array
from daskmc.engine import scheduling
from daskmc.engine.plans import not_finite
from daskmc.integrands import Evaluator, Integrand
from daskmc.samplers.base import Draws
from daskmc.samplers.directions import pieces


def tiles(draws: Draws, count: int) -> Iterator[Array]:
    for piece in pieces(draws.dim, count):
        scheduling.stop_if_abandoned()
        yield draws.normals(*piece)[0]


def observe(integrands: Sequence[Integrand], normals: Iterable[Array]) -> Array:
    """As (integrand, path). The first is the payoff, which must be finite."""
    evaluator = Evaluator(integrands).read(normals)
    values = np.array([evaluator.value(each) for each in integrands])
    if not (abs(values[0]) < 1e150).all():
        raise not_finite(values[0])
    return values
