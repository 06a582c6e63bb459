"""All that enters and leaves an agent in the masked exchange.

Behind the gate, the agent answers as in the condensed exchange. A reply leaves only by a case of
`_outgoing`, so one that nobody has thought of does not.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from agents.masking.iteration import MaskedIteration
from agents.masking.keys import KeyAgreement
from agents.masking.rotations import factor
from agents.masking.secrets import Secrets
from agents.privacy import Privacy
from common.arrays import Bytes, Floats
from common.errors import ProtocolError
from common.limits import MAX_MASKED_NODES
from common.protocol import batch_messages as batch
from common.protocol import masked, messages
from common.protocol.codec import Message, encode
from common.protocol.masked import RUN_SUMS, SCENARIO_SUMS
from common.protocol.shares import LARGEST_NUMBER, Share
from common.protocol.x_nodes import Join

Answer = Callable[[Message], Message]

#: The requests that are the same for all regions, those that differ, and those that only some get.
_FOR_ALL = (
    *(messages.Settle, messages.Restart, messages.Adjust, messages.Update, messages.Keep),
    *(messages.Finish, masked.Reshare, batch.Survey, batch.Outline, batch.Compare, batch.Recall),
    *(batch.Assess, batch.Store, batch.Compile),
)
_FOR_EACH = Join, messages.Prepare, messages.Share, masked.Place, batch.Pose
_FOR_SOME = batch.Nominate, batch.Remain
#: The slot of a request that is in no bundle.
_ALONE = -1
#: Megawatts that the coordinator must compare are scaled by up to two to this power, either way.
_BLUR = 8


class Gate:
    """`answer` is the agent's own, and `greeting` its reply to `Hello`, which must wait."""

    def __init__(
        self,
        answer: Answer,
        greeting: Message,
        agreement: KeyAgreement,
        privacy: Privacy,
        tol: float,
    ) -> None:
        self._answer, self._greeting, self._agreement = answer, greeting, agreement
        self._withholds, self._tol = privacy.withhold_totals, tol
        self._awaited: type[Message] | None = masked.Roster
        self._layout: messages.Layout | None = None
        self._place: masked.Place | None = None
        self._iterations: dict[int, MaskedIteration] = {}

    def answer(self, request: Message) -> Message:
        """The reply that may leave."""
        if self._awaited is not None:
            return self._agree(request)
        if not isinstance(request, batch.Bundle):
            return self._answer_one(_ALONE, request)
        request.check()
        return request._replace(
            messages=list(map(self._answer_one, request.slots.tolist(), request.messages))
        )

    def _agree(self, request: Message) -> Message:
        if isinstance(request, masked.Roster) and self._awaited is masked.Roster:
            self._awaited = masked.Seeds
            return self._agreement.take_roster(request)
        if isinstance(request, masked.Seeds) and self._awaited is masked.Seeds:
            self._secrets: Secrets = self._agreement.take_seeds(request)
            self._awaited = None
            return self._greeting
        raise _out_of_turn(request)

    def _answer_one(self, slot: int, request: Message) -> Message:
        self._follow(slot, request)
        if isinstance(request, masked.Place):
            return self._take_place(request)
        if isinstance(request, masked.MaskedIterate):
            return self._secrets.masked(self._iteration(slot).iterate(request))
        if isinstance(request, masked.Reshare):
            return self._secrets.masked(self._iteration(slot).with_new_matrix(request.faint))
        return self._outgoing(slot, self._plain(slot, request))

    def _follow(self, slot: int, request: Message) -> None:
        """Refuse a request that has no place here, and take in what is alike for all regions."""
        if isinstance(request, masked.MaskedIterate):
            alike = encode([request._replace(start=request.start[:0])])[0]
        elif isinstance(request, _FOR_ALL):
            alike = encode([request])[0]
        elif isinstance(request, _FOR_EACH):
            alike = type(request).__name__.encode()
        elif isinstance(request, _FOR_SOME):
            return
        else:
            raise _out_of_turn(request)
        self._secrets.follow(b"%d " % slot + alike)

    def _plain(self, slot: int, request: Message) -> Message:
        if slot == _ALONE:
            return self._answer(request)
        bundle = self._answer(batch.Bundle(np.array([slot], np.int32), [request]))
        assert isinstance(bundle, batch.Bundle)
        return bundle.messages[0]

    def _outgoing(self, slot: int, reply: Message) -> Message:
        match reply:
            case messages.Layout():
                self._layout, none = reply, reply.indices[:0]
                blank = np.zeros_like(reply.voltages)
                return reply._replace(voltages=blank, indptr=none, indices=none)
            case messages.Restarted():
                return masked.SealedStart(self._sealed(reply.voltages))
            case messages.Updated():
                return masked.SealedUpdate(*reply[:4], self._sealed(reply.voltages))
            case messages.Settled() | messages.Adjusted():
                return self._secrets.masked(Share.of(np.array(reply), np.empty(0), np.empty(0)))
            case messages.Digest():
                return self._totals(
                    RUN_SUMS,
                    **reply._asdict(),
                    unmatched_dc_mw=reply.dc_export_mw - reply.outside_mw,
                    regions_short=any((reply.shortfall_mw, reply.lacking_mw, reply.unbalanced_mw)),
                )
            case batch.ScenarioTotals():
                is_short = reply.shortfall_mw != 0
                return self._totals(SCENARIO_SUMS, **reply._asdict(), regions_short=is_short)
            case batch.Nominee():
                return reply._replace(size_mw=reply.size_mw * self._blur(b"size"))
            case batch.Remained():
                return reply._replace(dc_export_mw=reply.dc_export_mw * self._blur(b"dc"))
            # `BatchAgent` has taken the numbers of buses out of a listing and a bundle of pieces.
            case batch.Listing() | batch.Pieces() | batch.Bundle():
                return reply
            case messages.Introduction() | messages.Kept() | batch.Assessed() | batch.Progressed():
                return reply
        raise _out_of_turn(reply)

    def _totals(self, summed: Sequence[str], **figures: Any) -> masked.MaskedShare:
        sums = np.hstack([figures[name] for name in summed], dtype=float)
        if self._withholds or not (np.abs(sums) < LARGEST_NUMBER).all():
            return self._secrets.masked(Share.noise(np.array([True]), len(sums), 0))
        return self._secrets.masked(Share.of_totals(sums))

    def _blur(self, purpose: bytes) -> float:
        return factor(self._secrets.for_the_run(purpose), _BLUR)

    def _take_place(self, place: masked.Place) -> masked.SealedStart:
        layout = self._layout
        if layout is None or not len(layout.indptr) or self._place is not None:
            raise _out_of_turn(place)
        is_bus = np.arange(len(layout.voltages)) < len(layout.voltages) - len(layout.shared)
        if not (
            len(set(place.node.tolist())) == len(place.node) == len(is_bus)
            and 0 <= place.buses <= place.nodes <= MAX_MASKED_NODES
            and ((place.node >= 0) & (place.node < place.nodes)).all()
            and ((place.node < place.buses) == is_bus).all()
        ):
            raise ProtocolError("its places do not fit the region")
        self._place = place
        return masked.SealedStart(self._sealed(layout.voltages))

    def _placed(self) -> tuple[messages.Layout, masked.Place]:
        if self._layout is None or self._place is None:
            raise ProtocolError("it has given the region no place")
        return self._layout, self._place

    def _sealed(self, voltages: Floats) -> Bytes:
        layout, place = self._placed()
        is_own = np.ones(len(voltages), dtype=bool)
        is_own[len(layout.boundary_buses) :][: len(layout.copy_buses)] = False
        return self._secrets.sealed(voltages, place.node, is_own)

    def _iteration(self, slot: int) -> MaskedIteration:
        if slot >= batch.MAX_LANES:
            raise ProtocolError("its bundle is malformed")
        if slot not in self._iterations:
            answer = partial(self._plain, slot)
            iteration = MaskedIteration(*self._placed(), self._secrets, self._tol, answer)
            self._iterations[slot] = iteration
        return self._iterations[slot]


def _out_of_turn(message: Message) -> ProtocolError:
    return ProtocolError(f"{type(message).__name__} came out of turn")
