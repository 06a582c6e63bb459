"""The coordinator's part in opening a masked exchange. It passes keys on, and holds none."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from common.errors import InputError
from common.limits import MAX_MASKED_BUSES, MAX_MASKED_BYTES, MAX_MASKED_NODES
from common.protocol.boundary import Boundary
from common.protocol.masked import KeyOffer, Place, Roster, SealedStart, Seeds
from common.protocol.messages import Layout
from common.wording import data_size
from coordinator.iteration.consensus import Consensus
from coordinator.team import Team

_ADVICE = "Use fewer regions, or --exchange condensed."


def check_maskable(boundary: Boundary) -> None:
    """Refuse a grid in which a sum would hide nothing, or whose matrix is too large."""
    if len(boundary.names) < 2:
        raise InputError(
            "--exchange masked hides each region in a sum over all, so it needs two regions or "
            "more. Split a whole grid with --regions."
        )
    ends = np.stack([boundary.region, boundary.bus], axis=-1)[boundary.closed].reshape(-1, 2)
    if (buses := len(np.unique(ends, axis=0))) > MAX_MASKED_BUSES:
        raise InputError(
            f"The ties end at {buses:,} buses, and --exchange masked takes {MAX_MASKED_BUSES:,} at "
            f"most, since its matrix is dense. {_ADVICE}"
        )
    _check_bytes(len(boundary.names), buses)


def _check_bytes(regions: int, nodes: int) -> None:
    if (size := regions * 8 * (2 * nodes) ** 2) > MAX_MASKED_BYTES:
        raise InputError(
            f"With --exchange masked, these {regions:,} regions would send {data_size(size)} in "
            f"each iteration, and the limit is {data_size(MAX_MASKED_BYTES)}. {_ADVICE}"
        )


def relay_keys(team: Team, offers: Sequence[KeyOffer]) -> None:
    """The agents' next replies are those that `Hello` has in any other exchange."""
    replies = team.ask_all(Roster(json.dumps(list(team.names)), list(offers)), Seeds)
    for region, reply in enumerate(replies):
        if len(reply.sealed) != len(replies):
            raise team.violation(region, "its seeds are malformed")
    by_sender = np.stack([reply.sealed for reply in replies])
    team.send([Seeds(by_sender[:, region]) for region in range(len(replies))])


def place(team: Team, consensus: Consensus, layouts: Sequence[Layout]) -> list[Layout]:
    """Tell the regions where they stand in the system. The layouts get their sealed starts."""
    nodes, buses = len(consensus.originals), consensus.boundary_buses
    if nodes > MAX_MASKED_NODES:
        raise InputError(
            f"Boundary buses, balances and regulators come to {nodes:,}, and --exchange masked "
            f"takes {MAX_MASKED_NODES:,} at most. {_ADVICE}"
        )
    _check_bytes(len(layouts), nodes)
    team.send([Place(nodes, buses, consensus.unknown[span]) for span in consensus.spans])
    starts: list[Any] = team.receive(SealedStart)
    pairs = zip(layouts, starts, strict=True)
    return [layout._replace(voltages=start.voltages) for layout, start in pairs]
