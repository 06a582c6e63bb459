"""How the agents agree on secrets through a coordinator that must not learn them.

    1. Each makes an X25519 key for this run alone, and signs it with its certificate's key.
    2. Each pair derives a key from theirs, with HKDF-SHA-256, salted by all that was offered.
    3. Each sends every other the same random seed, under AES-GCM with their pair's key. That opens
       only if both saw the same offers. The secret of all comes from all seeds.

Nothing is stored. Each agent's own randomness enters every secret, so none can come twice.
"""

import json
import os
from collections.abc import Sequence

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from agents.masking.secrets import KEY_BYTES, Secrets, derived, digest
from agents.privacy import Privacy
from common.errors import KeyRefusalError, ProtocolError
from common.files.fingerprint import fingerprint_of, key_hash
from common.protocol.codec import encode
from common.protocol.masked import SEED_BYTES, KeyOffer, Roster, Seeds

#: A seed's key seals nothing else.
_NONCE = bytes(12)


class KeyAgreement:
    """Call its three methods in their order. `options` are those of `Hello`."""

    def __init__(self, name: str, options: str, privacy: Privacy) -> None:
        self._name, self._options, self._privacy = name, options, privacy
        self._key, self._seed = X25519PrivateKey.generate(), os.urandom(KEY_BYTES)
        self._names: list[str] = []
        self._pairs: dict[int, bytes] = {}

    def offer(self) -> KeyOffer:
        """Step 1."""
        key, signer = self._key.public_key().public_bytes_raw(), self._privacy.signer
        signed = signer.sign(self._statement(self._name, key)) if signer else (b"", b"")
        self._offer = KeyOffer(*(np.frombuffer(each, np.uint8) for each in (key, *signed)))
        return self._offer

    def take_roster(self, roster: Roster) -> Seeds:
        """Steps 2 and 3. Raises unless every key is vouched for."""
        self._names, offers = names, _ = _unpacked(roster)
        self._own = names.index(self._name) if self._name in names else -1
        if self._own < 0 or encode([offers[self._own]]) != encode([self._offer]):
            raise KeyRefusalError("The coordinator's list of keys lacks this agent's own.")
        self._vouch(offers)
        self._salt = digest(self._options.encode(), encode([roster])[0])
        sealed = np.zeros((len(names), SEED_BYTES), np.uint8)
        for other, offer in enumerate(offers):
            if other != self._own:
                self._pairs[other] = self._pair_key(other, offer)
                seal = self._cipher(other, sender=self._own).encrypt(_NONCE, self._seed, None)
                sealed[other] = np.frombuffer(seal, np.uint8)
        return Seeds(sealed)

    def take_seeds(self, seeds: Seeds) -> Secrets:
        """The rest of step 3."""
        if len(seeds.sealed) != len(self._names):
            raise ProtocolError("its seeds are malformed")
        opened = [self._seed] * len(self._names)
        for other in self._pairs:
            try:
                sealed = seeds.sealed[other].tobytes()
                opened[other] = self._cipher(other, sender=other).decrypt(_NONCE, sealed, None)
            except InvalidTag:
                raise KeyRefusalError(
                    f"Region {self._names[other]} was not shown the same keys as this agent."
                ) from None
        common = HKDF(SHA256(), KEY_BYTES, self._salt, b"tieflow: all").derive(b"".join(opened))
        return Secrets(self._own, self._pairs, common)

    def _statement(self, name: str, key: bytes) -> bytes:
        return json.dumps(["tieflow: key offer", name, self._options, key.hex()]).encode()

    def _vouch(self, offers: Sequence[KeyOffer]) -> None:
        """Without certificates, all that operators can compare is the keys of this one run."""
        named, signer = dict(zip(self._names, offers, strict=True)), self._privacy.signer
        if signer is None:
            keys = {name: key_hash(offer.key.tobytes()) for name, offer in named.items()}
            fingerprint = fingerprint_of("", keys)
        else:
            fingerprint = signer.vouch(
                {
                    name: (self._statement(name, key.tobytes()), own.tobytes(), signed.tobytes())
                    for name, (key, own, signed) in named.items()
                }
            )
        self._privacy.announce(self._names, fingerprint)

    def _pair_key(self, other: int, offer: KeyOffer) -> bytes:
        try:
            shared = self._key.exchange(X25519PublicKey.from_public_bytes(offer.key.tobytes()))
        except ValueError:
            raise KeyRefusalError(f"The key of region {self._names[other]} is not one.") from None
        return HKDF(SHA256(), KEY_BYTES, self._salt, b"tieflow: pair").derive(shared)

    def _cipher(self, other: int, *, sender: int) -> AESGCM:
        return AESGCM(derived(self._pairs[other], b"seed from %d" % sender))


def _unpacked(roster: Roster) -> tuple[list[str], list[KeyOffer]]:
    try:
        names = json.loads(roster.names)
    except (ValueError, RecursionError):
        names = None
    offers = [each for each in roster.offers if isinstance(each, KeyOffer)]
    if not (
        type(names) is list
        and all(type(each) is str for each in names)
        and len(set(names)) == len(names) == len(offers) == len(roster.offers)
    ):
        raise ProtocolError("its list of keys is malformed")
    if len(names) < 2:
        raise KeyRefusalError(
            "The coordinator lists no other region, so no sum would hide this one."
        )
    return names, offers
