"""Whether the ranks that write to one --out see the same folder. Rank 0 leaves a mark to find."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from common.errors import InputError
from common.files.storage import write_errors_reported
from common.protocol.codec import Message, message
from common.transport.links import CoordinatorLink
from common.transport.mpi.channel import Channel


@message(24)
class Look(NamedTuple):
    """Asks whether the rank's folder has this file."""

    name: str


@message(25)
class Seen(NamedTuple):
    """The answer."""

    found: bool


def check_shared(channel: Channel, folder: Path, hosts: Mapping[int, str]) -> None:
    """On rank 0: raise unless all of some ranks, each given with its host, see the folder."""
    if not hosts:
        return
    mark = folder / f".{os.urandom(8).hex()}.tmp"
    with write_errors_reported(folder):
        mark.touch()
    try:
        channel.scatter({rank: [Look(mark.name)] for rank in hosts})
        answers = channel.receive(hosts)
    finally:
        mark.unlink(missing_ok=True)
    if blind := [rank for rank in hosts if answers[rank][0] != [Seen(True)]]:
        raise InputError(
            f"--out {folder}: rank {blind[0]} on {hosts[blind[0]]} does not see the folder that "
            "rank 0 has under this name, so the results would lie in pieces. Choose a folder on a "
            "file system that all hosts share, or another name for a folder that is to be private."
        )


def receive_after_check(link: CoordinatorLink, folder: Path | None) -> list[Message]:
    """On another rank: the next messages but for `Look`. Without a folder, it has failed anyway."""
    messages = link.receive()
    if isinstance(messages[0], Look):
        link.send([Seen(folder is None or _has(folder, messages[0].name))])
        return link.receive()
    return messages


def _has(folder: Path, name: str) -> bool:
    """An NFS client remembers that a name was missing, until the folder above it is opened."""
    for above in [*reversed(folder.absolute().parents), folder]:
        with suppress(OSError):
            os.close(os.open(above, os.O_RDONLY))
    return os.path.lexists(folder / name)
