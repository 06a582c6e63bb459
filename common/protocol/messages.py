"""All that passes between the coordinator and an agent.

They take turns. In each round the coordinator sends every agent one request, and each replies:

    open    Hello    → Introduction   names, options and ties; see also `x_nodes`
            Prepare  → Layout         patterns and start values
            Share    → Layout         with balancing, for which the first one tells the islands
    update  Update   → Updated        a batch's scenario, or a user's changes
    solve   Iterate  → Report         once per iteration (or FullReport, or Breakdown)
            Settle   → Settled        what the solution is worth
            Restart  → Restarted      only if another start must be tried
            Adjust   → Adjusted       once per control, until none changes anything
            Finish   → Digest         totals for the summary (or Withheld)
            Disclose → Notes          only if the coordinator's process has read the region
            Keep     → Kept           updates are to start from this solution
    close   Stop                      no reply. An agent that takes updates may be called again

`Failed` may take the place of any reply. An array "per contact" has one row for each of the
region's boundary buses, then one for each of its copy buses, and then one for each of its shared
nodes, as `Layout` lists them. A shared node has two unknowns of a balance or a regulator in the
place of (θ, v), and its equations are the sums of all regions' rows for it.

`common.protocol.masked` has what the masked exchange sends in the place of some of these.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from common.arrays import Flags, Floats, Indices, Numbers
from common.protocol.codec import message

#: Changes whenever a message or its meaning does. It is the first field of the first two messages.
PROTOCOL_VERSION = 5

#: Outside these voltages, in p.u., a solution is not one that a grid could run at.
LOWEST_VM, HIGHEST_VM = 0.5, 1.5
#: No larger mismatch, in p.u., passes as rounding error.
ROUNDING_CAP = 1e-4
#: No mismatch of a grid is this large, in p.u. Below it, nothing in a report can overflow.
OVERFLOW = 1e30

Pairs: TypeAlias = Annotated[Floats, (2,)]
FlagPairs: TypeAlias = Annotated[Flags, (2,)]
Blocks: TypeAlias = Annotated[Floats, (2, 2)]

#: In `Layout.shared`: no other region has this node.
PRIVATE = -1

NO_PAIRS: Pairs = np.empty((0, 2))
NO_FLAGS: FlagPairs = np.empty((0, 2), dtype=bool)
NO_BLOCKS: Blocks = np.empty((0, 2, 2))


class Move(IntEnum):
    """How an agent gets to its next iterate z."""

    START = 0  #: its start values; `values` are (θ, v) per contact, for the copies
    ADVANCE = 1  #: z = x + Δx (17); `values` are Δx per contact, or whole in the full exchange
    STAY = 2  #: z stays; `values` are (θ, v) per contact for the copies, or empty if they hold
    RETURN = 3  #: back to the z of the last `Iterate` that was marked


class Stage(IntEnum):
    """What an agent does at z."""

    LOCAL_STEP = 0  #: the decoupled step that the options name
    NEWTON = 1  #: no decoupled step, which makes the coupled step Newton-Raphson's
    ANGLES = 2  #: warm-up: spread the reference angles and phase shifts over the grid
    ACTIVE = 3  #: warm-up: the P-θ half of a fast-decoupled iteration
    REACTIVE = 4  #: warm-up: its Q-v half
    LEVEL = 5  #: warm-up: as `ANGLES`, without the phase shifts


@message(1)
class Hello(NamedTuple):
    """Opens a run."""

    version: int
    options: str  #: `Options.to_json`


@message(2)
class Introduction(NamedTuple):
    """An agent's view of its ties, with the fields of `Boundary`."""

    version: int
    names: str  #: a JSON list: the region's own name, then its neighbours'
    base_mva: float
    region: Annotated[Numbers, (2,)]
    bus: Annotated[Numbers, (2,)]
    parameters: Annotated[Floats, (5,)]
    closed: Flags
    rate_mva: Floats
    live: Flags  #: per tie: its end in this region is not an isolated bus
    has_voltages: bool = True  #: its file stores some


@message(3)
class Prepare(NamedTuple):
    """Asks for the `Layout`."""

    in_service: Flags  #: per tie of the `Introduction`: closed, and live at both ends
    row: Numbers  #: per tie: its number in the coordinator's table


