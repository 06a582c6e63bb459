"""The coordinator's side of the life cycle: open, update, solve.

A single solve, a `Solver`, a batch and a trial are all uses of a `Session`. Call it inside
`with team`, which is what closes it, or ends one use of it.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from time import perf_counter
from typing import NoReturn

from common.errors import InputError, NotConvergedError, TieflowError
from common.protocol import messages
from common.protocol.boundary import Boundary
from common.protocol.codec import Message
from common.protocol.masked import KeyOffer
from common.protocol.messages import Finish, Update, Updated
from common.protocol.options import Options
from common.protocol.x_nodes import HalfLines
from coordinator import islands, masking
from coordinator.controls import outer_loop
from coordinator.handshake import Handshake
from coordinator.iteration.attempts import Attempts, Outcome
from coordinator.iteration.consensus import Consensus
from coordinator.iteration.progress import Progress
from coordinator.iteration.safeguard import Chord
from coordinator.iteration.starts import FLAT, STORED
from coordinator.iteration.steps import Steps
from coordinator.run import Run, failure
from coordinator.team import Team
from coordinator.totals import Totals, run_totals
from coordinator.x_nodes import pair_half_lines, pairing_warnings

#: A solve that takes more shows that its problem has drifted too far from the factors.
_ITERATIONS_ON_GOOD_FACTORS = 5


class Session:
    """Opening it checks the ties, has the agents build their networks, and checks the islands.

    `exports_mw`, by region's number, take the place of all exports that the regions bring.
    `may_part` says that updates may part an island in two, and that both are to be solved.
    """

    def __init__(
        self,
        team: Team,
        boundary: Boundary,
        options: Options,
        watch: Callable[[Progress], None] | None = None,
        exports_mw: Mapping[int, float] | None = None,
        *,
        may_part: bool = False,
    ) -> None:
        self.team, self.options = team, options
        kind = self._steps_for(boundary)
        hello = messages.Hello(messages.PROTOCOL_VERSION, options.to_json())
        team.send([hello] * len(team.names))
        offers = team.receive(KeyOffer) if team.is_masked else []
        views = [] if offers else team.receive(messages.Introduction, HalfLines)
        began = perf_counter()  # now that every agent has its tables in memory
        if offers:
            masking.relay_keys(team, offers)
            views = team.receive(messages.Introduction, HalfLines)
        replies: list[Message] = list(views)
        if open_ends := {k: each for k, each in enumerate(replies) if isinstance(each, HalfLines)}:
            boundary, requests = pair_half_lines(boundary, open_ends)
            if team.is_masked:
                masking.check_maskable(boundary)
            team.send(requests)
            views = team.receive(messages.Introduction)
        self.boundary, self.warnings = boundary, pairing_warnings(boundary, open_ends)
        #: Voltages that only some files have, or each from its own solve, do not fit together.
        self._start = (
            options.start
            if all(each.has_voltages for each in views) and not (open_ends and len(views) > 1)
            else FLAT
        )
        handshake = Handshake(team, boundary, views)
        team.send(handshake.requests)
        layouts = team.receive(messages.Layout)
        self.consensus = Consensus(team, layouts, handshake.regions)
        islands.check_islands(team, self.consensus, layouts)
        self._islands: list[list[int]] = []
        if options.balance != "reference":
            team.send(shares := islands.shares(self.consensus, layouts, exports_mw, spare=may_part))
            layouts, self._islands = (
                team.receive(messages.Layout),
                islands.regions_by_island(shares),
            )
            self.consensus = Consensus(team, layouts, handshake.regions)
        self.layouts = masking.place(team, self.consensus, layouts) if team.is_masked else layouts
        self.steps = kind(team, self.consensus, self.layouts, options)
        self._attempts = Attempts(team, self.steps, options, watch)
        self._updated: list[Updated] = []  # the last replies, if they join the contacts anew
        self._joined_references: list[list[int]] | None = None  # where there are none of those
        self._is_first, self._factors_at_hand, self.plausible_base = True, False, True
        self._seconds = perf_counter() - began

    def _steps_for(self, boundary: Boundary) -> type[Steps]:
        self.team.is_masked = self.options.exchange == "masked"
        if not self.team.is_masked:
            return Steps
        masking.check_maskable(boundary)
        from coordinator.iteration.masked_steps import MaskedSteps  # which imports SciPy

        return MaskedSteps

    def on(self, team: Team) -> "Session":
        """The same, for solves of its own with a team of its own."""
        other = copy(self)
        other.team, team.is_masked = team, self.team.is_masked
        other.steps = type(self.steps)(team, self.consensus, self.layouts, self.options)
        other._attempts = Attempts(team, other.steps, self.options)
        return other

    def require_exports(self) -> None:
        """Refuse to hold exports if there are none, where no update can bring any."""
        if self.options.balance == "interchange" and not any(e.scheduled for e in self.layouts):
            raise InputError(
                "--balance interchange needs the export of at least one region. Give --schedule, "
                "or export_mw in the study or the profile, or --export-mw to an agent or to "
                "prepare region. "
                "A RAW file's own count only if it is split by area."
            )

    def update(self, requests: Sequence[Update]) -> bool:
        """Pose a changed problem. False if that leaves an island without a reference bus."""
        self.team.send(requests)
        replies = self.team.receive(self.steps.updated)
        stranded, regrouped, groups, anchored, voltages = zip(*replies, strict=True)
        self._updated = replies if any(stranded) or any(regrouped) else []
        if any(stranded) or (
            any(regrouped) and islands.unanchored_island(self.consensus, groups, anchored).any()
        ):
            return False
        self.steps.start(voltages)
        return True

    def solve(self, *, controls: bool = True) -> Outcome:
        """Solve what is posed, from the start that the options name."""
        began, self._factors_at_hand = perf_counter(), False
        outcome = self._attempts.from_any_start(self._start)
        if controls:
            self.apply_controls(outcome)
        self._seconds += perf_counter() - began
        return outcome

    def solve_update(
        self,
        requests: Callable[[bool], Sequence[Update]],
        *,
        follows: bool,
        same_matrix: bool,
        local_steps: bool,
        every_start: bool = False,
    ) -> Outcome | None:
        """Update, and solve from a solution nearby. None if there is an island without a reference.

        `requests` takes `Update.follows`. The first try saves on factorizations, and with
        `same_matrix` even starts on the last solve's. The second is an ordinary solve from the
        solution that was kept. A third tries flat starts, if that one ends implausibly or, with
        `every_start`, fails.
        """
        began, attempts, tol = perf_counter(), self._attempts, self.options.tol
        at_hand, self._factors_at_hand = self._factors_at_hand, False
        if not self.update(requests(follows)):
            return None
        guard = Chord(tol, local_steps=local_steps, factorized=same_matrix and at_hand)
        outcome = self.apply_controls(attempts.quickly(guard), guard)
        if self.will_do(outcome):
            # A last iteration that factorized has left the coupled system's factors behind.
            few = len(outcome.history) <= _ITERATIONS_ON_GOOD_FACTORS
            self._factors_at_hand = guard.may_reuse and few and not self.options.controls
        for retry in (attempts.nearby, partial(attempts.from_any_start, STORED)):
            if self.will_do(outcome) or (
                outcome.discarded and not (outcome.solution or every_start)
            ):
                break
            self.update(requests(False))
            discarded = outcome.discarded + len(outcome.history)
            outcome = self.apply_controls(retry())
            outcome.discarded = discarded
        self._seconds += perf_counter() - began
        return outcome

    def apply_controls(self, outcome: Outcome, like: Chord | None = None) -> Outcome:
        """Carry on the last solve in the outer loop."""
        go_on = partial(self._attempts.go_on, like)
        # Only with release does a limit that was set in vain do no harm.
        anew = self._attempts.start_again if self.options.q_release and like is None else None
        return outer_loop(self.team, self.options.controls, outcome, go_on, anew)

    def will_do(self, outcome: Outcome) -> bool:
        """A solution need be no more plausible than the one that it started from."""
        found = outcome.solution
        if found is None or (found.unsure and not outcome.discarded):
            return False
        return found.plausible or not self.plausible_base

    def keep(self, outcome: Outcome, *, ask: bool = True) -> None:
        """Have updates start from this solution. Without `ask`, the caller tells the agents."""
        if ask:
            self.team.ask_all(messages.Keep(), messages.Kept)
        self.plausible_base = bool(outcome.solution and outcome.solution.plausible)

    def finish(
        self, outcome: Outcome, *, disclose: bool, instead: Callable[[Finish], None] | None = None
    ) -> Run:
        """Have the agents work out their results. `disclose` asks for their notes too.

        `instead` takes the request, where the agents are at hand. The run then has no totals.
        """
        team, is_first, self._is_first = self.team, self._is_first, False
        request = Finish(os.urandom(8).hex(), outcome.converged, outcome.closest.iteration)
        timed = team.rounds[1:] if is_first else []
        totals = Totals([], {}) if instead else run_totals(team, request)
        if instead:
            instead(request)
        for region, digest in enumerate(totals.regions):
            lengths = digest and (len(digest.round_seconds), len(digest.phase_seconds))
            if lengths not in (None, (len(timed), len(messages.PHASES))):
                raise team.violation(region, "its digest is malformed")
        sent, received = team.bytes_so_far()  # the notes are no part of a solve, and do not count
        notes = None
        if disclose and totals.of_all:
            notes = team.ask_all(messages.Disclose(), messages.Notes)
        seconds, self._seconds = self._seconds, 0.0
        joined = self.joined_references()
        costs = timed, received, sent, seconds
        return Run(
            request.run,
            outcome,
            totals,
            notes,
            joined,
            self._islands,
            *costs,
            len(self.boundary),
            self._start,
            self.warnings,
        )

    def joined_references(self) -> list[list[int]]:
        """The field of `Run`."""
        if self._updated:
            return islands.joined_references(self.consensus, self._updated_layouts())
        if self._joined_references is None:
            self._joined_references = islands.joined_references(self.consensus, self.layouts)
        return self._joined_references

    def _updated_layouts(self) -> list[messages.Layout]:
        pairs = zip(self.layouts, self._updated, strict=True)
        return [old._replace(group=new.group, anchored=new.anchored) for old, new in pairs]

    def refuse_island(self) -> NoReturn:
        """After an update that failed: raise, and have the island's own agent name its buses."""
        islands.check_islands(self.team, self.consensus, self._updated_layouts())
        region = [reply.stranded for reply in self._updated].index(True)
        text = f"An island in region {self.team.names[region]} has no reference bus."
        raise self.team.blame(InputError(text), region)

    def divergence(self, outcome: Outcome) -> TieflowError:
        """The error for a solve that did not converge. The worst region's agent adds the bus."""
        region = outcome.closest.worst_region
        text = failure(outcome, None if region is None else self.team.names[region])
        if self.options.q_limits and not self.options.q_release:
            text += " With --q-release, a unit may return from a limit."
        error = NotConvergedError(text)
        if outcome.restless_control or region is None:
            return error
        return self.team.blame(error, region)
