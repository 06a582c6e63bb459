"""A region's finished blocks, in files that only ever grow, one for each process that had a part.

No two processes write the same file, so nothing rests on a cluster file system's locks. A record
that a killed process left unfinished is the last of its file, and is passed over.
"""

import os
import shutil
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from common.errors import InputError
from launch.batch.disk import resumable_writes

#: The mark, the block, the checksum of the record's parts, and their sizes.
_HEADER = struct.Struct("<8sqqqqq")
_MARK = b"tieflow1"  # ends with the format version


class Record(NamedTuple):
    """One block of one region."""

    names: bytes  #: of the scenarios, a line each
    violations: bytes  #: rows of the region's CSV file
    voltages: bytes  #: little-endian doubles: all magnitudes, then all angles


class Journal:
    """The folder with one region's files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._own = folder / f"{os.urandom(8).hex()}.blocks"
        self._started = False

    def append(self, block: int, record: Record) -> None:
        """Closing the file is what hands the data to a network file system's server."""
        data = b"".join(record)
        with resumable_writes(self._own):
            if not self._started:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._started = True
            with self._own.open("ab") as file:
                file.write(_HEADER.pack(_MARK, block, zlib.crc32(data), *map(len, record)) + data)

    def places(self) -> dict[int, tuple[Path, int]]:
        """The file and offset of each block that is there."""
        with resumable_writes(self._folder):
            return {
                block: (path, offset)
                for path in sorted(self._folder.glob("*.blocks"))
                for block, offset in _records_in(path)
            }

    def read(self, path: Path, offset: int) -> Record:
        """A damaged record is cut off, so that the next run finds it missing and solves it."""
        with resumable_writes(path), path.open("rb") as file:
            file.seek(offset)
            _, _, checksum, *sizes = _HEADER.unpack(file.read(_HEADER.size))
            record = Record(*map(file.read, sizes))
            if zlib.crc32(b"".join(record)) != checksum:
                os.truncate(path, offset)
                raise self.incomplete()
        return record

    def incomplete(self) -> InputError:
        """The error for a block that should be there."""
        return InputError(
            f"{self._folder}: some stored scenarios are missing or damaged. Check that all nodes "
            "see this folder, and run the same command with --resume to solve them again."
        )

    def remove(self) -> None:
        """Delete the folder."""
        shutil.rmtree(self._folder, ignore_errors=True)


def _records_in(path: Path) -> Iterator[tuple[int, int]]:
    offset, size = 0, path.stat().st_size
    with path.open("rb", buffering=0) as file:
        while offset + _HEADER.size <= size:
            file.seek(offset)
            mark, block, _, *sizes = _HEADER.unpack(file.read(_HEADER.size))
            end = offset + _HEADER.size + sum(sizes)
            if mark != _MARK or min(sizes) < 0 or end > size:
                return
            yield block, offset
            offset = end
