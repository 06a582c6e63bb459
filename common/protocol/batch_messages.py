"""What a batch adds to `common.protocol.messages`. After `Prepare`, the rounds are:

    Survey   → Listing          which scenarios each region has a part in
    (the base case is solved, kept and finished)
    Recall   → Progressed       how many blocks are stored already

then for each block of scenarios

    (an update and a solve per scenario)
    Assess   → ScenarioTotals   if that converged
    Store    → Progressed

and `Compile` → `Progressed` until the regions' files are complete.
"""

from typing import NamedTuple

from common.arrays import Flags, Numbers
from common.protocol.codec import message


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
    sets_exports: bool  #: the file has a column of scheduled exports


@message(36)
class Assess(NamedTuple):
    """The last z solves the scenario."""

    position: int  #: the scenario's, in its block; or `NO_ENTRY` if it is not to be stored


@message(37)
class ScenarioTotals(NamedTuple):
    """A region's totals in one scenario, as in `Digest`. It names no bus and no branch."""

    vm_min: float  #: infinite if no bus is in service
    vm_max: float
    max_loading: float  #: 0 if no line has a rating
    voltage_violations: int
    overloads: int
    loss_mw: float
    balancing_mw: float = 0.0  #: with balancing, as is the next
    shortfall_mw: float = 0.0  #: `Digest.shortfall_mw` or `unbalanced_mw`, whichever is larger


@message(38)
class Store(NamedTuple):
    """Has the agent put a block's violations and voltages on disk."""

    block: int
    names: str  #: of its scenarios, as a JSON list


@message(39)
class Recall(NamedTuple):
    """Asks how many blocks, from the first on, the region has on disk."""

    blocks: int  #: of the whole batch
    batch: str  #: a hash of its inputs


@message(40)
class Compile(NamedTuple):
    """Asks for a moment's work on joining the stored blocks into the region's files."""

    blocks: int
    scenarios: int


@message(41)
class Progressed(NamedTuple):
    """How many blocks are stored, or compiled."""

    blocks: int
