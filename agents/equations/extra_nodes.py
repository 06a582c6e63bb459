"""Nodes that are no buses. Each holds two unknowns of a balance or a regulator, and two equations.

They have rows and columns in the Jacobian as buses do, so the same kernels condense and solve them.
In a state, their unknowns stand in the columns of p and q.

The coordinator adds up the regions' rows for a shared node. Each is of one of two kinds. A firm row
is an equation that holds by itself, so it may have any positive weight in the sum. Any other is a
trace, without a residual, that keeps the sum from being singular where no region has a firm one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from common.arrays import Indices, Numbers

#: In the place of a key of `Layout.shared`: the region eliminates this node itself.
INTERIOR = -2
#: A firm row has a length of 1 or more.
LARGEST_TRACE = 0.5
#: A key is this many times the number of a regulator or an island, plus one of these.
KINDS, (REGULATOR, ISLAND, LEFTOVER) = 3, range(3)


class ExtraNodes:
    """Collects them, and the pairs of nodes that they couple, for `Network.extend`."""

    def __init__(self, first: int) -> None:
        self.first = first
        self.keys: list[int] = []
        self._links: list[Numbers] = [np.empty((0, 2), dtype=np.int64)]

    def add(self, keys: Sequence[int]) -> Numbers:
        """A new node for each key."""
        self.keys += keys
        return self.first + np.arange(len(self.keys) - len(keys), len(self.keys))

    def link(self, nodes: Any, others: Any) -> None:
        """Make room in the Jacobian between each node and its other, both ways."""
        self._links.append(np.column_stack(np.broadcast_arrays(nodes, others)))

    @property
    def links(self) -> Indices:
        """As the ends of lines."""
        return np.concatenate(self._links).astype(np.int32)

    @property
    def shared(self) -> tuple[Numbers, Numbers]:
        """The nodes that the coordinator solves for, and their keys."""
        keys = np.array(self.keys, dtype=np.int64)
        return self.first + (keys != INTERIOR).nonzero()[0], keys[keys != INTERIOR]
