"""The agents of one process, with the lists and the archives that it opens for them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

from agents.agent import refuse_other_run
from agents.batch_agent import Archive, BatchAgent
from agents.block import ScenarioLists
from agents.region import Region
from agents.results.scenario_limits import ScenarioLimits
from common.errors import InputError, ProtocolError, RefusalError
from common.protocol.batch_messages import Listing, Survey
from launch.batch.archive import RegionArchive
from launch.batch.folder import BATCH_VERSION
from launch.batch.inputs.listing import Outages, Steps, kept_at_home, listing
from launch.batch.inputs.opening import open_lists, rating_warnings
from launch.batch.job import OUTAGES, PROFILE, Batch
from launch.batch.own_folder import OwnFolder
from launch.batch.violation_rows import ViolationRows


def host_agents(
    batch: Batch, loaders: Sequence[Callable[[], Region]], secret: bool
) -> list[BatchAgent]:
    """An agent for each loader."""
    writing = set[RegionArchive]()

    def region_of(agent: BatchAgent) -> Region:
        """An operator in a trial knows its ties by their rows in its own table."""
        network = agent.state.network
        return replace(
            agent.region if batch.in_trial else network.region, export_mw=network.export_mw
        )

    @cache
    def lists() -> list[tuple[Steps, Outages]] | InputError:
        try:
            return open_lists(batch, list(map(region_of, agents)))
        except InputError as error:
            return error

    def open_batch(
        index: int, survey: Survey, limits: ScenarioLimits
    ) -> tuple[ScenarioLists, Archive]:
        _check_terms(batch, survey)
        if isinstance(found := lists(), InputError):
            raise found
        agent, (steps, outages) = agents[index], found[index]
        region, network = region_of(agent), agent.state.network
        outages = replace(
            outages, warnings=[*outages.warnings, *rating_warnings(region, survey.rating)]
        )
        told = own = listing(region, network.region.ties.row, steps, outages)
        is_party = batch.is_party(masked=agent.is_masked)
        rows = ViolationRows(region, network, limits, survey.version, all_ties=is_party)
        archive: Archive
        if is_party:
            told, whole = _told(batch, own, region, outages), batch.in_whole_folder(region.name)
            archive = RegionArchive(whole, writing, rows, survey, outages)
            archive = OwnFolder(whole, agent, archive, own, limits, survey)
        else:
            archive = RegionArchive(batch, writing, rows, survey, outages)
        return ScenarioLists(
            told, len(outages.names), steps.change, outages.change, steps.take_totals
        ), archive

    kind: Callable[..., BatchAgent] = BatchAgent
    if batch.audit is not None:
        from launch.audit.audited_agent import AuditedBatchAgent

        kind = partial(AuditedBatchAgent, batch.audit)
    agents = [
        kind(
            loader, partial(open_batch, index), batch.settings, secret=secret, privacy=batch.privacy
        )
        for index, loader in enumerate(loaders)
    ]
    return agents


def _told(batch: Batch, own: Listing, region: Region, outages: Outages) -> Listing:
    """The names in a file that rank 0 has too are no secret, and they join the regions' parts."""
    own_outages = not batch.share_names and (OUTAGES in batch.own_sources or outages.every)
    open_steps = batch.share_names or PROFILE not in batch.own_sources
    open_outages = outages.open_names if own_outages else None
    return kept_at_home(own, region.name, open_outages, open_steps=open_steps)


def _check_terms(batch: Batch, survey: Survey) -> None:
    if survey[:2] != (PROFILE in batch.sources, OUTAGES in batch.sources):
        refuse_other_run()
    if batch.rating not in (None, survey.rating):
        raise RefusalError(
            f"--rating is {survey.rating} for the coordinator and {batch.rating} for the agent. "
            "Give both the same."
        )
    if not (BATCH_VERSION if batch.in_trial else 1) <= survey.version <= BATCH_VERSION:
        raise ProtocolError("it asks for an unknown format")
