"""Checks the regions' listings, each by itself and all together."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from common.errors import InputError
from common.protocol.batch_messages import HAS_PART, HAS_THING, Listing, Outline, ambiguity
from common.protocol.boundary import Boundary
from common.wording import listed
from coordinator.team import Team

#: A region cannot have the coordinator make up more names than this.
_MAX_STEPS = 10_000_000


def check_listings(listings: Sequence[Listing], team: Team) -> None:
    """Raises unless they can be joined."""
    for region, listing in enumerate(listings):
        if not _is_well_formed(listing):
            raise team.violation(region, "its listing is malformed")
    if any(
        (each.mentions, len(each.base_mw)) != (listings[0].mentions, len(listings[0].base_mw))
        for each in listings
    ):
        raise InputError("The ranks read different scenario files. Give all of them the same.")
    _check_mentions(listings, team.names)


def _is_well_formed(listing: Listing) -> bool:
    def are_texts(values: Any) -> bool:
        return type(values) is list and all(
            type(each) is str and "\n" not in each for each in values
        )

    try:
        texts = listing.step_names, listing.outage_names, listing.mentions, listing.warnings
        steps, names, mentions, warnings = map(json.loads, texts)
        return (
            are_texts(steps)
            and are_texts(names)
            and all(type(each) is str for each in warnings)
            and all(len(each) == 2 for each in mentions)
            and 0 <= listing.steps <= _MAX_STEPS
            and listing.buses >= 0
            and len(steps) in (0, listing.steps)
            and len(set(names)) == len(names) == len(listing.order)
            and len(listing.tie_entries) == len(listing.tie_rows)
            and all(0 <= entry < len(names) for entry in listing.tie_entries.tolist())
            and len(listing.base_mw) <= len(mentions) == len(listing.claimed)
        )
    except (ValueError, TypeError, RecursionError):
        return False


def _check_mentions(listings: Sequence[Listing], regions: Sequence[str]) -> None:
    """What a file for all regions mentions must be in one of them, or have parts in some."""
    claimed = np.array([listing.claimed for listing in listings])
    things, has_parts = (claimed == HAS_THING).sum(axis=0), (claimed == HAS_PART).any(axis=0)
    wrong = things + has_parts != 1
    if not wrong.any():
        return
    mention = int(wrong.argmax())
    place, wording = json.loads(listings[0].mentions)[mention]
    owners = [regions[region] for region in claimed[:, mention].nonzero()[0].tolist()]
    if has_parts[mention]:
        raise InputError(ambiguity(place, wording))
    if owners:
        raise InputError(
            f"{place}: the regions {owners[0]} and {owners[1]} both have a {wording}. Say which "
            "is meant, in a column named region, or give each region a file of its own."
        )
    hint = f"; the regions are {listed(regions, 10)}" * ("region" in wording)
    raise InputError(f"{place}: the grid has no {wording}. Correct that{hint}.")


def outline(listings: Sequence[Listing]) -> Outline:
    """With the whole grid's MW of what the profile mentions."""
    parts = np.array([listing.base_mw.ravel() for listing in listings])
    return Outline(np.array([math.fsum(column) for column in parts.T.tolist()]).reshape(-1, 2))


def omitted_ties(listings: Sequence[Listing], ties: Boundary) -> list[str]:
    """A warning, if a region with `--outages all` has ties that no scenario takes out.

    That word covers a tie at its from end, and the region there may have a list of its own.
    """
    has_all = np.array([each.every == "all" for each in listings])[ties.region]
    covered = np.isin(ties.row, np.concatenate([each.tie_rows for each in listings]))
    omitted = (ties.closed & has_all[:, 1] & ~has_all[:, 0] & ~covered).nonzero()[0].tolist()
    if not omitted:
        return []
    return [
        f"No scenario takes out the {listed([ties.describe(tie) for tie in omitted])}. With "
        "--outages all, a region lists only the ties that start in it. Add the others to a list."
    ]
