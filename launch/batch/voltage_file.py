"""All voltages of one region in a batch, as HDF5 that is written a block at a time."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from common.arrays import Numbers
from common.files.named_arrays import pack_text
from common.files.storage import FileFormat, atomic_path, new_hdf5
from launch.batch.disk import resumable_writes

VOLTAGES_FORMAT = FileFormat("voltages", 1)
_DATASETS = ("vm", "va_deg")


class _Shield(io.FileIO):
    """Keeps a failed write from HDF5, which does not recover cleanly from a full disk."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


class VoltageFile:
    """A row per scenario and a column per bus."""

    def __init__(self, path: Path, region: str, bus: Numbers, scenarios: int) -> None:
        self._path, self._region, self._bus, self._scenarios = path, region, bus, scenarios
        self._names: list[bytes] = []

    @contextmanager
    def opened(self) -> Iterator["VoltageFile"]:
        """The file takes its name once all is written."""
        path = self._path
        with (
            atomic_path(path) as temporary,
            resumable_writes(path),
            _Shield(temporary, "w+") as raw,
        ):
            with new_hdf5(raw, VOLTAGES_FORMAT) as self._file:
                self._raw = raw
                yield self
                labels = {"region": pack_text([self._region]), "bus": self._bus}
                for name, values in (labels | {"scenario": np.array(self._names)}).items():
                    self._file.create_dataset(name, data=values, fletcher32=True)
            raw.check()

    def append(self, names: Sequence[bytes], voltages: bytes) -> None:
        """Add a block, as `Record` has it. Each is one chunk, which HDF5 need not read back."""
        shape, first = (len(names), len(self._bus)), len(self._names)
        if not first:
            whole = self._scenarios, len(self._bus)
            self._datasets = [
                self._file.create_dataset(
                    name, whole, "<f8", chunks=shape, fletcher32=True, rdcc_nbytes=1
                )
                for name in _DATASETS
            ]
        halves = np.frombuffer(voltages, "<f8").reshape(2, *shape)
        for dataset, values in zip(self._datasets, halves, strict=True):
            dataset[first : first + len(names)] = values
            with resumable_writes(self._path):
                self._raw.check()
        self._names += names
