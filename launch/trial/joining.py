"""An operator's side of a trial."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.region import Region
from agents.results.region_result import RegionResult
from agents.storage.region_file import read_region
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

#: Gives the region in a file, from the name in the agent's certificate.
Reader = Callable[[Path, str], Region]


def _from_region_file(file: Path, _: str) -> Region:
    return read_region(file)


def join_trial(
    file: Path,
    address: Address,
    terms: Terms,
    coordinator_name: str | None,
    log: Path | None,
    read: Reader = _from_region_file,
) -> RegionResult:
    """Take part with the region in this file, and return its converged result."""
    job, region, line = _opened(file, address, terms, coordinator_name, read)
    for left in reversed(range(FRUITLESS_STARTS + 1)):
        with ExitStack() as stack, speaking_for_itself():
            link = _link(stack, line, region, log)
            job = _claim_output(job, file, region.name, link)
            _await_admission(link, line, region, terms.wait)
            (agent,) = host_agents(job, [lambda: region], secret=True)
            try:
                result = PowerFlow(Role(job, agents=[agent], coordinator=link)).solve()
                break
            except NewSessionError:
                if not left or not (agent.is_masked or agent.rounds == job.privacy.rounds_before):
                    raise
        notify("A party has been started again. The solve begins again, with new keys.")
        job = replace(job.after(agent), overwrite=job.overwrite or agent.solution is not None)
    for warning in agent.run_warnings:
        warn(warning)
    return result.regions[region.name]


def join_batch(
    file: Path,
    address: Address,
    terms: Terms,
    coordinator_name: str | None,
    log: Path | None,
    read: Reader = _from_region_file,
) -> dict[str, Any]:
    """The same for a batch. It returns the summary of the region's own folder."""
    batch, region, line = _opened(file, address, terms, coordinator_name, read)
    assert isinstance(batch, Batch)
    check_own_inputs(batch, region)

    def dial(stack: ExitStack) -> TlsCoordinatorLink:
        link = _link(stack, line, region, log)
        _await_admission(link, line, region, terms.wait)
        return link

    with speaking_for_itself():
        return join_shared_batch(batch, region, dial)


def _opened(
    file: Path, address: Address, terms: Terms, coordinator_name: str | None, read: Reader
) -> tuple[Job, Region, Line]:
    """The job has the signer of this agent's certificate."""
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
    region = job.with_own_export(read(file, holder))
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
    return replace(job, privacy=replace(job.privacy, signer=signer)), region, line


def _link(stack: ExitStack, line: Line, region: Region, log: Path | None) -> TlsCoordinatorLink:
    witness = None if log is None else stack.enter_context(AuditLog(log, region))
    return stack.enter_context(TlsCoordinatorLink(line, witness, notify))


def _await_admission(link: TlsCoordinatorLink, line: Line, region: Region, wait: float) -> None:
    if not link.is_admitted:
        link.knock(region.name, wait)
    notify(f"Admitted as region {region.name} by the coordinator at {line.address}.")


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
