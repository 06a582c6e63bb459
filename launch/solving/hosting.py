"""The agents that one process hosts for a solve."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

from agents.agent import Agent
from agents.region import Region
from launch.job import Job
from launch.output import folder

if TYPE_CHECKING:
    from launch.solving.centralized import Centralized


def host_agents(job: Job, loaders: Sequence[Callable[[], Region]], secret: bool) -> list[Agent]:
    """An agent for each loader, which writes its own result if the job has an output folder."""

    def load(loader: Callable[[], Region]) -> Region:
        region = loader()
        if job.out is not None:
            folder.check_target(job.out, [region.name], overwrite=job.overwrite)
        if job.deviation:
            solved_centrally()
        return region

    @cache
    def solved_centrally() -> "Centralized":
        from launch.solving.centralized import most_accurate

        return most_accurate(job.open_grid(), job.options)

    store = None if job.out is None else folder.result_writer(job.out)
    optimum = (lambda network: solved_centrally().optimum(network)) if job.deviation else None
    kind: Callable[..., Agent] = Agent
    if job.audit is not None:
        from launch.audit.audited_agent import AuditedAgent

        kind = partial(AuditedAgent, job.audit)
    return [
        kind(
            partial(load, loader), store, job.settings, optimum, secret=secret, privacy=job.privacy
        )
        for loader in loaders
    ]
