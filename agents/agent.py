"""A regional agent: it answers the coordinator's requests, and decides what leaves its region."""

import json
from collections.abc import Callable, Mapping
from time import thread_time
from typing import Any

import numpy as np

from agents import generators, solution
from agents.case import Bus, BusType
from agents.digest import digest
from agents.islands import Groups
from agents.kernels.admittance import BusIndex
from agents.network import Network
from agents.notes import RegionNotes, divergence_at
from agents.plausibility import is_solved, judge
from agents.region import Region
from agents.results import RegionResult
from agents.schedule import P, Schedule
from agents.subproblem import Subproblem
from common import messages
from common.arrays import Floats
from common.codec import Message
from common.errors import (
    InputError,
    NotConvergedError,
    ProtocolError,
    RefusalError,
    error_for,
    exit_code_of,
)
from common.messages import PROTOCOL_VERSION
from common.options import Options, flag


class Agent:
    """Holds one region. Of an error it sends the kind, and keeps the details for its own user.

    `load` gives the region when a run opens, and `store` takes its result. The coordinator's
    options hold, but must agree with `required`, the ones that this region's operator has set.
    `optimum` gives the state x* of a network, if the deviation from it is to be reported.
    `secret` is false only for a region that the coordinator's process has read itself.
    """

    def __init__(
        self,
        load: Callable[[], Region],
        store: Callable[[RegionResult], None] | None = None,
        required: Mapping[str, Any] | None = None,
        optimum: Callable[[Network], Floats] | None = None,
        *,
        secret: bool = True,
    ) -> None:
        self._load, self._store, self._optimum = load, store, optimum
        self._required, self._secret = required or {}, secret
        self._kept: Floats | None = None
        self._failure: BaseException | None = None
        self._round_seconds: list[float] = []
        #: The requests that may come next, and the method that answers each.
        self.expected: dict[type[Any], Callable[[Any], Message]] = {messages.Hello: self._introduce}
        self.result: RegionResult | None = None
        self.disclosed = False  #: the coordinator has the notes on the result
        self.run_warnings: list[str] = []  #: the coordinator's, on the run as a whole
        self.worst_row = 0  #: of the bus with the largest mismatch in the closest iteration

    def respond(self, request: Message) -> Message:
        """The reply to a request, or `Failed`."""
        began = thread_time()
        reply = self._answer(request)
        self._round_seconds.append(thread_time() - began)
        return reply

    def _answer(self, request: Message) -> Message:
        try:
            if type(request) not in self.expected:
                raise ProtocolError(f"{type(request).__name__} came out of turn")
            return self.expected[type(request)](request)
        except Exception as error:
            return self.fail(error)

    def fail(self, error: Exception) -> messages.Failed:
        """Keep an error for this region's user, and return what the coordinator may know of it."""
        if isinstance(error, ProtocolError):
            error = ProtocolError(f"The coordinator broke the protocol: {error}.")
        self._failure, self.expected = error, {}
        if isinstance(error, RefusalError | ProtocolError):
            reason = str(error)
        elif isinstance(error, InputError):
            reason = "Its input or its output folder has a fault, which its own message names."
        else:
            reason = "It met an internal error."
        return messages.Failed(exit_code_of(error), reason)

    def verdict(self, stop: messages.Stop) -> BaseException | None:
        """The error that ends the run here: in full, if its cause lies in this region."""
        if stop.exit_code == 0:
            if self.result is None:
                return self._failure or ProtocolError("The coordinator stopped without a result.")
            self.run_warnings = stop.reason.splitlines()
            return None
        if stop.yours and self._failure is not None:
            return self._failure
        if stop.yours and hasattr(self, "groups"):
            contacts = self.problem.network.contacts
            if 0 <= stop.island < len(contacts):
                return self.groups.refusal(int(contacts[stop.island]), stop.reason)
            if stop.exit_code == NotConvergedError.exit_code and self.result is not None:
                return divergence_at(self.region, self.worst_row, stop.reason)
            if stop.exit_code == InputError.exit_code:
                return InputError(f"{self.region.case.source}: {stop.reason}")
        return error_for(stop.exit_code, stop.reason, relayed=not stop.yours)

    def _introduce(self, hello: messages.Hello) -> messages.Introduction:
        self.options = self._agree(hello)
        self.region = region = self._load()
        ties = region.ties
        self._index = BusIndex(region.case.bus[:, Bus.ID])
        near_bus = np.where(ties.region[:, :1] == 0, ties.bus[:, :1], ties.bus[:, 1:])
        near_row = self._index.rows_of(near_bus.astype(float))[:, 0]
        self._live = region.case.bus[near_row, Bus.TYPE] != BusType.ISOLATED
        self.expected = {messages.Prepare: self._prepare}
        return messages.Introduction(
            PROTOCOL_VERSION,
            json.dumps(ties.names),
            ties.base_mva,
            ties.region,
            ties.bus,
            ties.finite_parameters,
            ties.closed,
            ties.finite_rate_mva,
            self._live,
        )

    def _agree(self, hello: messages.Hello) -> Options:
        if hello.version != PROTOCOL_VERSION:
            raise RefusalError(
                f"The coordinator speaks protocol version {hello.version} and this agent version "
                f"{PROTOCOL_VERSION}. Install the same release of tieflow on both."
            )
        try:
            options = Options.named(json.loads(hello.options))
        except (InputError, ValueError, TypeError, RecursionError) as error:
            raise ProtocolError("its options are malformed") from error
        differences = [
            f"{flag(name)} is {getattr(options, name)} for the coordinator and {value} "
            "for the agent. "
            for name, value in self._required.items()
            if getattr(options, name) != value
        ]
        if differences:
            raise RefusalError(f"{''.join(differences)}Give both the same.")
        if options.exchange == "full" and "exchange" not in self._required:
            raise RefusalError(
                "The coordinator asks for the full exchange, which reveals the region's grid. "
                "Its operator must allow that, by giving the agent --exchange full too."
            )
        return options

    def _prepare(self, request: messages.Prepare) -> messages.Layout:
        began = thread_time()
        usable, case = self.region.ties.closed & self._live, self.region.case
        if len(request.in_service) != len(usable) or (request.in_service & ~usable).any():
            raise ProtocolError("it closes a tie that is open")
        network = Network(self.region, self._index, request.in_service)
        schedule = Schedule(network, case.bus, case.gen)
        self.problem = problem = Subproblem(network, self.options)
        self.groups = groups = Groups(schedule)
        if len(groups.stranded):
            raise groups.refusal(int(groups.stranded[0]))
        start = schedule.start(flat=self.options.start == "flat")
        problem.pose(schedule, network.admittance, start, loose=True)
        if self._optimum is not None:
            problem.optimum = self._optimum(network)
        problem.phase_seconds[0] += thread_time() - began
        self.expected = {
            messages.Iterate: problem.iterate,
            messages.Settle: self._settle,
            messages.Restart: self._restart,
            messages.Finish: self._finish,
        }
        return messages.Layout(
            network.boundary_buses,
            network.copy_regions,
            network.copy_buses,
            groups.group,
            groups.anchored,
            groups.idle_reference,
            bool(network.live.any()),
            problem.voltages(problem.z),
            problem.exchange.indptr,
            problem.exchange.indices,
            problem.exchange.nodes,
        )

    def _settle(self, request: messages.Settle) -> messages.Settled:
        problem = self.problem
        if request.keep:
            self._kept = problem.z
        if not (request.enforce_limits and self.options.q_limits):
            return judge(problem, self.options.tol)
        state, schedule = problem.balanced(problem.z), problem.schedule
        limited = generators.enforce_limits(schedule, state[: problem.network.core, P:])
        if limited:
            schedule.impose(state)
            problem.pose(schedule, problem.admittance, state, closed=problem.closed)
        return messages.Settled(limited, False, False, False, False)

    def _restart(self, request: messages.Restart) -> messages.Restarted:
        problem = self.problem
        start = problem.schedule.start(flat=True) if request.flat else self._kept
        if start is None:
            raise ProtocolError("it returns to a solution that was not kept")
        problem.pose(problem.schedule, problem.admittance, start, loose=True, closed=problem.closed)
        return messages.Restarted(problem.voltages(start))

    def _disclose(self, _: messages.Disclose) -> messages.Notes:
        assert self.result is not None
        self.disclosed = True
        return RegionNotes(self.result).message()

    def _finish(self, request: messages.Finish) -> messages.Digest:
        self.expected = {} if self._secret else {messages.Disclose: self._disclose}
        problem = self.problem
        if request.converged and not is_solved(problem, self.options.tol):
            raise ProtocolError("it calls a run converged that is not")
        result = solution.region_result(problem, request.run, converged=request.converged)
        if self._store is not None:
            self._store(result)
        self.result = result
        if 1 <= request.best_iteration <= len(problem.mismatches):
            node = problem.mismatches[request.best_iteration - 1][1]
            # The original model's power nodes come after the network's, in the buses' order.
            self.worst_row = node % problem.network.pattern.nodes
        dimension = problem.model.variables_per_bus * int(problem.network.live.sum())
        return digest(
            result,
            dimension + 2 * len(problem.network.copy_buses),
            np.array(problem.phase_seconds),
            np.array(self._round_seconds[1:]),
        )
