"""An operator's side of a trial."""

import os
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
from launch.audit.log import AuditLog
from launch.batch.job import Batch
from launch.job import Job
from launch.output import folder as output
from launch.output.console import warn, warn_of_exposure
from launch.ranks.role import Role
from launch.solving.hosting import host_agents
from launch.solving.power_flow import PowerFlow
from launch.trial.batches import check_own_inputs, join_shared_batch
from launch.trial.notices import notify, speaking_for_itself
from launch.trial.terms import Terms


def join_trial(
    file: Path, address: Address, terms: Terms, coordinator_name: str | None, log: Path | None
) -> RegionResult:
    """Take part with the region in this file, and return its converged result."""
    job, (region, line) = terms.job, _opened(file, address, terms, coordinator_name)
    with ExitStack() as stack, speaking_for_itself():
        witness = None if log is None else stack.enter_context(AuditLog(log, region))
        link = stack.enter_context(TlsCoordinatorLink(line, witness, notify))
        job = _claim_output(job, file, region.name, link)
        if not link.is_admitted:
            link.knock(region.name, terms.wait)
        notify(f"Admitted as region {region.name} by the coordinator at {address}.")
        agents = host_agents(job, [lambda: region], secret=True)
        result = PowerFlow(Role(job, agents=agents, coordinator=link)).solve()
    for warning in agents[0].run_warnings:
        warn(warning)
    return result.regions[region.name]


def join_batch(
    file: Path, address: Address, terms: Terms, coordinator_name: str | None, log: Path | None
) -> dict[str, Any]:
    """The same for a batch. It returns the summary of the region's own folder."""
    assert isinstance(terms.job, Batch)
    region, line = _opened(file, address, terms, coordinator_name)
    check_own_inputs(terms.job, region)

    def dial(stack: ExitStack) -> TlsCoordinatorLink:
        witness = None if log is None else stack.enter_context(AuditLog(log, region))
        link = stack.enter_context(TlsCoordinatorLink(line, witness, notify))
        link.knock(region.name, terms.wait)
        notify(f"Admitted as region {region.name} by the coordinator at {address}.")
        return link

    with speaking_for_itself():
        return join_shared_batch(terms.job, region, dial)


def _opened(
    file: Path, address: Address, terms: Terms, coordinator_name: str | None
) -> tuple[Region, Line]:
    region = terms.job.with_own_export(read_region(file))
    line = Line(
        address,
        _identity(terms.keys, region),
        credentials.read_authority(terms.keys / credentials.AUTHORITY_FILE),
        terms.job.timeout,
        coordinator_name or credentials.COORDINATOR_NAME,
    )
    warn_of_exposure(region)
    return region, line


def _identity(keys: Path, region: Region) -> credentials.Identity:
    identity = credentials.read_identity(keys)
    holder = credentials.region_of(identity.chain[0])
    if name_key(holder or "") != name_key(region.name):
        raise InputError(
            f"{keys / credentials.CERTIFICATE_FILE} is for {holder or 'no single region'}, and the "
            f"region file holds {region.name}. Use that region's keys."
        )
    return identity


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
