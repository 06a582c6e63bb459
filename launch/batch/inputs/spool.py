"""A profile's values on disk, sorted by step, so that memory does not grow with its length."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from common.arrays import Numbers
from launch.batch.disk import resumable_writes

#: A value for one of the slots of a step, and the line of the file that gave it.
RECORD = np.dtype([("step", "i4"), ("slot", "i4"), ("line", "i8"), ("value", "f8")])
Records: TypeAlias = NDArray[Any]

_RECORDS_AT_ONCE = 2**14


class Spool:
    """Takes records in any order, in a file without a name that goes when the process does.

    It lies in the batch's folder, because a compute node's own temporary folder is often memory.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._counts: Numbers = np.zeros(0, np.int64)
        with resumable_writes(folder):
            self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._size = 0

    def add(self, records: Records) -> None:
        """Append records."""
        counts = np.bincount(records["step"], minlength=len(self._counts))
        counts[: len(self._counts)] += self._counts
        self._counts = counts
        self._write(records, self._size)
        self._size += len(records)

    def sort(self, steps: int) -> None:
        """Write the records again, by step, after the ones that came (a counting sort)."""
        counts = np.pad(self._counts, (0, steps - len(self._counts)))
        self._starts = self._size + np.concatenate([[0], counts.cumsum()])
        cursors = self._starts.copy()
        for first in range(0, self._size, _RECORDS_AT_ONCE):
            records = self._read(first, min(first + _RECORDS_AT_ONCE, self._size))
            records = records[records["step"].argsort(kind="stable")]
            present, firsts = np.unique(records["step"], return_index=True)
            for step, (begin, end) in zip(present, pairwise([*firsts, len(records)]), strict=True):
                self._write(records[begin:end], cursors[step])
                cursors[step] += end - begin

    def step(self, step: int) -> Records:
        """The records of one step, once they are sorted."""
        return self._read(self._starts[step], self._starts[step + 1])

    def stretches(self) -> Iterator[Records]:
        """All sorted records, some whole steps at a time."""
        cuts = self._starts[np.unique(self._starts // _RECORDS_AT_ONCE, return_index=True)[1]]
        for first, stop in pairwise([*cuts, self._starts[-1]]):
            yield self._read(first, stop)

    def _read(self, first: int, stop: int) -> Records:
        size = RECORD.itemsize
        data = os.pread(self._file.fileno(), (stop - first) * size, first * size)
        return np.frombuffer(data, RECORD)

    def _write(self, records: Records, first: int) -> None:
        data, offset = records.tobytes(), first * RECORD.itemsize
        with resumable_writes(self._folder):
            while data:
                written = os.pwrite(self._file.fileno(), data, offset)
                data, offset = data[written:], offset + written
