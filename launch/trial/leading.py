"""The coordinator's side of a trial."""

from collections.abc import Sequence
from pathlib import Path

from common.errors import InputError
from common.files.names import name_key
from common.transport.tls.address import Address
from common.transport.tls.credentials import (
    AUTHORITY_FILE,
    Admission,
    read_authority,
    read_identity,
)
from common.transport.tls.frames import NewSessionError
from common.transport.tls.server import TlsAgentLinks
from coordinator.team import Team
from launch.batch.job import Batch
from launch.batch.leading import show
from launch.grids.folder import open_boundary_file
from launch.output import folder as output
from launch.output.console import Observer
from launch.ranks.role import Lead, Role
from launch.solving.power_flow import PowerFlow
from launch.trial.batches import FRUITLESS_STARTS, lead_shared_batch
from launch.trial.notices import notify, speaking_for_itself
from launch.trial.terms import Terms


def lead_trial(
    file: Path, address: Address, terms: Terms, region_cas: Sequence[str], observer: Observer
) -> None:
    """Listen, and solve with the agents that dial in. `region_cas` has entries NAME=FILE."""
    job, grid = terms.job, terms.job.for_coordinator(open_boundary_file(file))
    names = grid.boundary.names
    identity, admission = read_identity(terms.keys), _admission(names, terms.keys, region_cas)
    if isinstance(job, Batch):
        job.claim_folder([])
    elif job.out is not None:
        output.check_target(job.out, [], overwrite=job.overwrite)
    # An agent that is started again has new keys, so a masked solve must begin again too.
    replays = not isinstance(job, Batch) and not job.asks_for_masks
    links = TlsAgentLinks(
        names, admission, timeout=job.timeout, wait=terms.wait, notify=notify, replays=replays
    )

    def new_lead() -> Lead:
        return Lead(grid, Team(links, names), range(1, len(names) + 1))

    with links, speaking_for_itself():
        address = links.listen(address, identity)
        notify(f"Listening on {address} for the agents of {', '.join(names)}.")
        if isinstance(job, Batch):
            show(job, lead_shared_batch(job, new_lead))
        else:
            for left in reversed(range(FRUITLESS_STARTS + 1)):
                try:
                    PowerFlow(Role(job, new_lead()), observer).solve()
                    return
                except NewSessionError:
                    if not left:
                        raise
                notify("The solve begins again, with new keys.")


def _admission(names: Sequence[str], keys: Path, region_cas: Sequence[str]) -> Admission:
    """A region with a CA of its own is admitted by that alone, and the others by the trial's."""
    files: dict[str, Path] = {}
    for entry in region_cas:
        name, file = _split_entry(entry, names)
        if name in files:
            raise InputError(f"--region-ca names region {name} twice. Give each region one CA.")
        files[name] = file
    files = dict.fromkeys(names, keys / AUTHORITY_FILE) | files
    authorities = {file: read_authority(file) for file in dict.fromkeys(files.values())}
    return Admission({name: authorities[file] for name, file in files.items()})


def _split_entry(entry: str, names: Sequence[str]) -> tuple[str, Path]:
    """Either side may hold an equals sign, so the longest name of a region decides."""
    known = {name_key(name): name for name in names}
    for at in range(len(entry) - 2, 0, -1):
        if entry[at] == "=" and name_key(entry[:at]) in known:
            return known[name_key(entry[:at])], Path(entry[at + 1 :]).expanduser()
    raise InputError(
        f"--region-ca {entry!r} must be NAME=FILE, with one of the regions {', '.join(names)}."
    )
