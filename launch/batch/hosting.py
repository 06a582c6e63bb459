"""The agents of one process, and the scenario files that it opens for them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from agents.batch_agent import BatchAgent, ScenarioList
from agents.region import Region
from common.errors import InputError
from launch.batch.archive import RegionArchive
from launch.batch.folder import resumed_regions
from launch.batch.job import ALL_BRANCHES, OWN_FILES, Batch
from launch.batch.listing import listing
from launch.batch.outages import read_outages, single_outages
from launch.batch.profile import read_profile
from launch.output.folder import make_folder


def host_agents(
    batch: Batch, loaders: Sequence[Callable[[], Region]], secret: bool
) -> list[BatchAgent]:
    """An agent for each loader. A file for all regions is read once for all of them."""

    @cache
    def lists() -> list[ScenarioList] | InputError:
        try:
            networks = (agent.state.network for agent in agents)
            regions = [replace(each.region, export_mw=each.export_mw) for each in networks]
            return _scenario_lists(batch, regions)
        except InputError as error:
            return error

    def list_of(index: int) -> ScenarioList:
        if isinstance(found := lists(), InputError):
            raise found
        return found[index]

    archive = partial(RegionArchive, batch, set())
    agents = [
        BatchAgent(loader, partial(list_of, index), archive, batch.settings, secret=secret)
        for index, loader in enumerate(loaders)
    ]
    return agents


def _scenario_lists(batch: Batch, regions: Sequence[Region]) -> list[ScenarioList]:
    read = partial(read_outages)
    if batch.series:
        read = partial(read_profile, folder=batch.out, balance=batch.settings.get("balance"))
    if batch.own_folder:
        make_folder(batch.out)
    if batch.source == ALL_BRANCHES and not batch.series:
        resumed = resumed_regions(batch.out) if batch.resume else {}
        return [single_outages(each, resumed.get(each.name, ())) for each in regions]
    if batch.source != OWN_FILES:
        return read(Path(batch.source), regions, shared=not batch.own_scenarios)
    files = {} if batch.region_file else batch.study_files()
    return [
        read(files[region.name], [region], shared=False)[0]
        if region.name in files
        else ScenarioList(listing(region))
        for region in regions
    ]
