"""What an agent draws from its secrets: masks, rotations, and the seals of start values.

Each draw has a key of its own, from HKDF, and that key's AES-CTR stream. The key depends on a
running hash of the coordinator's requests. So no draw comes twice, and agents that were asked
different things draw masks that do not cancel.
"""

from collections.abc import Mapping
from functools import partial
from itertools import count

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256, Hash
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from agents.masking.rotations import Draw
from common.arrays import Bytes, Flags, Floats, Indices
from common.errors import ProtocolError
from common.protocol.masked import SEALED_BYTES, MaskedShare
from common.protocol.shares import Share

KEY_BYTES = 32
_NONCE_BYTES = 12


def digest(*parts: bytes) -> bytes:
    """SHA-256 of the parts, each after its length."""
    state = Hash(SHA256())
    for part in parts:
        state.update(len(part).to_bytes(8) + part)
    return state.finalize()


def derived(key: bytes, purpose: bytes) -> bytes:
    """A key for one purpose."""
    return HKDFExpand(SHA256(), KEY_BYTES, purpose).derive(key)


def _stream(key: bytes, size: int) -> bytes:
    return Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor().update(bytes(size))


class Secrets:
    """`own` is the region's number, `pairs` has a key per other region, and all know `common`."""

    def __init__(self, own: int, pairs: Mapping[int, bytes], common: bytes) -> None:
        self._own, self._pairs, self._common = own, pairs, common
        self._history, self._masked_at = b"", b""
        self._seal = AESGCM(derived(common, b"start values"))
        self._nonces = (own.to_bytes(4) + each.to_bytes(8) for each in count())

    def follow(self, request: bytes) -> None:
        """Take in what all agents have just been asked."""
        self._history = digest(self._history, request)

    def in_common(self, purpose: bytes) -> Draw:
        """Random bytes that all agents draw alike for this request."""
        return partial(_stream, derived(self._common, self._history + purpose))

    def for_the_run(self, purpose: bytes) -> Draw:
        """The same for every request. Many draws that hide one value would average out."""
        return partial(_stream, derived(self._common, b"run: " + purpose))

    def masked(self, share: Share) -> MaskedShare:
        """Under a mask for each other region. A request gets one share at most."""
        assert self._masked_at != self._history
        self._masked_at = self._history
        for other, key in self._pairs.items():
            mask = _stream(derived(key, self._history + b"mask"), share.size)
            share.cover(mask, subtract=other < self._own)
        return share.message()

    def sealed(self, values: Floats, nodes: Indices, chosen: Flags) -> Bytes:
        """Each chosen pair by itself, so that the coordinator can hand it to those who need it."""
        rows = np.zeros((len(values), SEALED_BYTES), np.uint8)
        for at in chosen.nonzero()[0].tolist():
            nonce, pair = next(self._nonces), values[at].astype("<f8").tobytes()
            seal = self._seal.encrypt(nonce, pair, b"%d" % nodes[at])
            rows[at] = np.frombuffer(nonce + seal, np.uint8)
        return rows

    def opened(self, rows: Bytes, nodes: Indices) -> Floats:
        """The inverse. Each row must have been sealed for its node."""
        try:
            pairs = [
                self._seal.decrypt(row[:_NONCE_BYTES], row[_NONCE_BYTES:], b"%d" % node)
                for row, node in zip(map(np.ndarray.tobytes, rows), nodes.tolist(), strict=True)
            ]
        except (InvalidTag, ValueError):
            raise ProtocolError("its start values are not those of their owners") from None
        return np.frombuffer(b"".join(pairs), "<f8").reshape(-1, 2).astype(float)
