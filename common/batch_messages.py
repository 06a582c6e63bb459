"""What a batch adds to `common.messages`. After `Prepare`, the rounds are:

    Survey   → Listing        which scenarios each region has a part in
    (a solve of the base case)
    Keep     → Kept           its solution is where scenarios start
    Finish   → Digest         the base case's totals, for the warnings
    Recall   → Progressed     how many blocks are stored already

then for each block of scenarios

    Pose     → Posed          once per scenario, and a solve
    Assess   → Assessment     if that converged
    Store    → Progressed

and `Compile` → `Progressed` until the regions' files are complete.
"""

from typing import NamedTuple

from common.arrays import Flags, Indices, Numbers
from common.codec import message
from common.messages import Pairs

#: In `Pose`: the scenario changes nothing within the region.
NO_ENTRY = -1


@message(30)
class Survey(NamedTuple):
    """Asks for the `Listing`."""


@message(31)
class Listing(NamedTuple):
    """A region's list of scenarios. Of its entries it tells the names and the ties, and no more."""

    case_hash: str  #: of the region's tables and ties
    list_hash: str  #: of the file that the list came from
    buses: int
    names: str  #: per entry, as a JSON list
    order: Numbers  #: per entry: scenarios are sorted by this, and then by region
    tie_entries: Numbers  #: per tie that an entry opens: the entry ...
    tie_rows: Numbers  #: ... and the tie's `Boundary.row`
    mentions: str  #: JSON: [place, wording] of each thing that a file for all regions mentions
    claimed: Flags  #: per mention: this region has that thing
    warnings: str  #: a JSON list of sentences on the file's columns


@message(32)
class Keep(NamedTuple):
    """The last z solves the base case."""


@message(33)
class Kept(NamedTuple):
    """The agent is ready for scenarios."""


@message(34)
class Pose(NamedTuple):
    """Sets a scenario."""

    entry: int  #: in the region's own list, or `NO_ENTRY`
    open_ties: Numbers  #: `Boundary.row` of each
    follows: bool  #: start from the last z, and not from the base case's solution


@message(35)
class Posed(NamedTuple):
    """What the scenario makes of the fields of `Layout`."""

    stranded: bool  #: some bus reaches neither a reference bus nor a tie
    regrouped: bool  #: `group` or `anchored` differs from the base case's
    group: Indices
    anchored: Flags
    voltages: Pairs


@message(36)
class Assess(NamedTuple):
    """The last z solves the scenario."""

    position: int  #: the scenario's, in its block; or `NO_ENTRY` if it is not to be stored


@message(37)
class Assessment(NamedTuple):
    """A region's totals in one scenario, as in `Digest`. It names no bus and no branch."""

    vm_min: float  #: infinite if no bus is in service
    vm_max: float
    max_loading: float  #: 0 if no line has a rating
    voltage_violations: int
    overloads: int
    loss_mw: float


@message(38)
class Store(NamedTuple):
    """Has the agent put a block's violations and voltages on disk."""

    block: int
    names: str  #: of its scenarios, as a JSON list


@message(39)
class Recall(NamedTuple):
    """Asks how many blocks, from the first on, the region has on disk."""

    blocks: int  #: of the whole batch


@message(40)
class Compile(NamedTuple):
    """Asks for a moment's work on joining the stored blocks into the region's files."""

    blocks: int
    scenarios: int


@message(41)
class Progressed(NamedTuple):
    """How many blocks are stored, or compiled."""

    blocks: int
