"""The log of all that an agent sends and receives, as JSON lines; see docs/trials.md.

It is made from the bytes on the wire, and spells out each field, so that any tool can read it and
it stays readable when the messages change.

Each start of an agent writes a line with `kind`, `format_version`, `region`, `ties` and, with
X-nodes, `half_lines`. Each message has `direction`, `message`, `bytes`, `time` and `fields`. A
message is logged before it is sent, and once, however often a broken link repeats it.
"""

import io
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from agents.region import Region
from common.errors import InputError, ProtocolError
from common.files.named_arrays import damaged
from common.files.storage import write_errors_reported
from common.files.text import read_pieces
from common.protocol.batch_messages import Bundle
from common.protocol.boundary import Boundary
from common.protocol.codec import Message, decode, encoded_size

LOG_KIND, LOG_VERSION = "tieflow audit log", 1
_OPENING = json.dumps({"kind": LOG_KIND})[:-1].encode()

#: A tie: from region, from bus, to region, to bus.
Ends = tuple[str, int, str, int]
#: A half-line: its X-node's name and bus, and its own end. Each X-node is also listed with itself.
HalfLine = tuple[str, int, int]


@dataclass(frozen=True)
class Record:
    """One message."""

    line: int
    sent: bool
    message: str
    size: int
    fields: dict[str, Any]


@dataclass
class AgentRun:
    """What one agent process logged."""

    region: str
    ties: list[Ends]
    half_lines: list[HalfLine] = field(default_factory=list)


def tie_ends(ties: Boundary) -> list[Ends]:
    """Each tie by the names and numbers of its ends."""
    return [
        (ties.names[region[0]], bus[0], ties.names[region[1]], bus[1])
        for region, bus in zip(ties.region.tolist(), ties.bus.tolist(), strict=True)
    ]


def _half_lines(region: Region) -> list[HalfLine]:
    """From the region's tables, and not from the message that is to be checked against them."""
    model = region.model
    names = model.buses.column("x_node")
    x_nodes = dict(zip(model.buses.number[names != ""].tolist(), names[names != ""], strict=True))
    ends = model.branches.bus[np.isin(model.branches.bus, list(x_nodes)).any(axis=1)]
    found = [(name, bus, bus) for bus, name in x_nodes.items()]
    for far, near in np.vstack([ends, ends[:, ::-1]]).tolist():
        if far in x_nodes:
            standing = int(model.standing_for(np.array([near]))[0])
            found += [(x_nodes[far], far, each) for each in dict.fromkeys((near, standing))]
    return found


class AuditLog:
    """A `Witness` that adds to a file, so that an agent that restarts keeps its earlier records."""

    def __init__(self, path: Path, region: Region) -> None:
        self._path, ties = path, region.ties
        with write_errors_reported(path):
            if path.exists() and not path.is_file():
                raise InputError(f"--audit {path} is a folder or a device. Name a file.")
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = open(  # noqa: SIM115 closed by __exit__
                path, "ab+", opener=lambda name, flags: os.open(name, flags, 0o600)
            )
            self._continue_earlier_log()
        opening: dict[str, Any] = {"kind": LOG_KIND, "format_version": LOG_VERSION}
        opening |= {"region": ties.names[0], "ties": tie_ends(ties)}
        if region.has_open_ends:
            opening["half_lines"] = _half_lines(region)
        self._write(opening)

    def _continue_earlier_log(self) -> None:
        if not self._file.tell():
            return
        self._file.seek(0)
        if self._file.read(len(_OPENING)) != _OPENING:
            self._file.close()
            raise InputError(f"--audit {self._path} exists, and is no audit log. Name another.")
        self._file.seek(-1, os.SEEK_END)
        if self._file.read() != b"\n":  # the last agent was killed as it wrote
            self._file.write(b"\n")

    def __enter__(self) -> "AuditLog":
        return self

    def __exit__(self, *_: object) -> None:
        with write_errors_reported(self._path):
            self._file.close()

    def sent(self, frame: bytes) -> None:
        """Record a frame that is about to leave."""
        self._record("sent", frame)

    def received(self, frame: bytes) -> None:
        """Record a frame that has arrived."""
        self._record("received", frame)

    def _record(self, direction: str, frame: bytes) -> None:
        try:
            entries = list(_entries(*decode(frame)))
        except ProtocolError:
            entries = [("(malformed)", len(frame), {})]
        for name, size, fields in entries:
            self._write({"direction": direction, "message": name, "bytes": size, "fields": fields})

    def _write(self, entry: dict[str, Any]) -> None:
        entry["time"] = datetime.now(UTC).isoformat(timespec="milliseconds")
        with write_errors_reported(self._path):
            self._file.write(json.dumps(entry, default=np.ndarray.tolist).encode() + b"\n")
            self._file.flush()


def _entries(
    messages: Sequence[Message], sizes: Sequence[int]
) -> Iterator[tuple[str, int, dict[str, Any]]]:
    """The messages in a bundle follow it, each by itself."""
    for each, size in zip(messages, sizes, strict=True):
        if isinstance(each, Bundle):
            inner = list(map(encoded_size, each.messages))
            yield "Bundle", size - sum(inner), {"slots": each.slots}
            yield from _entries(each.messages, inner)
        else:
            yield type(each).__name__, size, each._asdict()  # type: ignore[attr-defined]


def read_log(path: Path) -> Iterator[tuple[AgentRun, Record | None]]:
    """Each start of an agent, and then each of its records. A batch's are too many for memory.

    A line that a kill cut short is left out: its message was never sent.
    """
    agent_run, cut_line = None, 0
    lines = (line for piece in read_pieces(path) for line in io.StringIO(piece))
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        entry = _parse(line)
        if entry.get("kind") == LOG_KIND:
            agent_run, cut_line = _agent_run(entry, path, number), 0
            yield agent_run, None
        elif agent_run is None:
            break
        elif cut_line:
            raise damaged(str(path), f"line {cut_line} is not a record")
        elif entry:
            yield agent_run, _record(entry, path, number)
        elif line.startswith("{"):
            cut_line = number
        else:
            raise damaged(str(path), f"line {number} is not a record")
    if agent_run is None:
        raise InputError(f"{path} is not an audit log. Name the file that agent --audit wrote.")


def _parse(line: str) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}


def _agent_run(entry: dict[str, Any], path: Path, line: int) -> AgentRun:
    match entry:
        case {"format_version": int(version)} if version > LOG_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this tieflow reads up to version "
                f"{LOG_VERSION}. Upgrade tieflow."
            )
        case {"format_version": int(), "region": str(region), "ties": list(ties)} if all(
            type(tie) is list and list(map(type, tie)) == [str, int, str, int] for tie in ties
        ) and _are_half_lines(lines := entry.get("half_lines", [])):
            return AgentRun(region, [tuple(tie) for tie in ties], [tuple(each) for each in lines])
    raise damaged(str(path), f"line {line} lacks the version, the region or its ties")


def _are_half_lines(lines: Any) -> bool:
    return type(lines) is list and all(
        type(each) is list and list(map(type, each)) == [str, int, int] for each in lines
    )


def _record(entry: dict[str, Any], path: Path, line: int) -> Record:
    match entry:
        case {
            "direction": "sent" | "received" as direction,
            "message": str(message),
            "bytes": int(size),
            "fields": dict(fields),
        }:
            return Record(line, direction == "sent", message, size, fields)
    raise damaged(str(path), f"line {line} is not a record")
