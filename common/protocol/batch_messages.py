"""What a batch adds to `common.protocol.messages`. After `Prepare`, the rounds are:

    Survey   → Listing          which steps and outages each region has a part in
    Outline  → Pieces           of the base case, which is then solved, kept and finished
    Compare  → ScenarioTotals   scenarios are held against this solution
    Recall   → Progressed       how many blocks are stored already

then for each block of scenarios

    Pose     → Pieces ...       of the scenarios that part a region
    Nominate → Nominee          only where the largest part has lost its reference
    Remain   → Remained         which parts are to be solved
    (the rounds of `common.protocol.sweep`, which solve most scenarios side by side)
    (an update and a solve for each of the rest)
    Assess   → Assessed         if that converged
    Store    → ScenarioTotals

and `Compile` → `Progressed` until the regions' files are complete. A scenario goes by its position
in the block. Messages on several of them share a round in a `Bundle`.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from common.arrays import Flags, Floats, Indices, Numbers
from common.errors import ProtocolError
from common.protocol.codec import Messages, message
from common.protocol.messages import Pairs

STATUSES = "converged", "diverged", "islanded", "implausible"
CONVERGED, DIVERGED, ISLANDED, IMPLAUSIBLE = STATUSES
RATINGS = "a", "b", "c"
#: The most scenarios in a block, and the most solves that share a round.
MAX_LANES = 96
#: What a region that keeps its totals to itself gives as its buses, all in its largest piece.
UNTOLD_BUSES = 10_000
#: In the name of a scenario that has both.
BETWEEN_STEP_AND_OUTAGE = " / "


@message(46)
class Bundle(NamedTuple):
    """Several messages of one round."""

    #: Per message: its scenario's position or, for the messages of a solve, the number of a lane.
    #: Each lane is a solver of its own.
    slots: Indices
    messages: Messages

    def check(self) -> None:
        """Of requests. With several for one slot, a whole solve could pass as one round."""
        slots = self.slots.tolist()
        if not len(set(slots)) == len(slots) == len(self.messages) or min(slots, default=0) < 0:
            raise ProtocolError("its bundle is malformed")


@message(30)
class Survey(NamedTuple):
    """Says what kind of batch it is, and asks for the `Listing`."""

    has_steps: bool
    has_outages: bool
    rating: str  #: the one of `RATINGS` that holds after an outage
    version: int  #: of the folder's format


#: A thing lies in one region. An area, and the grid, may have a part in each.
HAS_THING, HAS_PART = 1, 2


def ambiguity(place: str, wording: str) -> str:
    """The message for a mention that is claimed as things of two kinds."""
    return (
        f"{place}: the grid has more than one {wording}. Begin the header with the word for the "
        "one that is meant, as in 'area 1' or 'bus 1', or give that word after --profile-columns."
    )


@message(31)
class Listing(NamedTuple):
    """A region's steps and outages. Of them it tells the names and the ties, and no more."""

    case_hash: str  #: of the region's tables and ties
    list_hash: str  #: of the files that the lists came from
    buses: int
    steps: int  #: 0 if it has no profile
    steps_hash: str  #: of their names
    step_names: str  #: a JSON list, which is empty if the region keeps them to itself
    every: str  #: the word for its outages, if they are all of one kind and from no file
    outage_names: str  #: per entry of its outages, as a JSON list
    order: Numbers  #: per entry: outages are sorted by this, and then by region
    tie_entries: Numbers  #: per tie that an entry opens: the entry ...
    tie_rows: Numbers  #: ... and the tie's `Boundary.row`
    mentions: str  #: JSON: [place, wording] of each thing that a file for all regions mentions
    claimed: Numbers  #: per mention: `HAS_THING`, `HAS_PART` or 0
    #: Per mention of the profile, which come first: the load and generation of the region's part.
    base_mw: Pairs
    warnings: str  #: a JSON list of sentences on the files
    sets_exports: bool  #: the profile has a column of scheduled exports


@message(47)
class Outline(NamedTuple):
    """Asks for the `Pieces` of the base case."""

    base_mw: Pairs  #: the sums of the regions' `Listing.base_mw`


#: In `Pose.steps`: the mean of the other positions' steps, which is an anchor near to them all.
MEAN_STEP = -2


@message(48)
class Pose(NamedTuple):
    """Opens a block, and returns to the base case's solution. An `Update` then names a position."""

    steps: Numbers  #: per position, as is the next: an entry of the region's list, or `NO_ENTRY`
    outages: Numbers
    tie_positions: Numbers  #: per tie of the region that a scenario opens
    tie_rows: Numbers


