"""The sensitivities on one grid, as weighted sums of what some backward passes give."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.pricing.greeks import stencils
from daskmc.pricing.greeks.adjoints import jacobians
from daskmc.pricing.greeks.adjoints.batches import Leg
from daskmc.pricing.greeks.adjoints.gradients import Backward
from daskmc.pricing.greeks.adjoints.jacobians import Row
from daskmc.pricing.greeks.adjoints.recipes import Recipe
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.quotes import QuoteInput
from daskmc.pricing.greeks.scales import Scales
from daskmc.pricing.greeks.stencils import Stencil


@dataclass(frozen=True)
class Correction:
    """The part of a second derivative that extrapolation added to a difference of adjoints."""

    of: Input


Output = Input | Correction


class Outputs:
    """`served` has the first derivatives that the pass gives, and the second ones that differences of it give.

    `bump` gives the step of such a difference.
    """

    def __init__(
        self, recipe: Recipe, base: Backward, inputs: Sequence[Input], scales: Scales, bump: Callable[[Input], float]
    ) -> None:
        self._recipe, self._base, self._scales = recipe, base, scales
        self.stencils: dict[Input, Stencil] = {}
        first = jacobians.rows_of(base, [each for each in inputs if each.order == 1], scales)
        self._terms: dict[Backward, dict[Output, Row]] = {base: dict(first.items())}
        by_move = defaultdict[Input, list[Input]](list)
        for each in inputs:
            if each.order == 2:
                by_move[Input("", each.key, each.asset)].append(each)
        for moving, wanted in by_move.items():
            self._add_differences(moving, wanted, bump(moving))
        self.served = {*first, *self.stencils}

    def _add_differences(self, moving: Input, wanted: list[Input], step: float) -> None:
        reads = [replace(each.other or moving, name="") for each in wanted]
        if not self._base.model.is_sound_in(moving.key):
            return
        for stencil in stencils.wide(step):
            with suppress(InputError):
                weights = zip(stencil.amounts, stencil.weights(1), stencil.correction(1), strict=True)
                moved = [(moving.moved(self._base.problem, amount), w, c) for amount, w, c in weights if w or c]
                break
        else:
            return
        terms = {}
        for problem, weight, correction in moved:
            backward = self._recipe(problem) if problem.dim == self._base.problem.dim else None
            if not backward or len(rows := jacobians.rows_of(backward, reads, self._scales)) < len(set(reads)):
                return
            terms[backward] = {
                output: (rows[read][0], factor * rows[read][1])
                for each, read in zip(wanted, reads, strict=True)
                for output, factor in ((each, weight), (Correction(each), correction))
            }
        self._terms |= terms
        self.stencils |= dict.fromkeys(wanted, stencil)

    def legs(self, outputs: Sequence[Output]) -> list[Leg]:
        """The first is the problem's own."""
        nothing = np.empty(0, np.int64), np.empty(0)
        return [
            Leg(backward, jacobians.matrix([rows.get(each, nothing) for each in outputs], backward.size))
            for backward, rows in self._terms.items()
            if backward is self._base or not rows.keys().isdisjoint(outputs)
        ]


class Mixing:
    """Each input as a weighted sum of `numbers`, which are inputs that move the model directly.

    A quote moves the buckets of the keys that were fitted to it. Any other input is its own number.
    """

    def __init__(self, inputs: Sequence[Input], backward: Backward) -> None:
        model, self._inputs = backward.problem.model, inputs
        places: dict[Input, int] = {}
        of_keys: dict[tuple[str, int | None], list[int]] = {}
        self._rows: dict[Input, tuple[Sequence[int], Sequence[float] | Array]] = {}
        for each in inputs:
            if not isinstance(each, QuoteInput):
                self._rows[each] = [places.setdefault(each, len(places))], [1.0]
                continue
            for key in (pulls := each.pulls):
                if (key, each.asset) not in of_keys:
                    own = Input(f"model.{key}", key, each.asset, is_parameter=True).in_buckets(model)
                    of_keys[key, each.asset] = [places.setdefault(one, len(places)) for one in own]
            self._rows[each] = (
                [at for key in pulls for at in of_keys[key, each.asset]],
                np.hstack([[], *pulls.values()]),
            )
        self.numbers = list(places)

    def served(self, numbers: set[Input]) -> list[Input]:
        lacking = {at for at, each in enumerate(self.numbers) if each not in numbers}
        return [each for each in self._inputs if lacking.isdisjoint(self._rows[each][0])]

    def matrix(self, inputs: Sequence[Input], corrections: int) -> sparse.csr_array:
        """From all the numbers and then the corrections, to these inputs and then the corrections."""
        own = [([len(self.numbers) + at], [1.0]) for at in range(corrections)]
        return jacobians.matrix([*map(self._rows.__getitem__, inputs), *own], len(self.numbers) + corrections)
