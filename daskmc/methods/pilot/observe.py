"""Values of integrands on pilot paths."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from daskmc.core.arrays import Array
from daskmc.engine import scheduling
from daskmc.engine.draws import Draws
from daskmc.engine.integrands import Evaluator, Integrand, tile_ranges
from daskmc.engine.plans import not_finite


def tiles(draws: Draws, count: int) -> Iterator[Array]:
    for piece in tile_ranges(draws.dim, count):
        scheduling.stop_if_abandoned()
        yield draws.normals(*piece)[0]


def observe(integrands: Sequence[Integrand], normals: Iterable[Array]) -> Array:
    """As (integrand, path). The first is the payoff, which must be finite."""
    evaluator = Evaluator(integrands).read(normals)
    values = np.array([evaluator.value(each) for each in integrands])
    if not (abs(values[0]) < 1e150).all():
        raise not_finite(values[0])
    return values