@message(49)
class Pieces(NamedTuple):
    """Into which the lines in service join a region. A piece without a contact is an inner one."""

    group: Indices  #: per contact, as in `Layout`
    anchored: Flags
    buses: Numbers  #: per contact: how many its piece has
    inner_anchored: int  #: the buses of the largest inner piece that has a reference bus
    inner_adrift: int  #: and of the largest that has none


@message(55)
class Nominate(NamedTuple):
    """The largest part has no reference bus. Asks for the region's largest unit there."""

    candidates: Flags  #: per contact: its piece is in such a part
    buses: int  #: an inner piece is one if it has so many


@message(56)
class Nominee(NamedTuple):
    """Units compare by the first four fields, in their order."""

    found: bool
    regulates: bool
    size_mw: float
    precedence: int  #: less its row, in a case that was split; else 0
    contact: int  #: one of its piece, or −1 for an inner piece
    contact_before: int  #: likewise, in the base case


#: In `Remain.part`: it has no reference bus, and goes dark.
DARK = -1


@message(57)
class Remain(NamedTuple):
    """What is left of the grid. An inner piece stays if it has a reference bus."""

    part: Indices  #: per contact: a number that is the same in all regions, or `DARK`
    takes_over: bool  #: the region's nominee is the new reference
    new_part: int  #: the part that has a new reference, unless none does or it is an inner piece
    was_with_it: Flags  #: per contact: in the base case, it is in one island with that reference


@message(58)
class Remained(NamedTuple):
    """The answer."""

    buses: int  #: that have gone dark; 1 for any number, if the region keeps its totals to itself
    dc_export_mw: float  #: the sum over the ends of DC links at those


@message(59)
class Compare(NamedTuple):
    """The last z is the solution without an outage, which violations are to be compared with."""

    base_case: bool = False  #: not that, but the base case's, from which updates are to start again


@message(36)
class Assess(NamedTuple):
    """The last z solves the scenario."""

    position: int


@message(60)
class Assessed(NamedTuple):
    """The agent has its violations."""


@message(38)
class Store(NamedTuple):
    """Has the agent put a block's violations and voltages on disk. All is per scenario."""

    block: int
    step_names: str  #: a JSON list, which is empty in a batch without steps
    outage_names: str  #: likewise
    statuses: Indices  #: positions in `STATUSES`
    solved: Flags
    iterations: Numbers

    def names(self) -> tuple[list[str], list[str]]:
        """The steps and the outages. Raises ProtocolError unless all fields fit together."""
        count = len(self.solved)
        with suppress(ValueError, TypeError, RecursionError):
            steps, outages = (list(json.loads(each)) for each in self[1:3])
            if (
                {len(steps), len(outages), len(self.statuses), len(self.iterations)} <= {0, count}
                and all(type(each) is str and "\n" not in each for each in steps + outages)
                and len(self.statuses) == len(self.iterations) == count <= len(steps + outages)
                and set(self.statuses.tolist()) <= set(range(len(STATUSES)))
            ):
                return steps, outages
        raise ProtocolError("its block is malformed")


def scenario_names(steps: Sequence[str], outages: Sequence[str]) -> list[str]:
    """From the step of each, its outage, or both."""
    return list(
        map(BETWEEN_STEP_AND_OUTAGE.join, zip(*filter(None, (steps, outages)), strict=True))
    )


@message(37)
class ScenarioTotals(NamedTuple):
    """A region's totals per scenario. They name no bus and no branch."""

    vm_min: Floats  #: 0 without a solution, or if no bus is in service, as is the next
    vm_max: Floats
    max_loading: Floats  #: 0 if no line has a rating
    loss_mw: Floats
    balancing_mw: Floats
    shortfall_mw: Floats  #: `Digest.shortfall_mw` or `unbalanced_mw`, whichever is larger
    lost_load_mw: Floats  #: taken out or cut off, as is the next
    lost_generation_mw: Floats
    lost_buses: Numbers
    voltage_violations: Numbers
    overloads: Numbers
    worse_violations: Numbers  #: those that are new, or have grown


@message(39)
class Recall(NamedTuple):
    """Asks how many blocks, from the first on, the region has on disk."""

    scenarios: int  #: of the whole batch
    block_size: int
    batch: str  #: a hash of its inputs
    iterations: int  #: of its base case

    @property
    def blocks(self) -> int:
        """Of the whole batch."""
        return -(-self.scenarios // self.block_size)


@message(40)
class Compile(NamedTuple):
    """Asks for a moment's work on joining the stored blocks into the region's files."""


@message(41)
class Progressed(NamedTuple):
    """How many blocks are stored, or compiled."""

    blocks: int
