"""Reading users' files, however their editor or spreadsheet saved them."""

import codecs
import stat
from collections.abc import Iterator
from pathlib import Path

from common.errors import InputError
from common.limits import MAX_FILE_BYTES

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SAMPLE_BYTES, _PIECE_BYTES = 4096, 2**16
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])


def read_bytes(path: Path) -> bytes:
    """The content of a user's file, or an `InputError` that says why it cannot be had."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a pipe or a device. Save the data to a file.")
        if status.st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the file has {status.st_size:,} bytes, and the limit is "
                f"{MAX_FILE_BYTES:,}. Split the grid into regions, with a file for each."
            )
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except PermissionError:
        raise InputError(f"{path}: permission denied. Make the file readable.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the file ({cause}). Check the name.") from None


def read_text(path: Path) -> str:
    """The text of a user's file, with line feeds as line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised with or without a mark. Anything else is read as
    Windows-1252, which gets digits and punctuation right in every legacy code page.
    """
    return decode_text(read_bytes(path), str(path))


def read_pieces(path: Path) -> Iterator[str]:
    """What `read_text` gives, in pieces that end with a line. UTF-16 and UTF-32 come whole."""
    try:
        file = path.open("rb") if path.is_file() else None
    except (OSError, ValueError):
        file = None
    if file is None:
        yield read_text(path)  # says what is wrong
        return
    with file:
        data = file.read(_PIECE_BYTES)
        if b"\0" in data:
            yield read_text(path)
            return
        while data:
            yield decode_text(data + file.readline(), str(path))
            data = file.read(_PIECE_BYTES)


def decode_text(data: bytes, source: str) -> str:
    """What `read_text` gives for a file named `source` that holds `data`."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_narrow(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{source}: the file starts as {error.encoding.upper()} text but is damaged at byte "
            f"{error.start}. Save it again as UTF-8."
        ) from None
    # DOS ended files with Ctrl-Z, and some tools pad them with zeros.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.endswith("\x1a\n"):
        text = text[:-2]
    if _is_binary(text):
        raise InputError(f"{source}: this is not a text file. Save it as plain text (UTF-8).")
    return text


def _wide_encoding(data: bytes) -> str | None:
    """The UTF-16 or UTF-32 form that a mark, or the place of the zero bytes, points to."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES].rstrip(b"\0")
    if b"\0" not in sample:
        return None
    zero = [2 * sample[start::4].count(0) >= max(len(sample[start::4]), 1) for start in range(4)]
    if zero[1] and zero[2] and not (zero[0] and zero[3]):
        return "utf-32-be" if zero[0] else "utf-32-le"
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if 8 * max(even, odd) >= len(sample) and 4 * min(even, odd) <= max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_narrow(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _is_binary(text: str) -> bool:
    sample = text[:_SAMPLE_BYTES].encode("ascii", errors="replace")
    controls = len(sample) - len(sample.translate(None, _CONTROL_BYTES))
    return "\0" in text or 20 * controls > len(sample)
