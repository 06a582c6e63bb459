"""Files that are never left half-written, and HDF5 files that say what they are."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError
from common.files.named_arrays import NamedArrays, damage_reported, damaged, pack_text
from common.files.names import file_name
from common.files.text import read_bytes

__all__ = [
    "HDF5_SIGNATURE",
    "FileFormat",
    "atomic_path",
    "file_name",
    "new_hdf5",
    "read_hdf5",
    "refuse_existing",
    "region_path",
    "write_errors_reported",
    "write_hdf5",
]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_KIND_PREFIX = "tieflow "
#: Files are written uncompressed, but a user may have repacked one.
_MAX_COMPRESSION = 1000


@dataclass(frozen=True)
class FileFormat:
    """A kind of stored file, and the version that this release writes and the newest it reads."""

    kind: str
    version: int


def region_path(folder: Path, region_name: str) -> Path:
    """A region's file in a folder of results or a split grid."""
    # In UTF-8 under any locale, so that all ranks and machines mean the same file.
    return folder / "regions" / os.fsdecode(f"{file_name(region_name)}.h5".encode())


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Stop before any work if output would replace a file without `--overwrite`."""
    if not overwrite and os.path.lexists(path):
        raise InputError(f"{path} exists. Add --overwrite to replace it, or choose another --out.")


@contextmanager
def write_errors_reported(path: Path) -> Iterator[None]:
    """Turn an OSError, such as a full disk, into a message about `path`."""
    try:
        yield
    except OSError as error:
        in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
        cause = "a file stands where a folder should" if in_the_way else error.strerror or error
        raise InputError(f"{path}: cannot write it ({cause}). Choose another place.") from None


@contextmanager
def atomic_path(path: Path, suffix: str = ".tmp") -> Iterator[Path]:
    """Give a temporary path to write, which replaces `path` once it is complete and on disk.

    Missing folders are made. On any failure `path` stays as it was.
    """
    with write_errors_reported(path):
        target = Path(os.path.realpath(path))  # write through a link, as opening it would
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{os.urandom(8).hex()}{suffix}")
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():  # a private file stays private
                with suppress(OSError):
                    temporary.chmod(target.stat().st_mode & 0o777)
            temporary.replace(target)
        except InputError as error:
            raise InputError(str(error).replace(str(temporary), str(path))) from None
        finally:
            with suppress(OSError):
                temporary.unlink()


def new_hdf5(target: io.IOBase, file_format: FileFormat) -> Any:
    """An open `h5py.File` that says what it is, and holds nothing yet."""
    import h5py

    # HDF5 1.10 is the oldest layout with checksums on all of its metadata.
    file = h5py.File(target, "w", libver=("v110", "v110"))
    file.attrs["kind"] = pack_text(_KIND_PREFIX + file_format.kind)
    file.attrs["format_version"] = file_format.version
    return file


def write_hdf5(path: Path, file_format: FileFormat, arrays: Mapping[str, Any]) -> None:
    """Write each array as the dataset of its name, atomically.

    The file is built in memory. HDF5 then takes no lock, which some cluster file systems refuse,
    and never meets a full disk, from which it does not recover cleanly.
    """
    image = io.BytesIO()
    with new_hdf5(image, file_format) as file:
        for name, value in arrays.items():
            array = np.atleast_1d(value)  # a scalar dataset cannot have a checksum
            checksum = {"chunks": array.shape, "fletcher32": True} if array.size else {}
            file.create_dataset(name, data=array, **checksum)
    with atomic_path(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def read_hdf5(path: Path, file_format: FileFormat) -> NamedArrays:
    """All datasets of a file of that format, in this or an earlier version."""
    import h5py

    image = read_bytes(path)
    if not image.startswith(HDF5_SIGNATURE[:4]):  # a copy in text mode spoils the rest
        raise InputError(f"{path} is not a tieflow {file_format.kind} file: it is not HDF5.")
    arrays: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biufS":
            if item.external or item.is_virtual or item.nbytes > _MAX_COMPRESSION * len(image):
                raise damaged(str(path), f"the values of {name} are not in the file")
            arrays[name] = np.asarray(item[()])

    with damage_reported(str(path)), h5py.File(io.BytesIO(image), "r") as file:
        kind = file.attrs["kind"] if "kind" in file.attrs else b""  # noqa: SIM401 hides damage
        kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
        if not kind.startswith(_KIND_PREFIX):
            raise InputError(f"{path} is not a tieflow {file_format.kind} file. Check the name.")
        if kind != _KIND_PREFIX + file_format.kind:
            raise InputError(f"{path} is a {kind} file. A {file_format.kind} file is needed here.")
        version = int(file.attrs["format_version"])
        if version > file_format.version:
            raise InputError(
                f"{path} has format version {version}, and this tieflow reads up to version "
                f"{file_format.version}. Upgrade tieflow."
            )
        file.visititems(collect)
    return NamedArrays(str(path), arrays)


def is_hdf5(path: Path) -> bool:
    """Whether a file begins as ours do. A MAT-file of version 7.3 has a header of its own first."""
    try:
        with path.open("rb") as file:
            return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    except (OSError, ValueError):
        return False
