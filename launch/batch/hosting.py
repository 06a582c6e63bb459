"""The agents of one process, with the lists and the archives that it opens for them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

from agents.agent import Agent, refuse_other_run
from agents.batch_agent import Archive, BatchAgent
from agents.block import ScenarioLists
from agents.region import Region
from agents.results.scenario_limits import ScenarioLimits
from common.errors import InputError, ProtocolError, RefusalError
from common.protocol.batch_messages import Survey
from launch.batch.archive import RegionArchive
from launch.batch.folder import BATCH_VERSION
from launch.batch.inputs.listing import Outages, Steps, kept_at_home, listing
from launch.batch.inputs.opening import open_lists, rating_warnings
from launch.batch.job import OUTAGES, PROFILE, Batch
from launch.batch.own_folder import OwnFolder
from launch.batch.violation_rows import ViolationRows


def is_party(batch: Batch, agent: Agent) -> bool:
    """Whether it keeps its files' contents to itself, and a whole folder, as in a trial."""
    return batch.in_trial or (agent.is_masked and batch.own_folder)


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
    def agreed() -> Batch:
        """Only the coordinator's greeting says whether there are masks."""
        return batch.as_party(agents[0].region.name) if is_party(batch, agents[0]) else batch

    @cache
    def lists() -> list[tuple[Steps, Outages]] | InputError:
        try:
            return open_lists(agreed(), list(map(region_of, agents)))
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
        apart = is_party(batch, agent)
        rows = ViolationRows(region, network, limits, survey.version, all_ties=apart)
        archive: Archive = RegionArchive(agreed(), writing, rows, survey, outages)
        if apart:
            told = kept_at_home(own, region.name, None if batch.share_names else outages.open_names)
            archive = OwnFolder(agreed(), agent, archive, own, limits, survey)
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
