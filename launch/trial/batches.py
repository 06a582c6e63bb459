"""A batch between operators. When a party is back after a loss, all open it again and resume."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from agents.batch_agent import BatchAgent
from agents.region import Region
from common.errors import PeerLostError, ProtocolError
from common.files.text import read_text
from common.transport.links import serve
from common.transport.tls.client import TlsCoordinatorLink
from common.transport.tls.frames import NewSessionError
from launch.batch.dispatch import Dispatcher
from launch.batch.folder import SCENARIOS_FILE
from launch.batch.hosting import host_agents
from launch.batch.inputs.opening import open_lists
from launch.batch.job import Batch
from launch.batch.leading import lead_batch
from launch.grids.folder import SUMMARY_FILE
from launch.output.console import warn
from launch.ranks.role import Lead, Role

#: So often a batch, or a masked solve, may be opened again without getting any further.
FRUITLESS_STARTS = 5


def lead_shared_batch(batch: Batch, new_lead: Callable[[], Lead]) -> dict[str, Any]:
    """The coordinator's side. Gives the summary."""

    def attempt(batch: Batch) -> dict[str, Any]:
        summary = Role(batch, new_lead()).run(partial(lead_batch, batch, Dispatcher(None, ())))
        assert summary is not None
        return summary

    return _until_done(batch, attempt)


def check_own_inputs(batch: Batch, region: Region) -> None:
    """Find what is wrong before the others wait. The ties at X-nodes are not yet known."""
    batch.claim_folder([region.name])
    if not region.has_open_ends:
        open_lists(batch, [region])


def join_shared_batch(
    batch: Batch, region: Region, dial: Callable[[ExitStack], TlsCoordinatorLink]
) -> dict[str, Any]:
    """An operator's side. `dial` gives a link that has been admitted. Gives the own summary."""
    agents: list[BatchAgent] = []

    def attempt(batch: Batch) -> dict[str, Any]:
        batch = batch.after(agents[0]) if agents else batch
        (agent,) = agents[:] = host_agents(batch, [lambda: region], secret=True)
        with agent.closing:
            serve(dial(agent.closing), [agent])
        if not agent.is_done:
            raise ProtocolError("The coordinator stopped before the end of the batch.")
        summary = dict(json.loads(read_text(batch.out / SUMMARY_FILE)))
        for warning in (*agent.run_warnings, *summary["warnings"]):
            warn(warning)
        return summary

    return _until_done(batch, attempt)


def _until_done(batch: Batch, attempt: Callable[[Batch], dict[str, Any]]) -> dict[str, Any]:
    table, fruitless = batch.out / SCENARIOS_FILE, 0

    def stamp() -> tuple[int, int]:
        return (table.stat().st_size, table.stat().st_mtime_ns) if table.exists() else (0, 0)

    with _telling_how_to_go_on():
        while True:
            before = stamp()
            try:
                return attempt(batch)
            except NewSessionError:
                fruitless = 0 if stamp()[0] > before[0] else fruitless + 1
                if fruitless > FRUITLESS_STARTS:
                    raise
                # Until it has taken the folder over, what is in there is still another batch's.
                batch = replace(batch, resume=True, overwrite=False) if stamp() != before else batch


@contextmanager
def _telling_how_to_go_on() -> Iterator[None]:
    try:
        yield
    except ProtocolError:
        raise
    except PeerLostError as error:
        raise PeerLostError(
            f"{error} To go on, all parties run their commands with --resume."
        ) from None
