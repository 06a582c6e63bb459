"""The messages of the masked exchange. docs/privacy.md says what each party learns from them.

The rounds are those of `common.protocol.messages`, with these in their places:

    Hello          → KeyOffer
    Roster         → Seeds           every offer, and then a seed for each of the other agents
    Seeds          → Introduction    or `HalfLines`. No other reply comes before the keys are agreed
    Prepare, Share → Layout          without start values or pattern
    Place          → SealedStart
    Restart        → SealedStart
    Update         → SealedUpdate
    MaskedIterate  → MaskedShare     `IterationFlags`, `IterationSums` and P b; P A Q unless reused
    Reshare        → MaskedShare     the same again, if a shared row needs another scale
    Settle, Adjust → MaskedShare     the flags of the usual reply
    Finish         → MaskedShare     `RUN_SUMS`, or noise and a flag that says so
    Compare, Store → MaskedShare     the same with `SCENARIO_SUMS`, for each scenario

The coordinator can only add the shares up; see `common.protocol.shares`.
"""

from typing import Annotated, NamedTuple, TypeAlias

from common.arrays import Bytes, Flags, Floats, Indices, Numbers
from common.protocol.codec import Messages, message

#: The bytes of a number in a share.
NUMBER_BYTES = 32
#: Those of an encrypted seed, with its tag, and of an encrypted (θ, v), with its nonce too.
SEED_BYTES, SEALED_BYTES = 32 + 16, 12 + 16 + 16

SealedPairs: TypeAlias = Annotated[Bytes, (SEALED_BYTES,)]


@message(71)
class KeyOffer(NamedTuple):
    """An agent's public key, which is new in each run."""

    key: Bytes  #: X25519
    certificate: Bytes  #: DER; empty, as is the next, from an agent that has none
    signature: Bytes  #: of the key, the region's name and the options


@message(72)
class Roster(NamedTuple):
    """All regions, in the coordinator's order."""

    names: str  #: a JSON list
    offers: Messages


@message(73)
class Seeds(NamedTuple):
    """Parts of the secret that all agents share: to each region, or from each. The own row is 0."""

    sealed: Annotated[Bytes, (SEED_BYTES,)]


@message(74)
class Place(NamedTuple):
    """Where a region stands in A δ = b, which has two rows and two columns for each node."""

    nodes: int
    buses: int  #: so many nodes are boundary buses, and the rest are shared nodes
    node: Indices  #: per contact


@message(75)
class SealedStart(NamedTuple):
    """Start values per contact, which only agents can open. A copy's row is 0."""

    voltages: SealedPairs


@message(76)
class SealedUpdate(NamedTuple):
    """`Updated`, with the start values as in `SealedStart`."""

    stranded: bool
    regrouped: bool
    group: Indices
    anchored: Flags
    voltages: SealedPairs


@message(77)
class MaskedIterate(NamedTuple):
    """`Iterate`. All regions get the same, but for `start`."""

    move: int
    stage: int
    mark: bool
    reuse: bool
    step: Floats  #: to advance: y of P A Q y = P b, with the agents' secret factor on b
    faint: Flags  #: per row of a shared node: take it that no region has more than a trace in it
    start: SealedPairs  #: to start: per contact, its owner's values


@message(78)
class Reshare(NamedTuple):
    """`faint` was wrong. Asks for the last share again, under new rotations and masks."""

    faint: Flags


@message(79)
class MaskedShare(NamedTuple):
    """A region's part of some sums. By itself, every bit of it is random."""

    flags: Numbers
    numbers: Annotated[Bytes, (NUMBER_BYTES,)]
    matrix: Numbers  #: row by row


class IterationFlags(NamedTuple):
    """With a matrix, a flag per row of a shared node follows: it is more than a trace."""

    breakdown: bool
    mismatch: bool  #: it is above the tolerance, as are the next two
    primal: bool
    dual: bool
    switched: bool


class IterationSums(NamedTuple):
    """The first three are the squares of a region's largest values.

    Before any step, each region rounds those up to a power of 4, and gives half the first as its
    objective.
    """

    mismatch: float
    primal: float  #: of how far its contacts are from the agreed voltages
    dual: float
    objective: float


#: The fields of a `Digest` that are added up. Those that one region alone may make up, such as the
#: reference bus's output, are not among them.
SUMMED_FIELDS = (
    "buses",
    "dimension",
    "loss_mw",
    "voltage_violations",
    "reactive_violations",
    "active_violations",
    "overloads",
    "limited_buses",
)
#: With what the DC links' ends leave unmatched, and how many regions miss their export or leave an
#: imbalance to a reference bus.
RUN_SUMS = (*SUMMED_FIELDS, "unmatched_dc_mw", "regions_short")
#: Likewise of `ScenarioTotals`.
SCENARIO_SUMS = ("voltage_violations", "overloads", "loss_mw", "worse_violations", "regions_short")
