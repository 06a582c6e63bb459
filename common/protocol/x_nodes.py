"""The round in which regions that name the same X-node become neighbours.

    Hello → HalfLines      from a region with X-nodes, in the place of its `Introduction`
    Join  → Introduction   to all, if any has sent `HalfLines`

Of the regions that meet at an X-node, one keeps it as a bus. The others' half-lines become ties.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

from common.arrays import Complexes, Flags, Floats, Numbers
from common.protocol.codec import message


@message(28)
class HalfLines(NamedTuple):
    """A region's X-nodes, and the branches that end at them, on the ties' base."""

    version: int
    region: str
    x_nodes: str  #: a JSON list of names. The next six are per X-node
    x_bus: Numbers  #: its number as a bus of this region
    base_kv: Floats  #: 0 if unknown
    group: Numbers  #: the first X-node that the region's lines connect it to
    anchored: Flags  #: they connect it to a reference bus, or to a tie of a table
    has_unit: Flags  #: ... to a unit that could be the reference
    regulated: Flags  #: a unit of the region holds its voltage
    x_node: Numbers  #: per half-line, as are the rest: a position in `x_nodes`
    near_bus: Numbers
    starts_at_x_node: Flags
    parameters: Annotated[Floats, (5,)]
    end_shunts: Annotated[Floats, (2, 2)]  #: g and b at each end
    closed: Flags
    rate_mva: Floats


class Fate(IntEnum):
    """What becomes of an X-node in a region."""

    UNPAIRED = 0  #: no other region names it, so it keeps its injection
    KEPT = 1
    GIVEN_UP = 2


class Supply(IntEnum):
    """How the island of an X-node gets its reference."""

    FED = 0  #: it has one, or gets it in another region
    CHOOSE = 1  #: this region is to choose one
    DARK = 2  #: no region can


@message(29)
class Join(NamedTuple):
    """The ties that a region gains, with the fields of `Boundary`."""

    fate: Numbers  #: per X-node, as are the next two
    supply: Numbers
    base_kv: Floats  #: in the region that keeps it
    names: str  #: a JSON list, which `region` refers to
    region: Annotated[Numbers, (2,)]  #: per tie, as are the rest
    bus: Annotated[Numbers, (2,)]
    parameters: Annotated[Floats, (5,)]
    end_shunts: Annotated[Floats, (2, 2)]
    closed: Flags
    rate_mva: Floats
    row: Numbers
    starts_at_x_node: Flags
    x_node: Numbers  #: a position in the region's `HalfLines.x_nodes`
    half_line: Numbers  #: a position among the region's half-lines, or −1 for a neighbour's


def as_pairs(admittances: Complexes) -> Floats:
    """`end_shunts` for a message."""
    return admittances.copy().view(float).reshape(-1, 2, 2)


def as_complex(pairs: Floats) -> Complexes:
    """The inverse."""
    admittances: Complexes = pairs[:, :, 0] + 1j * pairs[:, :, 1]
    return admittances
