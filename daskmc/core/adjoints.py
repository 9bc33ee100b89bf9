"""What a product hands back to a model, and how a model takes it the rest of the way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from daskmc.core.arrays import Array
from daskmc.core.paths import Paths

# By name, the slopes in some coefficients, summed over paths.
Gradient = Mapping[str, Array]


@dataclass
class Seeds:
    """Each path's slopes in the arrays of its `Paths`, in their whole shapes. None stands for zeros."""

    log_spot: Array
    step_variance: Array | None = None
    state: Array | None = None


@dataclass(frozen=True)
class Adjoint:
    """A stepper's derivative, on one grid.

    `coefficients` are all the numbers by which the keys and the grid bear on the paths. Their own slopes in a key are
    found by differences, so they must be smooth in it. One that is named like `vol[0]` and has the shape of that
    asset's key is taken to be its numbers, on which no other coefficient depends.

    `backward(z, paths, seeds, gradient)` adds, to the array of each coefficient's name in `gradient`, the slope of
    Σ seed × path in that coefficient. It may overwrite the seeds. If `gradient` has `normals`, of (step, factor), it
    adds the slopes in those too, which only a quanto under a random vol asks for.

    `is_sound_in` says whether the mean of the paths' slopes in a key is the slope of their mean, with a variance that
    a sample can show. It is not where a path jumps. Time's keys are `maturity` and `dates`.
    """

    coefficients: Mapping[str, Array]
    backward: Callable[[Array, Paths, Seeds, Gradient], None]
    is_sound_in: Callable[[str], bool] = lambda key: True
