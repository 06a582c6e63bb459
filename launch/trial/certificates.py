"""Keys, signing requests, and a CA that lives only as long as the command that signs."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from common.errors import InputError
from common.files.storage import atomic_path
from common.transport.tls import credentials
from common.transport.tls.signatures import hash_of

REQUEST_FILE = "request.pem"
#: Certificates start this much in the past, since the parties' clocks differ.
_CLOCK_SKEW = timedelta(hours=1)
_COMMON_NAME_BYTES = 64
_MIN_RSA_BITS = 2048


def new_key() -> ec.EllipticCurvePrivateKey:
    """A key on P-256, which every build of gRPC takes."""
    return ec.generate_private_key(ec.SECP256R1())


def fingerprint(key: CertificatePublicKeyTypes) -> str:
    """Half the SHA-256 of a public key, in groups that two people can read to each other."""
    return bytes.fromhex(hash_of(key))[:16].hex(" ", 2)


def signing_request(name: str, key: ec.EllipticCurvePrivateKey) -> bytes:
    """What an operator sends to have its key certified as a region's. It is not secret."""
    builder = x509.CertificateSigningRequestBuilder().subject_name(_subject(name))
    builder = builder.add_extension(x509.SubjectAlternativeName([_region(name)]), critical=False)
    return builder.sign(key, hashes.SHA256()).public_bytes(Encoding.PEM)


def read_request(path: Path) -> tuple[str, CertificatePublicKeyTypes]:
    """The region and the key in a signing request. Nothing else that it asks for is granted."""
    if b"PRIVATE KEY-----" in (pem := credentials.read_pem(path)):
        raise InputError(
            f"{path} holds a private key, which must not leave its owner. Name the {REQUEST_FILE}. "
            "If the key was sent to you, have its owner make a new one."
        )
    try:
        request = x509.load_pem_x509_csr(pem)
        name, key = credentials.region_of(request), request.public_key()
        is_signed = request.is_signature_valid
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise InputError(
            f"{path} is not a signing request. Name the {REQUEST_FILE} that tieflow certify "
            "request wrote."
        ) from None
    if name is None or not is_signed:
        raise InputError(f"{path} is damaged or names no single region. Ask for a new request.")
    is_weak = isinstance(key, rsa.RSAPublicKey) and key.key_size < _MIN_RSA_BITS
    if is_weak or not credentials.is_usable(key):
        raise InputError(
            f"{path}: the key must be on P-256 or P-384, or RSA of {_MIN_RSA_BITS} bits or more. "
            "Ask for a new request."
        )
    return name, key


class Authority:
    """A CA for one trial. Its key is never stored, so nobody can be admitted later."""

    def __init__(self, lifetime: timedelta) -> None:
        self._key = new_key()
        self._name = _subject(f"tieflow trial {os.urandom(8).hex()}")
        self._now, self.expires = (now := datetime.now(UTC)), now + lifetime
        self.certificate = self._sign(self._name, self._key.public_key(), is_authority=True)

    def for_region(self, name: str, key: CertificatePublicKeyTypes) -> x509.Certificate:
        """It admits a client as that region, and cannot serve."""
        return self._sign(
            _subject(name),
            key,
            x509.SubjectAlternativeName([_region(name)]),
            x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]),
        )

    def for_coordinator(self, key: CertificatePublicKeyTypes) -> x509.Certificate:
        """It serves, and admits its holder as no region."""
        return self._sign(
            _subject(credentials.COORDINATOR_NAME),
            key,
            x509.SubjectAlternativeName([x509.DNSName(credentials.COORDINATOR_NAME)]),
            x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]),
        )

    def _sign(
        self,
        subject: x509.Name,
        key: CertificatePublicKeyTypes,
        *extensions: x509.ExtensionType,
        is_authority: bool = False,
    ) -> x509.Certificate:
        usage = x509.KeyUsage(
            digital_signature=not is_authority,
            key_cert_sign=is_authority,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            crl_sign=False,
            encipher_only=False,
            decipher_only=False,
        )
        builder = (
            x509.CertificateBuilder()
            .issuer_name(self._name)
            .subject_name(subject)
            .public_key(key)
            .serial_number(x509.random_serial_number())
            .not_valid_before(self._now - _CLOCK_SKEW)
            .not_valid_after(self.expires)
            .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
            .add_extension(usage, critical=True)
        )
        for extension in (
            x509.SubjectKeyIdentifier.from_public_key(key),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
            *extensions,
        ):
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(self._key, hashes.SHA256())


def write_pem(path: Path, content: bytes) -> None:
    """Write a file whole. Nobody but its owner can read a key, at any moment."""
    is_secret = path.name == credentials.KEY_FILE
    with atomic_path(path) as temporary:
        temporary.touch(0o600 if is_secret else 0o666, exist_ok=False)
        temporary.write_bytes(content)
        if is_secret and path.exists():  # the new file takes over the old one's mode
            path.chmod(0o600)


def _subject(name: str) -> x509.Name:
    short = name.encode()[:_COMMON_NAME_BYTES].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(x509.OID_COMMON_NAME, short)])


def _region(name: str) -> x509.GeneralName:
    return x509.UniformResourceIdentifier(credentials.region_uri(name))
