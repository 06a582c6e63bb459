"""A party's key and certificates, and whom a certificate stands for."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote, unquote

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding

from common.errors import InputError
from common.files.names import name_key
from common.files.text import read_text

KEY_FILE, CERTIFICATE_FILE, AUTHORITY_FILE = "key.pem", "certificate.pem", "ca.pem"
#: The DNS name in the coordinator's certificate, wherever it listens. It is never looked up.
COORDINATOR_NAME = "coordinator.tieflow.invalid"
_REGION_URI = "urn:tieflow:region:"
_CURVES = (ec.SECP256R1, ec.SECP384R1)
_SIGNERS_CURVES = (*_CURVES, ec.SECP224R1, ec.SECP521R1)

Certificates = Sequence[x509.Certificate]


@dataclass(frozen=True)
class Identity:
    """What a party proves itself with. `chain` starts with its own certificate."""

    key: PrivateKeyTypes
    chain: Certificates


def region_uri(name: str) -> str:
    """The alternative name that stands for a region. A common name holds only 64 bytes."""
    return _REGION_URI + quote(name, safe="")


def region_of(document: x509.Certificate | x509.CertificateSigningRequest) -> str | None:
    """The one region that a certificate names: by `region_uri`, or else as its common name."""
    try:
        others = document.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uris = others.get_values_for_type(x509.UniformResourceIdentifier)
    except x509.ExtensionNotFound:
        uris = []
    except (ValueError, x509.DuplicateExtension, x509.UnsupportedGeneralNameType):
        return None
    names = [unquote(uri[len(_REGION_URI) :]) for uri in uris if uri.startswith(_REGION_URI)] or [
        str(each.value) for each in document.subject.get_attributes_for_oid(x509.OID_COMMON_NAME)
    ]
    return names[0] if len(names) == 1 else None


class Admission:
    """Which CAs vouch for which region. TLS alone would let any of them vouch for any."""

    def __init__(self, authorities: Mapping[str, Certificates]) -> None:
        self._regions = {name_key(name): (name, own) for name, own in authorities.items()}
        self.authorities = list(dict.fromkeys(ca for own in authorities.values() for ca in own))

    def admitted(self, pem: bytes) -> str:
        """The region that a certificate admits, once it has passed TLS; or InputError."""
        try:
            certificate = x509.load_pem_x509_certificate(pem)
            holder = region_of(certificate)
        except (ValueError, x509.InvalidVersion):
            holder = None
        if holder is None:
            raise InputError("its certificate names no single region")
        if name_key(holder) not in self._regions:
            raise InputError(f"its certificate is for {holder[:80]!a}, no region of this trial")
        name, own = self._regions[name_key(holder)]
        if not any(has_issued(ca, certificate) for ca in own):
            raise InputError(f"its certificate for region {name[:80]} is not from that region's CA")
        return name


def has_issued(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    """Whether it has signed that very certificate."""
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def read_identity(folder: Path, chain: Certificates = (), source: str = "") -> Identity:
    """The key and the certificate in a party's folder, which must fit and be valid now.

    A `chain` from another `source` takes the place of the folder's.
    """
    if not os.path.isdir(folder):  # noqa: PTH112 never raises
        files = KEY_FILE if chain else f"{KEY_FILE}, {CERTIFICATE_FILE} and {AUTHORITY_FILE}"
        raise InputError(
            f"--keys {folder} is not a folder. Name the one with {files}; see tieflow certify."
        )
    key = _read_key(folder / KEY_FILE)
    if not chain:
        source = str(folder / CERTIFICATE_FILE)
        chain = certificates_in(read_text(folder / CERTIFICATE_FILE), source)
    if not is_usable(key.public_key()):
        raise InputError(
            f"{folder / KEY_FILE} holds a kind of key that gRPC cannot use. Make one on P-256 or "
            "P-384, or an RSA key, and get a certificate for it."
        )
    _check_signers(chain[1:], source)
    if _public_key(chain[0]) != key.public_key():
        raise InputError(
            f"{source} was made for another key than {folder / KEY_FILE}. Use the one that was "
            "made for this key's request."
        )
    _check_dates(chain[0], source)
    return Identity(key, chain)


def read_authority(path: Path) -> Certificates:
    """One CA: its root certificate, and any intermediate ones."""
    return authority_in(read_text(path), str(path))


def authority_in(text: str, path: str) -> Certificates:
    """The same, from a file's text."""
    certificates = certificates_in(text, path)
    roots = [each for each in certificates if each.subject == each.issuer]
    if len({root.subject for root in roots}) > 1:
        raise InputError(
            f"{path} holds several CAs, and each could then vouch for any party. Keep one. The "
            "coordinator takes an operator's own CA with --region-ca."
        )
    if not roots:
        raise InputError(f"{path} lacks a CA's root certificate. Add it, or name another file.")
    _check_signers(certificates, path)
    _check_dates(max(roots, key=lambda root: root.not_valid_after_utc), path)
    return certificates


def read_pem(path: Path) -> bytes:
    """A PEM file, also after a mail program or an editor has saved it."""
    return _tidied(read_text(path))


def _tidied(text: str) -> bytes:
    return "\n".join(filter(None, map(str.strip, text.splitlines()))).encode()


def certificates_pem(certificates: Certificates) -> bytes:
    """Certificates as gRPC and files hold them."""
    return b"".join(each.public_bytes(Encoding.PEM) for each in certificates)


def key_pem(key: PrivateKeyTypes) -> bytes:
    """A private key as gRPC and files hold it."""
    return key.private_bytes(
        Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _read_key(path: Path) -> PrivateKeyTypes:
    try:
        return serialization.load_pem_private_key(read_pem(path), password=None)
    except TypeError:
        raise InputError(
            f"{path} is locked with a passphrase. Unlock a copy with openssl pkey, in a folder "
            "that only you can read."
        ) from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path} is not a private key in PEM form. Check the file.") from None


def certificates_in(text: str, path: str) -> Certificates:
    """Those in a text in PEM form."""
    try:
        return x509.load_pem_x509_certificates(_tidied(text))
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path} is not a certificate in PEM form. Copy it again.") from None


def is_usable(key: object, *, signer: bool = False) -> bool:
    """Whether gRPC's TLS takes a public key: that of a party, or that of a CA."""
    if isinstance(key, ec.EllipticCurvePublicKey):
        return isinstance(key.curve, _SIGNERS_CURVES if signer else _CURVES)
    return isinstance(key, rsa.RSAPublicKey) or (signer and isinstance(key, Ed25519PublicKey))


def _check_signers(certificates: Certificates, path: str) -> None:
    for certificate in certificates:
        if not is_usable(_public_key(certificate), signer=True):
            raise InputError(
                f"{path}: the CA {certificate.subject.rfc4514_string()} has a kind of key that "
                "gRPC cannot use. Take a CA whose key is RSA, Ed25519, P-256, P-384 or P-521."
            )


def _public_key(certificate: x509.Certificate) -> object:
    try:
        return certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        return None


def _check_dates(certificate: x509.Certificate, path: str) -> None:
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if datetime.now(UTC) > last:
        raise InputError(f"{path} expired on {last:%Y-%m-%d at %H:%M} UTC. Get a new certificate.")
    if datetime.now(UTC) < first:
        raise InputError(
            f"{path} is not valid until {first:%Y-%m-%d at %H:%M} UTC. Check this machine's clock."
        )
