"""One short text that stands for the keys of all parties to a trial."""

import base64
import json
import re
from collections.abc import Mapping

from common.errors import InputError
from common.files.names import name_key

#: Whoever makes the list may try two lists at once, which halves the strength. This leaves 80 bits.
_BYTES = 20
_FORM = re.compile(f"[a-z2-7]{{{_BYTES * 8 // 5}}}")


def key_hash(public_key: bytes) -> str:
    """SHA-256, in hexadecimal."""
    return _sha256(public_key).hex()


def fingerprint_of(authority: str, regions: Mapping[str, str]) -> str:
    """From the `key_hash` of the coordinator's CA, and that of each region."""
    parties = [authority, sorted((name_key(name), key) for name, key in regions.items())]
    digest = _sha256(json.dumps(parties).encode())
    return _grouped(base64.b32encode(digest[:_BYTES]).decode().lower())


def read_fingerprint(text: str, place: str) -> str:
    """As somebody has typed it: in any case, and with or without its dashes."""
    letters = re.sub(r"[\s\-\u2010-\u2015]", "", text).lower()
    if not _FORM.fullmatch(letters):
        raise InputError(
            f"{place}: {text[:80]!r} is not a trial's fingerprint, which has eight groups of four "
            "letters and digits from 2 to 7. Copy it again."
        )
    return _grouped(letters)


def _grouped(letters: str) -> str:
    return "-".join(letters[at : at + 4] for at in range(0, len(letters), 4))


def _sha256(data: bytes) -> bytes:
    from cryptography.hazmat.primitives.hashes import SHA256, Hash  # an extra

    state = Hash(SHA256())
    state.update(data)
    return state.finalize()