@message(4)
class Layout(NamedTuple):
    """A region's contacts, and the pattern of the matrix in its reports."""

    boundary_buses: Numbers
    copy_regions: Numbers  #: positions in `Introduction.names`
    copy_buses: Numbers
    shared: Numbers  #: per shared node: a key that is the same in all regions, or `PRIVATE`
    group: Indices  #: per contact: the first contact that the region's lines connect it to
    anchored: Flags  #: per contact: the region's lines connect it to a reference bus
    idle_reference: Flags  #: per contact: ... to a bus of type 3 with no generator in service
    live: bool  #: some bus of the region is in service
    scheduled: bool  #: it has an export to hold
    voltages: Pairs  #: start values (θ, v) per contact; a copy's mean nothing yet
    indptr: Indices  #: condensed exchange: the rows of C, per boundary bus and shared node ...
    indices: Indices  #: ... with columns per contact
    nodes: Indices  #: full exchange: per contact, the pair of the state that holds its voltage


@message(27)
class Share(NamedTuple):
    """Tells a region its islands, and asks for the `Layout` with their balances."""

    island: Indices  #: per contact: a number that is the same in all regions
    keeps_reference: Flags  #: per contact: the island's angle is fixed in this contact's group
    from_schedule: bool  #: the next field takes the place of the region's own export
    export_mw: Floats  #: one value, or none
    #: Where outages may part an island in two: what to add to its number for a second balance.
    spare: int = 0


@message(5)
class Iterate(NamedTuple):
    """Asks for one pass of step (i)."""

    move: int
    stage: int
    mark: bool  #: keep this z for `Move.RETURN`
    reuse: bool  #: z has hardly moved, so keep the factors and send no matrix
    values: Pairs
    multipliers: Pairs  #: Algorithm 1: Aᵀλ per contact


@message(6)
class Report(NamedTuple):
    """Sensitivities (15), condensed and in square-root form: H = CᵀC and g = Cᵀr̃."""

    mismatch: float  #: ‖r(z)‖∞
    dual: float  #: ‖Σ(x − z)‖∞
    objective: float  #: ½‖r(x)‖²
    deviation: float  #: ‖x − x*‖∞ if the agent was given x*, otherwise 0
    voltages: Pairs  #: (θ, v) at x, per contact
    free: FlagPairs  #: per contact: θ and v are unknowns; empty on reuse
    matrix: Blocks  #: C; empty on reuse
    residual: Pairs  #: r̃, per boundary bus and shared node
    switched: bool = False  #: in the step to z, some participant in balancing met or left a limit


@message(7)
class FullReport(NamedTuple):
    """Sensitivities (15) in full, which reveal the region. The first six fields are `Report`'s."""

    mismatch: float
    dual: float
    objective: float
    deviation: float
    voltages: Pairs
    free: FlagPairs
    indptr: Indices  #: H = JᵀJ in compressed rows; empty on reuse
    indices: Indices
    hessian: Floats
    gradient: Pairs  #: g = Jᵀr


@message(8)
class Breakdown(NamedTuple):
    """In place of a report: the iterate has overflowed, or its matrix is singular."""


@message(9)
class Settle(NamedTuple):
    """The last z solves the equations, or comes as near as the iteration gets."""

    set_aside: bool  #: for `Restart`


@message(10)
class Settled(NamedTuple):
    """Whether that z can stand."""

    collapsed: bool  #: some voltage is below `LOWEST_VM`
    strained: bool  #: one is above `HIGHEST_VM`, or the angle across some line is implausible
    near_peak: bool  #: some line is near the most that it can deliver, or was at the start
    unsolved: bool  #: some mismatch is above both the tolerance and the rounding error


@message(15)
class Restart(NamedTuple):
    """Sets new start values."""

    flat: bool  #: otherwise the z that `Settle` had set aside


@message(16)
class Restarted(NamedTuple):
    """The new `Layout.voltages`."""

    voltages: Pairs


@message(19)
class Adjust(NamedTuple):
    """The last z is a solution. Asks whether a control has anything to change."""

    control: int  #: a position in `Options.controls`, or `NO_SOLUTION`


