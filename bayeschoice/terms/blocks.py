"""Blocks of parameters within a larger layout."""

from collections.abc import Mapping, Sequence

from bayeschoice.errors import ModelError, listing
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Layout
from bayeschoice.terms.space import Block


def free_blocks(blocks: Sequence[Block], layout: Layout, fixed: Mapping[int, float]) -> list[Block]:
    """Those that are not fixed. A block is fixed whole or not at all."""
    for block in blocks:
        if 0 < sum(int(position) in fixed for position in block.positions) < len(block.positions):
            labels = [layout.parameters[position].label for position in block.positions]
            raise ModelError(f"{listing(labels)} share a constraint. Put all of them in fixed=, or none.")
    return [block for block in blocks if int(block.positions[0]) not in fixed]


class Moved:
    """A block of a smaller problem, at other positions of a larger one."""

    def __init__(self, block: Block, positions: Array) -> None:
        self.positions = positions
        self.size, self.flat = block.size, getattr(block, "flat", False)
        self.constrain, self.unconstrain, self.pullback = block.constrain, block.unconstrain, block.pullback
        self.log_prior, self.draw, self.describe = block.log_prior, block.draw, block.describe
