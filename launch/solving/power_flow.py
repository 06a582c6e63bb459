"""A power flow's life cycle in one process. All that have a role in the job make the same calls."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from agents.results.notes import RegionNotes
from agents.results.solution import Solution
from agents.results.totals import totals
from common.errors import InputError
from common.protocol.messages import Digest, Finish, Update
from coordinator.iteration.attempts import Outcome
from coordinator.run import Run
from coordinator.session import Session
from coordinator.totals import Totals
from launch.job import Job
from launch.output import folder
from launch.output.console import Observer
from launch.output.result import LazyResult, Result
from launch.output.summary import summarize
from launch.output.warnings import run_warnings
from launch.ranks.role import Lead, Role
from launch.solving.updates import Updates

_Summary = Callable[[], dict[str, Any]]


class PowerFlow:
    """Solves once, or with `repeated` as often as it is asked, with updates in between."""

    def __init__(
        self, role: Role[Job], observer: Observer | None = None, *, repeated: bool = False
    ) -> None:
        self._role, self._job, self._observer = role, role.job, observer or Observer()
        self._session: Session | None = None
        self._updates = Updates(role.agents) if repeated else None
        self._as_read = True  # the agents still have the problem that they were opened with
        self._has_solution = False
        self._last: Outcome | None = None
        if repeated:
            role.run(self._open)

    def _open(self, lead: Lead) -> Session:
        if self._session is None:
            self._session = lead.open(self._job.options, self._observer.iterated)
            if self._updates is None:
                self._session.require_exports()
        return self._session

    def update(self, values: Mapping[str, Any] | None) -> None:
        """Change loads, outputs or statuses, or with None undo all changes."""
        assert self._updates is not None
        if self._job.deviation:
            raise InputError("deviation=True cannot go with updates: its x* is that of the case.")
        if values and "export_mw" in values and self._job.options.balance != "interchange":
            raise InputError(
                "update: export_mw is held only by a Solver with balance='interchange'."
            )
        self._updates.apply(values, self._role.from_all_ranks if self._role.everyone else None)
        self._as_read = False

    def solve(self) -> Result:
        """Only the coordinator's result has the summary."""
        results: dict[str, Any] = {}
        summary = self._role.run(partial(self._solve, results)) or dict
        solutions = [agent.solution for agent in self._role.agents if agent.solution]
        for agent in self._role.agents:
            if agent.solution and not agent.disclosed:
                self._observer.noted(agent.solution.result, untold=agent.keeps_totals)
        return LazyResult(
            summary,
            lambda: results or {each.result.region.name: each.result for each in solutions},
            self._last,
        )

    def _solve(self, centralized: dict[str, Any], lead: Lead) -> _Summary:
        session, job = self._open(lead), self._job
        if job.options.algorithm == "centralized" and self._as_read:
            return self._solve_centrally(session, lead, centralized)
        is_warm = self._has_solution
        self._last = outcome = self._outcome(session)
        self._as_read = False
        at_hand = self._role.agents and not self._role.agents[0].keeps_totals
        if is_warm and outcome.converged and at_hand and job.out is None:
            summary = self._summary_for_later(session, lead, outcome)
        else:
            run = session.finish(outcome, disclose=lead.disclose)
            summary = self._concluded(lead, run)
            lead.team.warnings = list(run_warnings(run, lead.team.names, job.options))
        if self._updates is not None:
            if outcome.converged:
                session.keep(outcome, ask=not self._role.agents)
                for agent in self._role.agents:  # at hand, so they need no round of messages
                    agent.state.keep()
                self._has_solution = True
            lead.team.rounds.clear()
        if not outcome.converged:
            raise session.divergence(outcome)
        return summary

    def _outcome(self, session: Session) -> Outcome:
        if self._updates is None or self._as_read:
            return session.solve()
        requests = [Update(0, False)] * len(session.team.names)
        if not self._has_solution:
            return session.solve() if session.update(requests) else session.refuse_island()
        # From so near a start, local steps cost more than they gain.
        local_steps = "local_step" in self._job.settings and session.options.takes_local_steps
        outcome = session.solve_update(
            lambda _: requests,
            follows=False,
            same_matrix=self._updates.take_same_statuses(),
            local_steps=local_steps,
            every_start=True,
        )
        return outcome or session.refuse_island()

    def _summary_for_later(self, session: Session, lead: Lead, outcome: Outcome) -> _Summary:
        """Flows, limits and totals take longer than a warm solve, and may never be looked at."""
        solutions: list[Solution] = []

        def conclude(request: Finish) -> None:
            solutions.extend(agent.conclude(request) for agent in self._role.agents)

        run = session.finish(outcome, disclose=False, instead=conclude)

        def summary() -> dict[str, Any]:
            notes = [RegionNotes(each.result) for each in solutions]
            digests: list[Digest | None] = [
                totals(*pair) for pair in zip(notes, (s.dimension for s in solutions), strict=True)
            ]
            whole = replace(
                run, totals=Totals(digests, {}), notes=[each.message() for each in notes]
            )
            return summarize(lead.grid, self._job.options, whole, lead.ranks, deviation=False)

        return summary

    def _solve_centrally(self, session: Session, lead: Lead, results: dict[str, Any]) -> _Summary:
        """Opening the session has had the regions' own agents find faults, in the user's terms."""
        from launch.solving.centralized import Centralized, most_accurate

        job, regions = self._job, [agent.region for agent in self._role.agents]
        optimum = most_accurate(lead.grid, job.options).whole if job.deviation else None
        central = Centralized(regions, job.options, self._observer.iterated, optimum)
        for result in central.results:
            results[result.region.name] = result
            if job.out is not None:
                folder.result_writer(job.out)(result)
        run = replace(
            central.run,
            warnings=session.warnings,
            joined_references=session.joined_references(),
            ties=len(session.boundary),
        )
        summary = self._concluded(lead, run)
        if central.error is not None:
            raise central.error
        return summary

    def _concluded(self, lead: Lead, run: Run) -> _Summary:
        job = self._job
        summary = summarize(lead.grid, job.options, run, lead.ranks, deviation=job.deviation)
        if job.out is not None:
            folder.write_summary(job.out, summary)
        self._observer.summarized(summary)
        return lambda: summary
