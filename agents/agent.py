"""A regional agent: it answers the coordinator's requests, and decides what leaves its region."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from time import thread_time
from typing import Any, NoReturn

import numpy as np

from agents.change import Change
from agents.equations.islands import Groups
from agents.equations.model_with_terms import ModelWithTerms
from agents.equations.network import Network
from agents.equations.plausibility import is_solved, judge
from agents.equations.schedule import Schedule
from agents.equations.subproblem import Subproblem
from agents.kernels.admittance import BusIndex
from agents.privacy import Privacy, require_cryptography
from agents.region import Region
from agents.results.notes import RegionNotes, divergence_at
from agents.results.region_result import RegionResult
from agents.results.solution import Solution
from agents.results.totals import totals
from agents.state import RegionState
from agents.x_nodes import OpenEnds
from common.arrays import Flags, Floats
from common.errors import (
    InputError,
    KeyRefusalError,
    NotConvergedError,
    ProtocolError,
    RefusalError,
    error_for,
    exit_code_of,
)
from common.protocol import messages
from common.protocol.batch_messages import ScenarioTotals, Survey
from common.protocol.codec import Message
from common.protocol.messages import PROTOCOL_VERSION
from common.protocol.options import Options, flag
from common.protocol.x_nodes import Join

#: Requests, each with what answers it.
Handlers = dict[type[Any], Callable[[Any], Message]]


def refuse_other_run(_: object = None) -> NoReturn:
    """A batch tells much more of a region than one solve, so its operator must ask for it."""
    raise RefusalError(
        "The coordinator and the agent differ in --outages or --profile. Give each of these to "
        "both or to neither. An agent without a file of its own takes the word study."
    )


class Agent:
    """Holds one region. Of an error it sends the kind, and keeps the details for its own user.

    It knows its `region` from `Hello` on, has a `state` from `Prepare` on, and a `solution` after
    each `Finish`. `load` gives the region, and `store` takes its results. The coordinator's options
    hold, but must agree with `required`, the ones that this region's operator has set. `optimum`
    gives the state x* of a network, if the deviation from it is to be reported. `secret` is false
    only for a region that the coordinator's process has read itself.
    """

    def __init__(
        self,
        load: Callable[[], Region],
        store: Callable[[RegionResult], None] | None = None,
        required: Mapping[str, Any] | None = None,
        optimum: Callable[[Network], Floats] | None = None,
        *,
        secret: bool = True,
        privacy: Privacy | None = None,
    ) -> None:
        self._load, self._store, self._optimum = load, store, optimum
        self._required, self._secret = required or {}, secret
        self._privacy = privacy = privacy or Privacy()
        self._max_rounds = privacy.max_rounds or math.inf
        self.rounds = privacy.rounds_before  #: how many it has answered
        self.keeps_totals = privacy.withhold_totals  #: as it also does in the masked exchange
        self.is_masked = False
        self._gate: Callable[[Message], Message] | None = None
        self._expected: Handlers = {messages.Hello: self._greet}
        self._failure: Exception | None = None
        self._round_seconds: list[float] | None = []  # None once the first solve is over
        self._region: Region | None = None
        self._state: RegionState | None = None
        self._groups: Groups | None = None  # until there is a state
        self.solution: Solution | None = None
        #: The change that an `Update` names. Without this, the agent takes none, and solves once.
        self.changes: Callable[[int], Change] | None = None
        self.disclosed = False  #: the coordinator has the notes on the result
        self.run_warnings: list[str] = []  #: the coordinator's, on the run as a whole
        self._worst_node, self._worst_mismatch = 0, math.nan

    @property
    def region(self) -> Region:
        """As it was read."""
        assert self._region is not None
        return self._region

    @property
    def state(self) -> RegionState:
        """Its network's region has the ties under the numbers that all regions know."""
        assert self._state is not None
        return self._state

    @property
    def problem(self) -> Subproblem:
        """The region's share of the iteration."""
        return self.state.problem

    @property
    def result(self) -> RegionResult | None:
        """Of the last solve."""
        return self.solution.result if self.solution else None

    @property
    def worst_row(self) -> int:
        """Of the bus with the largest mismatch, in the last solve's closest iteration."""
        # The original model's power nodes come after the network's, in the buses' order.
        return self.state.network.bus_near(self._worst_node % self.state.network.pattern.nodes)

    def respond(self, request: Message) -> Message:
        """The reply to a request, or `Failed`."""
        seconds = self._round_seconds
        began = 0.0 if seconds is None else thread_time()
        try:
            if self.rounds >= self._max_rounds:
                raise RefusalError(
                    f"The agent has answered the {self._max_rounds} rounds that its --max-rounds "
                    "allows, and the run needs more."
                )
            self.rounds += 1
            reply = (self._gate or self._answer)(request)
            if self.keeps_totals and isinstance(reply, messages.Digest | ScenarioTotals):
                reply = messages.Withheld()
        except Exception as error:
            reply = self.fail(error)
        if seconds is not None:
            seconds.append(thread_time() - began)
        return reply

    def _answer(self, request: Message) -> Message:
        if (answer := self._expected.get(type(request))) is None:
            raise self._failure or ProtocolError(f"{type(request).__name__} came out of turn")
        return answer(request)

    def fail(self, error: Exception) -> messages.Failed:
        """Keep an error for this region's user, and return what the coordinator may know of it."""
        if isinstance(error, ProtocolError) and error is not self._failure:
            error = ProtocolError(f"The coordinator broke the protocol: {error}.")
        self._failure, self._expected, self._gate = error, {}, None
        if isinstance(error, RefusalError | ProtocolError):
            reason = str(error)
        elif isinstance(error, KeyRefusalError):
            reason = "It does not accept the other regions' keys, and its own message says why."
        elif isinstance(error, InputError):
            reason = "Its input or its output folder has a fault, which its own message names."
        else:
            reason = "It met an internal error."
        return messages.Failed(exit_code_of(error), reason)

    def final_error(self, stop: messages.Stop) -> BaseException | None:
        """The error that ends the run here: in full, if its cause lies in this region."""
        if isinstance(self._failure, KeyRefusalError):
            return self._failure
        if stop.exit_code == 0:
            self.run_warnings = stop.reason.splitlines()
            if self.solution is None and self.changes is None:
                return self._failure or ProtocolError("The coordinator stopped without a result.")
            return None
        if stop.yours and self._failure is not None:
            return self._failure
        if stop.yours and (groups := self._state.topology.groups if self._state else self._groups):
            if 0 <= stop.island < len(contacts := groups.network.contacts):
                return groups.refusal(int(contacts[stop.island]), stop.reason)
            if len(groups.stranded):
                return groups.refusal(int(groups.stranded[0]))
            if stop.exit_code == NotConvergedError.exit_code and self.solution is not None:
                return divergence_at(self.region, self.worst_row, stop.reason)
            if stop.exit_code == InputError.exit_code:
                return InputError(f"{self.region.model.source}: {stop.reason}")
        if self.is_masked and self.solution and stop.exit_code == NotConvergedError.exit_code:
            own = f"The largest in region {self.region.name} is {self._worst_mismatch:.3g} p.u."
            error = divergence_at(self.region, self.worst_row, f"{stop.reason} {own}")
            error.relayed = True
            return error
        return error_for(stop.exit_code, stop.reason, relayed=not stop.yours)

    def _greet(self, hello: messages.Hello) -> Message:
        options = self._agree(hello)
        self._region = self._load().with_dc_lines() if options.dc_lines else self._load()
        greeting = self._greeting(options)
        if options.exchange != "masked":
            return greeting
        require_cryptography()
        from agents.masking.gate import Gate
        from agents.masking.keys import KeyAgreement

        agreement = KeyAgreement(self.region.name, hello.options, self._privacy)
        self._gate = Gate(self._answer, greeting, agreement, self._privacy, options.tol).answer
        self.is_masked = self.keeps_totals = True
        return agreement.offer()

    def _greeting(self, options: Options) -> Message:
        region = self.region

        def join(request: Join) -> messages.Introduction:
            if region.has_open_ends:
                self._region = OpenEnds(region).joined(request)
            return self._introduce(options)

        if region.has_open_ends:
            self._expected = {Join: join}
            return OpenEnds(region).message()
        introduction = self._introduce(options)
        self._expected[Join] = join  # in case that others have some
        return introduction

    def _introduce(self, options: Options) -> messages.Introduction:
        region = self.region
        ties, index = region.ties, BusIndex(region.model.buses.number)
        live = region.model.buses.live[index.rows_of(ties.near_bus)]
        self._expected = {messages.Prepare: partial(self._prepare, options, index, live)}
        return messages.Introduction(
            PROTOCOL_VERSION,
            json.dumps(ties.names),
            ties.base_mva,
            ties.region,
            ties.bus,
            ties.finite_parameters,
            ties.closed,
            ties.finite_rate_mva,
            live,
            region.model.has_voltages,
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

    def _prepare(
        self, options: Options, index: BusIndex, live: Flags, request: messages.Prepare
    ) -> messages.Layout:
        began, region = thread_time(), self.region
        usable = region.ties.closed & live
        if not len(request.in_service) == len(request.row) == len(usable):
            raise ProtocolError("its ties do not fit the region")
        if (request.in_service & ~usable).any():
            raise ProtocolError("it closes a tie that is open")
        if (request.row != region.ties.row).any():  # each operator numbers its own table
            region = replace(region, ties=replace(region.ties, row=request.row))
        network = Network(region, index, request.in_service)
        if options.balance == "reference":
            return self._open(network, options, None, began)
        if region.origin:
            network.demote(index.rows_of(region.origin.later_references))
        self._groups = Groups(Schedule(network))
        self._groups.refuse_stranded()
        spent = thread_time() - began

        def share(request: messages.Share) -> messages.Layout:
            return self._open(network, options, request, thread_time() - spent)

        self._expected = {messages.Share: share}
        return self._groups.layout()

    def _open(
        self, network: Network, options: Options, share: messages.Share | None, began: float
    ) -> messages.Layout:
        self._state = state = RegionState(network, options, share)
        problem, exchange = state.problem, state.problem.exchange
        if self._optimum is not None:
            if type(problem.model) is ModelWithTerms:
                raise InputError(
                    f"{self.region.model.source} has remote regulation or voltage-dependent "
                    "loads, whose unknowns --deviation does not compare. Leave it out."
                )
            problem.optimum = self._optimum(network)
        self._expected = self._handlers()
        problem.phase_seconds[0] += thread_time() - began
        return state.topology.groups.layout()._replace(
            scheduled=not math.isnan(network.export_mw),
            voltages=problem.voltages(problem.z),
            indptr=exchange.indptr,
            indices=exchange.indices,
            nodes=exchange.nodes,
        )

    def _handlers(self) -> Handlers:
        """What an open region answers."""
        return self._solving(self.state) | {messages.Finish: self._finish, Survey: refuse_other_run}

    def _solving(self, state: RegionState) -> Handlers:
        def settle(request: messages.Settle) -> messages.Settled:
            if request.set_aside:
                state.set_aside()
            return judge(state.problem)

        def update(request: messages.Update) -> messages.Updated:
            assert self.changes is not None
            return state.update(self.changes(request.entry), follows=request.follows)

        def keep(_: messages.Keep) -> messages.Kept:
            state.keep()
            return messages.Kept()

        handlers: Handlers = {
            messages.Iterate: state.problem.iterate,
            messages.Settle: settle,
            messages.Restart: lambda request: messages.Restarted(state.restart(flat=request.flat)),
            messages.Adjust: lambda request: messages.Adjusted(state.adjust(request.control)),
        }
        if self.changes is not None:
            handlers |= {messages.Update: update, messages.Keep: keep}
        return handlers

    def conclude(self, request: messages.Finish) -> Solution:
        """End a solve. A coordinator in this process may call it, and leave the rest for later."""
        problem = self.problem
        if request.converged and not is_solved(problem):
            raise ProtocolError("it calls a run converged that is not")
        if 1 <= request.best_iteration <= len(problem.mismatches):
            self._worst_mismatch, self._worst_node = problem.mismatches[request.best_iteration - 1]
        self.solution = Solution(self.region, self.state, request.run, converged=request.converged)
        return self.solution

    def _finish(self, request: messages.Finish) -> messages.Digest:
        solution, problem = self.conclude(request), self.problem
        if self._store is not None:
            self._store(solution.result)
        notes = RegionNotes(solution.result)
        if self.changes is None:
            self._expected = {}
        if not (self._secret or self.keeps_totals):
            self._expected[messages.Disclose] = partial(self._disclose, notes)
        seconds = np.array(problem.phase_seconds), np.array((self._round_seconds or [])[1:])
        # Reading the clock would take a tenth of the time of a small region's later solves.
        problem.timed, self._round_seconds = False, None
        problem.phase_seconds = [0.0] * len(problem.phase_seconds)
        return totals(notes, solution.dimension, *seconds)

    def _disclose(self, notes: RegionNotes, _: messages.Disclose) -> messages.Notes:
        self.disclosed = True
        return notes.message()
