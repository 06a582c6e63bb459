"""An operator's side of a trial."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from agents.region import Region
from agents.results.region_result import RegionResult
from agents.storage.result_file import read_result
from common.errors import InputError, TieflowError
from common.files.names import name_key
from common.files.storage import region_path
from common.transport.tls import credentials
from common.transport.tls.address import Address
from common.transport.tls.client import Line, TlsCoordinatorLink
from common.transport.tls.frames import NewSessionError
from common.transport.tls.signatures import CertificateSigner
from common.wording import listed
from launch.audit.log import AuditLog
from launch.batch.job import Batch
from launch.job import Job
from launch.output import folder as output
from launch.output.console import warn, warn_of_exposure
from launch.ranks.role import Role
from launch.solving.hosting import host_agents
from launch.solving.power_flow import PowerFlow
from launch.trial.batches import FRUITLESS_STARTS, check_own_inputs, join_shared_batch
from launch.trial.notices import notify, speaking_for_itself
from launch.trial.terms import Terms


@dataclass(frozen=True)
class Operator:
    """What an agent has in hand before it dials. The job has the signer of its certificate."""

    job: Job
    file: Path
    region: Region
    line: Line
    wait: float
    log: Path | None

    def link(self, stack: ExitStack) -> TlsCoordinatorLink:
        """One that has not yet knocked."""
        witness = None if self.log is None else stack.enter_context(AuditLog(self.log, self.region))
        return stack.enter_context(TlsCoordinatorLink(self.line, witness, notify))

    def admitted(self, link: TlsCoordinatorLink) -> TlsCoordinatorLink:
        """The link, once the coordinator has answered it."""
        if not link.is_admitted:
            link.knock(self.region.name, self.wait)
        notify(f"Admitted as region {self.region.name} by the coordinator at {self.line.address}.")
        return link


def join_trial(operator: Operator) -> RegionResult:
    """Take part in a solve, and return the region's converged result."""
    job, region = operator.job, operator.region
    for left in reversed(range(FRUITLESS_STARTS + 1)):
        with ExitStack() as stack, speaking_for_itself():
            link = operator.link(stack)
            job = _claim_output(job, operator.file, region.name, link)
            (agent,) = host_agents(job, [lambda: region], secret=True)
            role = Role(job, agents=[agent], coordinator=operator.admitted(link))
            try:
                result = PowerFlow(role).solve()
                break
            except NewSessionError:
                if not left or not (agent.is_masked or agent.rounds == job.privacy.rounds_before):
                    raise
        notify("A party has been started again. The solve begins again, with new keys.")
        job = replace(job.after(agent), overwrite=job.overwrite or agent.solution is not None)
    for warning in agent.run_warnings:
        warn(warning)
    return result.regions[region.name]


def join_batch(operator: Operator) -> dict[str, Any]:
    """The same for a batch. It returns the summary of the region's own folder."""
    batch, region = operator.job, operator.region
    assert isinstance(batch, Batch)
    check_own_inputs(batch, region)
    with speaking_for_itself():
        return join_shared_batch(
            batch, region, lambda stack: operator.admitted(operator.link(stack))
        )


def open_operator(
    file: Path,
    read: Callable[[str], Region],
    address: Address,
    terms: Terms,
    coordinator_name: str | None,
    log: Path | None,
) -> Operator:
    """`read` gives the region in the file, from the name in the agent's certificate."""
    job, invitation = terms.job, terms.invitation
    if invitation is None:
        source = str(terms.keys / credentials.CERTIFICATE_FILE)
        identity = credentials.read_identity(terms.keys)
        authority = credentials.read_authority(terms.keys / credentials.AUTHORITY_FILE)
    else:
        source, authority = str(invitation.path), invitation.authority
        identity = credentials.read_identity(terms.keys, invitation.certificate, source)
        notify(
            f"Invited as region {invitation.region} to a trial of "
            f"{listed(invitation.regions, 100)}, with the fingerprint {invitation.fingerprint}."
        )
    if (holder := credentials.region_of(identity.chain[0])) is None:
        raise InputError(f"{source} is for no single region. Use this region's keys.")
    region = job.with_own_export(read(holder))
    if name_key(holder) != name_key(region.name):
        raise InputError(
            f"{source} is for {holder}, and the region file holds {region.name}. Use that "
            "region's keys."
        )
    if not job.asks_for_masks:
        warn_of_exposure(region)
    elif terms.fingerprint is None:
        warn(
            "Without --invitation or --fingerprint, this agent takes the CA's word for the other "
            "regions' keys, and the coordinator could pose as one of them."
        )
    signer = CertificateSigner(identity, authority, terms.fingerprint)
    name = coordinator_name or credentials.COORDINATOR_NAME
    line = Line(address, identity, authority, job.timeout, name)
    job = replace(job, privacy=replace(job.privacy, signer=signer))
    return Operator(job, file, region, line, terms.wait, log)


def _claim_output(job: Job, file: Path, name: str, link: TlsCoordinatorLink) -> Job:
    """Check the output folder before the others wait. A result of the very run may be replaced."""
    if job.out is None:
        return job
    target = region_path(job.out, name)
    if os.path.realpath(target) == os.path.realpath(file):
        raise InputError(f"The result would replace the region file {file}. Choose another --out.")
    overwrite = job.overwrite
    if not overwrite and os.path.lexists(target):
        # An agent that was killed after writing it must be able to come back by the same command.
        with suppress(TieflowError):
            overwrite = read_result(target).run == (link.knock(name, 0).run or None)
    output.check_target(job.out, [name], overwrite=overwrite)
    return replace(job, overwrite=overwrite)
