"""Training data, in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from daskmc.arrays import Array
from daskmc.integrands import Evaluator, Integrand, tile_width
from daskmc.samplers.base import Draws
from daskmc.streams import Stream

_KEPT_BYTES = 2**27


@dataclass(frozen=True)
class Block:
    """Some training paths. `target` is what to fit: the payoff, less any classical controls."""

    z: Array  # (dimension, path), in single precision: it halves the time of a pass, and a fit needs no more
    payoff: Array
    target: Array


@dataclass(frozen=True)
class Sample:
    """Iterate over it, as often as needed, for its blocks."""

    integrand: Integrand
    controlled: bool  # whether the target differs from the payoff
    stream: Stream  # for a fit's own randomness
    source: "Source"
    index: int

    @property
    def dim(self) -> int:
        return self.source.draws.dim

    @property
    def count(self) -> int:
        return sum(count for _, count in self.source.pieces)

    def __iter__(self) -> Iterator[Block]:
        return self.source.blocks(self.index)

    def targets(self) -> Array:
        return np.concatenate([np.empty(0), *(block.target for block in self)])

    def whole(self) -> Block:
        """All of it at once, for fits whose `training_paths` keeps that small."""
        columns = zip(*((block.z, block.payoff, block.target) for block in self), strict=True)
        return Block(*(np.concatenate(column, axis=-1) for column in columns))


class Source:
    """Ranges of paths for several (payoff, target) pairs. Blocks that do not fit in memory are made again."""

    def __init__(
        self, draws: Draws, ranges: Sequence[tuple[int, int]], pairs: Sequence[tuple[Integrand, Integrand]]
    ) -> None:
        self.draws, self._pairs = draws, pairs
        width = 2 * tile_width(draws.dim)
        self.pieces = [(at, min(width, stop - at)) for start, stop in ranges for at in range(start, stop, width)]
        room = _KEPT_BYTES // (width * (4 * draws.dim + 16 * len(pairs)))
        self._kept = [self._make(piece, pairs) for piece in self.pieces[:room]]

    def sample(self, index: int, stream: Stream) -> Sample:
        payoff, target = self._pairs[index]
        return Sample(payoff, target is not payoff, stream, self, index)

    def blocks(self, index: int) -> Iterator[Block]:
        yield from (blocks[index] for blocks in self._kept)
        for piece in self.pieces[len(self._kept) :]:
            yield from self._make(piece, self._pairs[index : index + 1])

    def _make(self, piece: tuple[int, int], pairs: Sequence[tuple[Integrand, Integrand]]) -> list[Block]:
        z, _ = self.draws.normals(*piece)
        evaluator = Evaluator(each for pair in pairs for each in pair).read([z])
        single = z.astype(np.float32)
        blocks = []
        for payoff, target in pairs:
            values = evaluator.value(payoff)
            blocks.append(Block(single, values, values if target is payoff else evaluator.value(target)))
        return blocks