#: The last solve has failed. Asks the region to put remote regulators at their limits, if its
#: first step took them beyond. The next `Restart` that is not flat then starts the solve anew.
NO_SOLUTION = -1


@message(26)
class Adjusted(NamedTuple):
    """The answer."""

    changed: bool  #: so the solve must go on


#: In the place of an entry of a region's list: nothing changes within the region.
NO_ENTRY = -1


@message(34)
class Update(NamedTuple):
    """Poses the region as it was read, but for one change."""

    entry: int  #: which change: in a batch, the scenario's position in its block
    follows: bool  #: start from the last z, and not from the one of the last `Keep`


@message(35)
class Updated(NamedTuple):
    """What the change makes of the fields of `Layout`."""

    stranded: bool  #: some bus reaches neither a reference bus nor a tie
    regrouped: bool  #: `group` or `anchored` differs from the layout's
    group: Indices
    anchored: Flags
    voltages: Pairs


@message(32)
class Keep(NamedTuple):
    """The last z is a solution, from which updates are to start."""


@message(33)
class Kept(NamedTuple):
    """It is."""


@message(11)
class Finish(NamedTuple):
    """Has the agent work out its results and store them."""

    run: str
    converged: bool
    best_iteration: int  #: the one, from 1, with the least mismatch; 0 if none gave a number


@message(12)
class Digest(NamedTuple):
    """A region's totals. It names no bus."""

    buses: int
    dimension: int
    vm_min: float
    vm_max: float
    loss_mw: float  #: in its branches, and in the ties whose from end it has
    export_mw: float
    export_mvar: float
    voltage_violations: int
    reactive_violations: int
    active_violations: int
    overloads: int  #: of the same lines as `loss_mw`
    limited_buses: int  #: PV buses that turned PQ at a reactive limit
    dc_lines: int  #: in service, and left out
    reference_buses: int
    reference_p_mw: float  #: the sum of the generators at those buses
    reference_q_mvar: float
    reference_violations: int  #: how many of them are beyond a limit
    joined_references: int  #: pieces of the region that have several reference buses
    set_point_conflicts: int  #: buses whose generators differ in their voltage set points
    locked_buses: int  #: kept at a reactive limit, since they never came to rest
    held_controls: int  #: automatic tap changers, phase shifters and shunts that stay as stored
    remarks: int  #: other places where the model departs from its file
    scheduled: bool  #: the next field counts
    schedule_mw: float
    interchange_mw: float  #: the net export at the middle of its ties and DC links
    dc_export_mw: float  #: the DC links' part of that
    outside_mw: float  #: the part of that which leaves the grid, at unpaired X-nodes
    balancing_mw: float  #: the change in its generation, less that in its load
    shortfall_mw: float  #: the schedule less the interchange
    lacking_mw: float  #: how much more room its participants would need for the schedule
    unbalanced_mw: float  #: what no participant could take, and its reference buses have taken
    phase_seconds: Floats  #: processor time in each of `PHASES`
    round_seconds: Floats  #: processor time in each round from `Prepare` to the last `Settle`


PHASES = ("prepare", "back_substitution", "local_step", "condensation")


@message(70)
class Withheld(NamedTuple):
    """In the place of any totals: the region's operator keeps them to itself."""


@message(17)
class Disclose(NamedTuple):
    """Asks for the `Notes`. An agent that has opened its own file refuses."""


@message(18)
class Notes(NamedTuple):
    """What stands behind the last fields of a `Digest`, with bus numbers."""

    references: Annotated[Floats, (3,)]  #: per reference bus: its number, MW and MVAr
    warnings: str  #: a JSON list of sentences
    violations: str  #: a JSON list of the worst few
    remarks: str  #: a JSON list of the kinds, each with its first few
    reference_labels: str  #: a JSON list, which is empty unless the file has names of its own


@message(13)
class Failed(NamedTuple):
    """The agent cannot go on. It keeps the details to itself."""

    exit_code: int
    reason: str


@message(14)
class Stop(NamedTuple):
    """Ends a run, well (exit code 0) or badly."""

    exit_code: int
    reason: str  #: after a good end, the warnings that concern all regions, a line each
    yours: bool  #: the cause lies in this region, so its agent is the one to tell the user
    island: int  #: a contact whose island has no reference bus, if that is the cause; else −1
