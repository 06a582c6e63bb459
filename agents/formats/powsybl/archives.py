"""The files of a model, read into memory from a folder or a zip, and from the zips in those."""

import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from common.errors import InputError
from common.files.text import read_bytes
from common.limits import MAX_ARCHIVE_MEMBERS, MAX_FILE_BYTES

UCTE_SUFFIXES, XML_SUFFIXES = (".uct", ".ucte"), (".xml", ".rdf", ".xiidm", ".iidm")
#: Operators send a zip of zips, one for each profile. A folder may hold that.
_DEEPEST = 3
_CHUNK_BYTES = 2**24


@dataclass
class Member:
    """One file."""

    place: str  #: the opening of a message
    name: str
    data: bytes
    profile: str = ""  #: of CGMES, once it is known

    @property
    def is_ucte(self) -> bool:
        """By its name."""
        return self.name.lower().endswith(UCTE_SUFFIXES)


def members_of(path: Path) -> list[Member]:
    """Those that may be part of a model. All of them together count against the limit on size."""
    unpacker = _Unpacker(str(path))
    if os.path.isdir(path):  # noqa: PTH112 never raises
        files = [each for each in sorted(path.glob("*")) if _is_wanted(each.name)]
    else:
        files = [path]
    members = [
        member
        for file in files
        for member in unpacker.unpacked(
            Member(str(file), file.name, unpacker.counted(read_bytes(file)))
        )
    ]
    if not members:
        raise InputError(f"{path} holds no CGMES, UCTE or XIIDM file. Name the model's own.")
    return members


def _is_wanted(name: str) -> bool:
    """A name with a leading dot is a file manager's."""
    name = name.replace("\\", "/").rpartition("/")[2].lower()
    return name.endswith((*UCTE_SUFFIXES, *XML_SUFFIXES, ".zip")) and not name.startswith(".")


class _Unpacker:
    def __init__(self, source: str) -> None:
        self._source, self._bytes, self._members = source, 0, 0

    def counted(self, data: bytes) -> bytes:
        self._bytes += len(data)
        self._check(0)
        return data

    def _check(self, announced: int) -> None:
        if self._bytes + announced > MAX_FILE_BYTES or self._members > MAX_ARCHIVE_MEMBERS:
            raise InputError(
                f"{self._source} unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes or "
                f"{MAX_ARCHIVE_MEMBERS:,} files. Give each region a file of its own."
            )

    def unpacked(self, outer: Member, depth: int = 0) -> Iterator[Member]:
        if not outer.name.lower().endswith(".zip"):
            yield outer
            return
        if depth == _DEEPEST:
            raise InputError(f"{outer.place}: zips lie too deep within one another. Unpack them.")
        for inner in self._contents(outer):
            yield from self.unpacked(inner, depth + 1)

    def _contents(self, outer: Member) -> list[Member]:
        try:
            with zipfile.ZipFile(io.BytesIO(outer.data)) as archive:
                entries = [each for each in archive.infolist() if _is_wanted(each.filename)]
                self._members += len(entries)
                self._check(sum(each.file_size for each in entries))
                return [
                    Member(
                        f"{outer.place}, {each.filename}", each.filename, self._read(archive, each)
                    )
                    for each in entries
                ]
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            RuntimeError,
            ValueError,
        ) as error:
            raise InputError(
                f"{outer.place}: the zip is damaged, cut short or encrypted ({str(error)[:80]}). "
                "Copy it again, or unpack it into a folder."
            ) from None

    def _read(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
        """A zip may understate its sizes. Other methods than these cannot be stopped in time."""
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is not compressed by deflate")
        with archive.open(entry) as file:
            return b"".join(map(self.counted, iter(lambda: file.read(_CHUNK_BYTES), b"")))
