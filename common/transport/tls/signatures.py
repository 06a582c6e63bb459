"""An agent signs its offer of a key for the masked exchange, and checks those of the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from common.errors import KeyRefusalError
from common.files.fingerprint import fingerprint_of, key_hash
from common.files.names import name_key
from common.transport.tls.credentials import (
    Certificates,
    Identity,
    has_issued,
    is_usable,
    region_of,
)
from common.wording import listed


def hash_of(key: CertificatePublicKeyTypes) -> str:
    """As it enters a fingerprint."""
    return key_hash(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))


def trial_fingerprint(authority: Certificates, regions: Mapping[str, str]) -> str:
    """From the CA that vouches for the coordinator, and the `hash_of` each region's key."""
    trusted = {hash_of(each.public_key()) for each in authority}  # gRPC trusts each, root or not
    return fingerprint_of(" ".join(sorted(trusted)), regions)


@dataclass(frozen=True)
class CertificateSigner:
    """An `agents.privacy.Signer`. Without a `fingerprint`, it takes the CA's word for a key."""

    identity: Identity
    authority: Certificates
    fingerprint: str | None = None

    def sign(self, statement: bytes) -> tuple[bytes, bytes]:
        """The own certificate, and the signature."""
        key: Any = self.identity.key
        certificate = self.identity.chain[0].public_bytes(Encoding.DER)
        return certificate, key.sign(statement, *_scheme(key.public_key()))

    def vouch(self, regions: Mapping[str, tuple[bytes, bytes, bytes]]) -> str:
        """Each region comes with its statement, its certificate and its signature."""
        certificates = {name: _checked(name, *signed) for name, signed in regions.items()}
        keys = {name: hash_of(each.public_key()) for name, each in certificates.items()}
        found = trial_fingerprint(self.authority, keys)
        shown = f"The keys that came for {listed(list(regions))} have the fingerprint {found}"
        if self.fingerprint not in (None, found):
            raise KeyRefusalError(
                f"{shown}, and the trial's is {self.fingerprint}. A key has been swapped, or a "
                "region added or left out. Ask the other operators."
            )
        for name, certificate in certificates.items() if self.fingerprint is None else ():
            is_own = certificate == self.identity.chain[0]
            if not (is_own or any(has_issued(ca, certificate) for ca in self.authority)):
                raise KeyRefusalError(
                    f"The certificate of region {name} is not from this agent's CA. {shown}. If "
                    "the other operators have the same, give it after --fingerprint."
                )
        return found


def _scheme(key: object) -> tuple[Any, ...]:
    if isinstance(key, rsa.RSAPublicKey):
        return padding.PSS(padding.MGF1(SHA256()), padding.PSS.DIGEST_LENGTH), SHA256()
    return (ec.ECDSA(SHA256()),)


def _checked(name: str, statement: bytes, encoded: bytes, signature: bytes) -> x509.Certificate:
    if not encoded:
        raise KeyRefusalError(f"The key of region {name} is not signed. Its agent needs --keys.")
    try:
        certificate = x509.load_der_x509_certificate(encoded)
        key: Any = certificate.public_key()
        if not is_usable(key):
            raise InvalidSignature
        key.verify(signature, statement, *_scheme(key))
    except (ValueError, InvalidSignature, UnsupportedAlgorithm, x509.InvalidVersion):
        raise KeyRefusalError(
            f"The key that came for region {name} is not the one that its certificate signed. "
            "Somebody has changed it on the way."
        ) from None
    if name_key(holder := region_of(certificate) or "") != name_key(name):
        raise KeyRefusalError(
            f"The key of region {name} is signed for {holder[:80] or 'no single region'}. Each "
            "agent needs the --keys of its own region."
        )
    return certificate
