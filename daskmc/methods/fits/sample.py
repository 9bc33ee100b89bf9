"""Training data, in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import PayoffError
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws
from daskmc.engine.integrands import Combination, Evaluator, Integrand, Tile, tile_width

_KEPT_BYTES = 2**27


@dataclass(frozen=True)
class Block:
    """Some training paths. `target` is what to fit: the payoff, less any other controls."""

    z: Array  # (dimension, path), in single precision: it halves the time of a pass, and a fit needs no more
    payoff: Array
    target: Array


class Tabulated(Integrand):
    """A payoff that is known only at the normals that came with it."""

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def read(self, tile: Tile) -> Array:
        raise PayoffError("the payoff is known only at the given normals")


class Blocks(Protocol):
    def __iter__(self) -> Iterator[Block]: ...


@dataclass(frozen=True)
class Sample:
    """Iterate over it, as often as needed, for its blocks."""

    integrand: Integrand
    target: Integrand
    count: int
    blocks: Blocks
    stream: Stream  # for a fit's own randomness
    run_paths: int  # of the run that the control is for, which sets how well its mean must be known

    @property
    def dim(self) -> int:
        return self.integrand.dim

    @property
    def controlled(self) -> bool:
        """Whether the target differs from the payoff."""
        return self.target is not self.integrand

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks)

    def targets(self) -> Array:
        return np.concatenate([np.empty(0), *(block.target for block in self)])

    def less(self, control: Integrand) -> "Sample":
        """With what the control leaves as its target."""
        left = _WithTargets(self.blocks, [block.target - control(block.z) for block in self])
        return replace(self, target=Combination([(1.0, self.target), (-1.0, control)]), blocks=left)


@dataclass(frozen=True)
class _WithTargets:
    blocks: Blocks
    targets: Sequence[Array]

    def __iter__(self) -> Iterator[Block]:
        return (replace(block, target=target) for block, target in zip(self.blocks, self.targets, strict=True))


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

    def sample(self, index: int, stream: Stream, run_paths: int = 2**20) -> Sample:
        count = sum(width for _, width in self.pieces)
        return Sample(*self._pairs[index], count, _OnePair(self, index), stream, run_paths)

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


@dataclass(frozen=True)
class _OnePair:
    source: Source
    index: int

    def __iter__(self) -> Iterator[Block]:
        return self.source.blocks(self.index)
