"""Nodes that are no buses. Each holds two unknowns of a balance or a regulator, and two equations.

They have rows and columns in the Jacobian as buses do, so the same kernels condense and solve them.
In a state, their unknowns stand in the columns of p and q.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from common.arrays import Indices, Numbers

#: In the place of a key of `Layout.shared`: the region eliminates this node itself.
INTERIOR = -2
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
