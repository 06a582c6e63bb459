"""The agents of one process, and the scenario files that it opens for them."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

from agents.batch_agent import BatchAgent
from agents.region import Region
from agents.scenarios import Outage, ScenarioList
from common.errors import InputError
from launch.batch.archive import RegionArchive
from launch.batch.folder import resumed_regions
from launch.batch.job import ALL_BRANCHES, OWN_FILES, Batch
from launch.batch.listing import listing
from launch.batch.outages import read_outages, single_outages
from launch.batch.profile import read_profile
from launch.grids.opening import study_file
from launch.grids.study import read_study


def host_agents(
    batch: Batch, loaders: Sequence[Callable[[], Region]], *, secret: bool = True
) -> list[BatchAgent]:
    """An agent for each loader. A file for all regions is read once for all of them."""

    @cache
    def lists() -> list[ScenarioList] | InputError:
        try:
            return _scenario_lists(batch, [agent.region for agent in agents])
        except InputError as error:
            return error

    def list_of(index: int) -> ScenarioList:
        if isinstance(found := lists(), InputError):
            raise found
        return found[index]

    archive = partial(RegionArchive, batch.out, voltages=batch.voltages)
    agents = [
        BatchAgent(loader, partial(list_of, index), archive, batch.job.settings, secret=secret)
        for index, loader in enumerate(loaders)
    ]
    return agents


def own_files(batch: Batch) -> dict[str, Path]:
    """The file of each region for which the study names one."""
    path = study_file(batch.job.grid)
    members = read_study(path).members if path else ()
    files = {each.name: each.files[batch.kind] for each in members if batch.kind in each.files}
    if not files:
        raise InputError(
            f"--{batch.kind} {OWN_FILES} takes each region's file from a study, but "
            f'{batch.job.grid} names none. Add {batch.kind} = "FILE.csv" to a [[region]] of a '
            f"study, or name a file after --{batch.kind}."
        )
    return files


def _scenario_lists(batch: Batch, regions: Sequence[Region]) -> list[ScenarioList]:
    read = partial(read_profile, folder=batch.out) if batch.series else partial(read_outages)
    if batch.source == ALL_BRANCHES and not batch.series:
        resumed = resumed_regions(batch)
        return [single_outages(each, resumed.get(each.name, ())) for each in regions]
    if batch.source != OWN_FILES:
        return read(Path(batch.source), regions, shared=True)
    files = own_files(batch)
    return [
        read(files[region.name], [region], shared=False)[0]
        if region.name in files
        else ScenarioList(listing(region), lambda _: Outage())
        for region in regions
    ]
