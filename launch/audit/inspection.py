"""Holds each message that left a region against its ties and the list of what may leave."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.equations.extra_nodes import KINDS, REGULATOR
from common.protocol.messages import PHASES, PRIVATE
from launch.audit.batches import BATCH_TEXTS, BatchInspector, length
from launch.audit.log import AgentRun, Ends, Record
from launch.audit.masked import MaskedInspector
from launch.audit.permitted import PERMITTED, REASONS, Field, permitted_fields

#: A bus, by its region's name and its number.
Place = tuple[str, int]
#: A report that reuses the last matrix leaves these empty.
_MAY_BE_EMPTY = ("free", "matrix")
#: What the checks rest on. Any other field may be absent, as from an earlier release's log.
_NEEDED = {
    "HalfLines": {"x_bus", "near_bus"},
    "Introduction": {"names", "region", "bus"},
    "Listing": {"outage_names", "tie_rows", "mentions", "base_mw"},
    "Corrections": {"ranks"},
    "Bundle": {"slots"},
    "Layout": {"boundary_buses", "copy_regions", "copy_buses", "group", "indptr", "indices"},
}


@dataclass
class Tally:
    """All messages of one kind, in one direction."""

    count: int = 0
    size: int = 0
    values: Counter[str] = field(default_factory=Counter)  #: per field; a text counts as one


@dataclass
class Findings:
    """What a log shows. It passes if there are no faults."""

    sent: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    received: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    buses: set[Place] = field(default_factory=set)  #: all that were named
    scenarios: dict[str, None] = field(default_factory=dict)  #: the real names that left
    quotes_files: bool = False  #: under MPI, other text from the scenario files has left
    faults: dict[str, int] = field(default_factory=dict)  #: each with its first line
    regions: dict[str, None] = field(default_factory=dict)
    has_ended: bool = False  #: the last run has had its `Stop`


def audit(
    log: Iterable[tuple[AgentRun, Record | None]],
    agreed: Callable[[str], Sequence[Ends]] | None = None,
) -> Findings:
    """`agreed` gives a region's ties. Without it, they are those of the agent's region file."""
    findings = Findings()
    for agent_run, record in log:
        if record is None:
            ties = agent_run.ties if agreed is None else agreed(agent_run.region)
            inspector, findings.has_ended = _Inspector(agent_run, ties, findings), False
            findings.regions[agent_run.region] = None
            continue
        tally = (findings.sent if record.sent else findings.received)[record.message]
        tally.count += 1
        tally.size += record.size
        tally.values.update({name: _count(value) for name, value in record.fields.items()})
        findings.has_ended |= record.message == "Stop"
        if record.sent and record.message == "Listing":
            texts = (record.fields.get(key) for key in ("mentions", "warnings"))
            findings.quotes_files |= any(map(length, texts))
        for fault in inspector.faults(record):
            findings.faults.setdefault(fault, record.line)
    return findings


def _count(value: Any) -> int:
    array = _numbers(value)
    return 1 if array is None else array.size


def _numbers(value: Any) -> Any:
    """A value as an array, or None if it is anything but numbers in rows of equal length."""
    try:
        array = np.array(value)
    except (ValueError, OverflowError):
        return None
    return array if array.dtype.kind in "biuf" else None


class _Inspector:
    """Follows one agent process. What it may send depends on what has passed before."""

    def __init__(self, run: AgentRun, ties: Sequence[Ends], findings: Findings) -> None:
        self._region, self._named = (region := run.region), findings.buses
        self._x_nodes = {name for name, _, _ in run.half_lines}
        self._at_half_lines = {(region, bus) for _, _, bus in run.half_lines}
        self._ties = [tie for tie in ties if region in tie[::2]]
        self._ends = {end for tie in self._ties for end in (tie[:2], tie[2:])}
        self._names = [region]
        self._sessions: list[Any] = []
        self._islands: set[int] | None = None  # with balancing, those of its ties
        self._private_nodes = self._spare = 0
        self._counts = {"ties": len(self._ties), "phases": len(PHASES), "rounds": 0}
        self._counts["x_nodes"] = len(self._x_nodes)
        self._batch = BatchInspector(region, self._counts, findings.scenarios)
        self._masked = MaskedInspector(self._counts)
        self._most_half_lines = len(run.half_lines) - len(self._x_nodes)

    def faults(self, record: Record) -> Iterator[str]:
        """All that is wrong with the next record."""
        name, fields = record.message, record.fields
        if not record.sent:
            if name == "Welcome":
                self._sessions.append(fields.get("session"))
            if name == "Join":
                self._take_ties(fields)
            if name == "Share" and (islands := _numbers(fields.get("island"))) is not None:
                self._spare = spare if type(spare := fields.get("spare")) is int else 0
                self._islands = {
                    each + more for each in islands.ravel().tolist() for more in (0, self._spare)
                }
            self._batch.follow(name, fields)
            self._masked.follow(name, fields)
            self._counts["rounds"] += name not in ("Welcome", "Wait", "Hello", "Finish", "Stop")
        elif name == "FullReport":
            yield "FullReport is the full exchange, which covers every bus and line of the region"
        elif name not in PERMITTED:
            yield f"{name} is not a message that may leave"
        elif unknown := fields.keys() - permitted_fields(name).keys():
            yield f"{name} has the unknown field {min(unknown)}"
        elif missing := _NEEDED.get(name, set()) - fields.keys():
            yield f"{name} lacks the field {min(missing)}"
        else:
            yield from self._contents(name, fields)

    def _take_ties(self, join: dict[str, Any]) -> None:
        """Those at X-nodes are made in the run. Their ends here must be those of half-lines."""
        try:
            names = json.loads(join["names"])
            pairs = zip(join["region"], join["bus"], strict=True)
            ends = {(names[region[k]], bus[k]) for region, bus in pairs for k in (0, 1)}
        except (ValueError, TypeError, LookupError, RecursionError):
            return
        self._ends |= {end for end in ends if end[0] != self._region or end in self._at_half_lines}
        self._counts["ties"] = len(self._ties) + len(join["bus"])

    def _contents(self, name: str, fields: dict[str, Any]) -> Iterator[str]:
        if name == "HalfLines":
            self._counts["half_lines"] = min(_count(fields["near_bus"]), self._most_half_lines)
        if name == "Layout":
            self._take_counts(fields)
        self._batch.take_counts(name, fields)
        yield from self._masked.take_counts(name, fields)
        faults = [
            f"{name}.{key} {fault}"
            for key, rule in permitted_fields(name).items()
            if key in fields and (fault := self._field_fault(key, rule, fields[key]))
        ]
        yield from faults
        if not faults and name == "HalfLines":
            places = [(self._region, bus) for bus in fields["x_bus"] + fields["near_bus"]]
            yield from self._strangers(name, places, self._at_half_lines)
        if not faults and name == "Introduction":
            yield from self._introduction(fields)
        if not faults and name == "Layout":
            yield from self._layout(fields)
        # Its own level, and two nodes for each island that no tie reaches.
        if (
            not faults
            and name == "Digest"
            and self._private_nodes
            > 1 + (4 if self._spare else 2) * fields.get("reference_buses", 0)
        ):
            yield "Layout.shared has more balances than the region has islands"

    def _take_counts(self, layout: dict[str, Any]) -> None:
        """`_layout` holds these lists to the ties, and all later sizes follow from them."""
        boundary, copies, entries, row_ends = (
            _count(layout[key]) for key in ("boundary_buses", "copy_buses", "indices", "indptr")
        )
        shared = _count(layout.get("shared", []))
        contacts, rows = boundary + copies + shared, boundary + shared
        self._counts |= {
            "boundary": boundary,
            "copies": copies,
            "shared": shared,
            "contacts": contacts,
            "rows": rows,
            "entries": min(entries, rows * contacts),
            "row_ends": rows + 1 if row_ends else 0,
        }

    def _field_fault(self, key: str, rule: Field, value: Any) -> str | None:
        if rule.is_text:
            is_known = isinstance(value, str) and self._is_known_text(key, value)
            return None if is_known else f"is free text: {str(value)[:200]!r}"
        array = _numbers(value)
        if array is None:
            return "holds something other than numbers"
        shape = [
            each if type(each) is int else self._counts.get(str(each), 0) for each in rule.shape
        ]
        if list(array.shape) == shape or (value == [] and (0 in shape or key in _MAY_BE_EMPTY)):
            return None
        return f"has the shape {list(array.shape)}, where the boundary accounts for {shape}"

    def _is_known_text(self, key: str, text: str) -> bool:
        if key == "names":
            try:
                names = json.loads(text)
                others = {name for name, _ in self._ends} - {self._region}
                if names[0] != self._region or sorted(names[1:]) != sorted(others):
                    return False
            except (ValueError, TypeError, LookupError, RecursionError):
                return False
            self._names = names
            return True
        if key == "x_nodes":
            try:
                return sorted(json.loads(text)) == sorted(self._x_nodes)
            except (ValueError, TypeError, RecursionError):
                return False
        if key in BATCH_TEXTS:
            return self._batch.is_known_text(key, text, in_trial=bool(self._sessions))
        if key == "reason":
            return REASONS.fullmatch(text) is not None
        return text in (self._sessions if key == "session" else [self._region])

    def _places(self, regions: Sequence[Any], buses: Sequence[Any]) -> list[Place]:
        names = dict(enumerate(self._names))
        pairs = zip(regions, buses, strict=True)
        return [(names.get(region, f"region number {region}"), bus) for region, bus in pairs]

    def _strangers(
        self, message: str, places: Sequence[Place], ends: set[Place] | None = None
    ) -> Iterator[str]:
        self._named.update(places)
        for name, bus in dict.fromkeys(places):
            if (name, bus) not in (self._ends if ends is None else ends):
                yield f"{message} names bus {bus} of {name}, which is not the end of a tie"

    def _introduction(self, fields: dict[str, Any]) -> Iterator[str]:
        for regions, buses in zip(fields["region"], fields["bus"], strict=True):
            yield from self._strangers("Introduction", self._places(regions, buses))

    def _layout(self, fields: dict[str, Any]) -> Iterator[str]:
        own = fields["boundary_buses"]
        places = self._places([0] * len(own) + fields["copy_regions"], own + fields["copy_buses"])
        yield from self._strangers("Layout", places)
        if len(set(places)) < len(places):
            yield "Layout lists a bus twice"
        yield from self._shared_nodes(fields.get("shared", []))
        limits = {
            "group": self._counts["contacts"],
            "indices": self._counts["contacts"],
            "indptr": len(fields["indices"]) + 1,
        }
        for key, limit in limits.items():
            if any(value not in range(limit) for value in fields[key]):
                yield f"Layout.{key} points beyond the ends of the ties"

    def _shared_nodes(self, keys: list[Any]) -> Iterator[str]:
        """Only a split makes shared regulators, and numbers them without regard to their buses."""
        common = [key for key in keys if key != PRIVATE]
        self._private_nodes = len(keys) - len(common)
        islands = {key // KINDS for key in common if key % KINDS != REGULATOR}
        unasked = self._private_nodes and self._islands is None
        if unasked or islands - (self._islands or set()) or len(set(common)) < len(common):
            yield "Layout.shared has a balance that the coordinator has not asked for"
