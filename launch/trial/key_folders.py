"""The folders of keys that `certify` writes, one per party."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from common.errors import InputError
from common.files.boundary_file import read_boundary
from common.files.names import check_region_names, name_key
from common.files.storage import refuse_existing, region_path
from common.transport.tls.credentials import (
    AUTHORITY_FILE,
    CERTIFICATE_FILE,
    KEY_FILE,
    certificates_pem,
    key_pem,
    read_authority,
    read_identity,
    region_of,
)
from launch.trial.certificates import (
    REQUEST_FILE,
    Authority,
    fingerprint,
    new_key,
    read_request,
    signing_request,
    write_pem,
)


@dataclass
class Plan:
    """Files to write, and what to tell the user then."""

    files: dict[Path, bytes] = field(default_factory=dict)
    advice: list[str] = field(default_factory=list)

    def carry_out(self, *, overwrite: bool) -> None:
        """Write nothing unless all may be written."""
        for path in self.files:
            refuse_existing(path, overwrite)
        for path, content in self.files.items():
            write_pem(path, content)


def request(name: str, folder: Path) -> Plan:
    """An operator's key and its signing request."""
    check_region_names([name], "NAME")
    key = new_key()
    return Plan(
        {folder / KEY_FILE: key_pem(key), folder / REQUEST_FILE: signing_request(name, key)},
        [
            f"Keep {folder / KEY_FILE} to yourself, and send {folder / REQUEST_FILE} to the "
            "coordinator.",
            f"Put the {CERTIFICATE_FILE} and {AUTHORITY_FILE} that come back into {folder}.",
            f"The key of region {name} is {fingerprint(key.public_key())}.",
        ],
    )


def issue(boundary: Path, requests: Sequence[Path] | None, days: int, out: Path) -> Plan:
    """A new CA's certificates: for the requests or, with None, for new keys of all regions."""
    names = read_boundary(boundary).names
    authority, plan = Authority(timedelta(days=days)), Plan()

    def add(folder: Path, certificate: Any, key: Any = None) -> None:
        plan.files[folder / CERTIFICATE_FILE] = certificates_pem([certificate])
        plan.files[folder / AUTHORITY_FILE] = certificates_pem([authority.certificate])
        if key is not None:
            plan.files[folder / KEY_FILE] = key_pem(key)

    key = new_key()
    add(out / "coordinator", authority.for_coordinator(key.public_key()), key)
    plan.advice += [
        f"The trial's CA is {fingerprint(authority.certificate.public_key())}, and is valid until "
        f"{authority.expires:%Y-%m-%d}. Its key was not stored.",
        f"{out / 'coordinator'} is for the coordinator alone.",
    ]
    own_keys = {name: new_key() for name in names} if requests is None else {}
    public_keys = _requested_keys(requests or (), names, boundary)
    public_keys |= {name: key.public_key() for name, key in own_keys.items()}
    for name in names:
        if name in public_keys:
            folder = region_path(out, name).with_suffix("")
            add(folder, authority.for_region(name, public_keys[name]), own_keys.get(name))
            plan.advice.append(
                f"{folder} is for region {name}, whose key is {fingerprint(public_keys[name])}."
            )
        else:
            plan.advice.append(
                f"Region {name} sent no request. It needs {out / 'coordinator' / AUTHORITY_FILE} "
                "and a CA of its own, which the coordinator takes with --region-ca."
            )
    return plan


def describe(folder: Path) -> str:
    """The holder, the key and the CA of a party's folder, which is checked as a run would."""
    own = read_identity(folder).chain[0]
    return "\n".join(
        [
            f"The certificate is for {region_of(own)}, until {own.not_valid_after_utc:%Y-%m-%d}.",
            f"Its key is {fingerprint(own.public_key())}.",
            *(
                f"It trusts the CA {fingerprint(each.public_key())}."
                for each in read_authority(folder / AUTHORITY_FILE)
            ),
        ]
    )


def _requested_keys(paths: Sequence[Path], names: Sequence[str], boundary: Path) -> dict[str, Any]:
    known = {name_key(name): name for name in names}
    keys: dict[str, Any] = {}
    for path in paths:
        asked, key = read_request(path)
        name = known.get(name_key(asked))
        if name is None:
            raise InputError(
                f"{path} asks for region {asked[:80]!r}, which {boundary} lacks. Its regions are "
                f"{', '.join(names)}."
            )
        if name in keys:
            raise InputError(
                f"{path} is a second request for region {name}. Ask its operator which is right."
            )
        keys[name] = key
    return keys
