"""What a region may be called, and the name of its files."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence

from common.errors import InputError
from common.limits import MAX_REGIONS

MAX_NAME_LENGTH = 1000
_MAX_STEM_BYTES = 120
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)


def file_name(region_name: str) -> str:
    """The stem of a region's files: safe on any file system, and different for each name.

    Letters, digits and `_` stay, as do `-`, `.` and spaces within the name. The rest is written
    as in a URL, so `../x` becomes `%2E.%2Fx`. A long stem is cut and ends in `~` and a hash.
    """
    # Some file systems normalize names, which would join two spellings of one letter.
    keep_accents = unicodedata.is_normalized("NFC", region_name)
    pieces = []
    for index, character in enumerate(region_name):
        is_letter = character.isalnum() and (keep_accents or character.isascii())
        is_inner = character in "-. " and 0 < index < len(region_name) - 1
        pieces.append(character if is_letter or is_inner or character == "_" else _code(character))
    if _WINDOWS_DEVICE.match(region_name):
        pieces[0] = _code(region_name[0])
    stem = "".join(pieces).encode()
    if 0 < len(stem) <= _MAX_STEM_BYTES:
        return stem.decode()
    digest = hashlib.sha256(stem).hexdigest()[:32]
    return f"{stem[: _MAX_STEM_BYTES - 33].decode(errors='ignore')}~{digest}"


def name_key(region_name: str) -> str:
    """What names have in common if they differ only in case, or in nothing that can be seen."""
    return unicodedata.normalize("NFC", region_name).replace("\u00a0", " ").casefold()


def check_region_names(names: Sequence[str], source: str) -> None:
    """Refuse names that cannot be printed, or told apart on every file system."""
    if len(names) > MAX_REGIONS:
        raise InputError(
            f"{source} has {len(names)} regions, and the limit is {MAX_REGIONS}. Use fewer."
        )
    seen: dict[str, str] = {}
    for name in names:
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(
                f"{source}: the region name {name[:40]!r} has {len(name)} characters. "
                f"Use 1 to {MAX_NAME_LENGTH}."
            )
        if any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in name):
            raise InputError(
                f"{source}: the region name {name!r} holds a control code or line break. Remove it."
            )
        key = name_key(name)
        if seen.get(key) == name:
            raise InputError(f"{source}: two regions are named {name!r}. Rename one.")
        if key in seen:
            raise InputError(
                f"{source}: the region names {seen[key]!r} and {name!r} differ only in case or "
                "in how a character is encoded. Spell them alike if they are one region, and "
                "rename one if not."
            )
        seen[key] = name


def _code(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode(errors="surrogatepass"))
