"""A job in the processes that do it: the agents that one hosts, and the coordinator's side."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from agents.agent import Agent
from agents.network import Network
from agents.region import Region
from agents.results import RegionResult
from common.arrays import Floats
from common.errors import InputError, NotConvergedError
from common.options import Options
from common.transport import AgentLinks, InProcess
from coordinator.run import Run, coordinate, divergence
from coordinator.team import Team
from launch import output
from launch.grids import Grid
from launch.job import Job, Observer, Result
from launch.summary import summarize
from launch.warnings import run_warnings

if TYPE_CHECKING:
    from launch.centralized import Centralized


def open_job(job: Job) -> Grid:
    """On the coordinator's rank: check the options and the output folder, and open the grid."""
    job.options  # noqa: B018 (raises for options that cannot work)
    if job.audit is not None and job.options.algorithm == "centralized":
        raise InputError("--audit cannot go with --algorithm centralized: it sends no message.")
    grid = job.open_grid()
    if job.out is not None:
        output.check_target(job.out, list(grid.boundary.names), overwrite=job.overwrite)
    return grid


def host_agents(
    job: Job, loaders: Sequence[Callable[[], Region]], *, secret: bool = True
) -> list[Agent]:
    """An agent for each loader, which writes its own result if the job has an output folder."""

    def load(loader: Callable[[], Region]) -> Region:
        region = loader()
        if job.out is not None:
            output.check_target(job.out, [region.name], overwrite=job.overwrite)
        if job.deviation:
            solved_centrally()
        return region

    @cache
    def solved_centrally() -> "Centralized":
        return _most_accurate(job, job.open_grid())

    def optimum(network: Network) -> Floats:
        return solved_centrally().optimum(network)

    store = None if job.out is None else output.result_writer(job.out)
    kind: Callable[..., Agent] = Agent
    if job.audit is not None:
        from launch.trial.audited_agent import AuditedAgent

        kind = partial(AuditedAgent, job.audit)
    return [
        kind(
            partial(load, loader),
            store,
            job.settings,
            optimum if job.deviation else None,
            secret=secret,
        )
        for loader in loaders
    ]


def _most_accurate(job: Job, grid: Grid) -> "Centralized":
    """x* should be more accurate than the iterates, as far as rounding allows."""
    from launch.centralized import Centralized

    given = job.options
    options = Options(
        "centralized", start=given.start, q_limits=given.q_limits, tol=given.tol / 100
    )
    central = Centralized(grid, options)
    if central.error is not None:
        raise NotConvergedError(
            f"--deviation needs the centralized solution, which was not found. {central.error}"
        )
    return central


def results_of(
    agents: Sequence[Agent], observer: Observer | None = None
) -> dict[str, RegionResult]:
    """The results of agents that have finished, by region."""
    for agent in agents:
        if observer and agent.result and not agent.disclosed:
            observer.noted(agent.result)
    return {agent.region.name: agent.result for agent in agents if agent.result is not None}


def lead(
    job: Job,
    grid: Grid,
    links: AgentLinks,
    ranks: Sequence[int],
    observer: Observer,
    *,
    disclose: bool = False,
) -> dict[str, Any]:
    """Coordinate the agents behind the links, and return the summary. `ranks` is per region."""
    with Team(links, grid.boundary.names) as team:
        run = coordinate(team, grid.boundary, job.options, observer.iterated, disclose=disclose)
        summary = _conclude(job, grid, run, ranks, observer)
        team.warnings += run_warnings(run, team.names, job.options)
        if not run.outcome.converged:
            raise divergence(team, run.outcome)
    return summary


def solve_alone(job: Job, grid: Grid, observer: Observer) -> Result:
    """Do all of a job in this process."""
    ranks = [0] * len(grid.sizes)
    if job.options.algorithm != "centralized":
        secret = job.audit is not None  # its log is to show what a trial would send
        loaders = [partial(grid.load, number) for number in range(len(ranks))]
        agents = host_agents(job, loaders, secret=secret)
        summary = lead(job, grid, InProcess(agents), ranks, observer, disclose=not secret)
        return Result(summary, results_of(agents, observer))

    from launch.centralized import Centralized

    optimum = _most_accurate(job, grid).whole if job.deviation else None
    central = Centralized(grid, job.options, observer.iterated, optimum)
    if job.out is not None:
        for result in central.results:
            output.result_writer(job.out)(result)
    summary = _conclude(job, grid, central.run, ranks, observer)
    if central.error is not None:
        raise central.error
    return Result(summary, {result.region.name: result for result in central.results})


def _conclude(
    job: Job, grid: Grid, run: Run, ranks: Sequence[int], observer: Observer
) -> dict[str, Any]:
    summary = summarize(grid, job.options, run, ranks, deviation=job.deviation)
    if job.out is not None:
        output.write_summary(job.out, summary)
    observer.summarized(summary)
    return summary
