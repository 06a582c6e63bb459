"""The folders of keys that `certify` and `invite` write, one per party."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from common.errors import InputError
from common.files.boundary_file import read_boundary, write_boundary
from common.files.names import check_region_names, file_name, name_key
from common.files.storage import refuse_existing, region_path
from common.protocol.boundary import Boundary
from common.transport.tls.address import Address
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
from common.transport.tls.signatures import hash_of, trial_fingerprint
from common.wording import counted, listed
from launch.grids.folder import BOUNDARY_FILE
from launch.grids.ties import with_regions
from launch.trial.certificates import (
    REQUEST_FILE,
    Authority,
    fingerprint,
    new_key,
    read_request,
    signing_request,
    write_pem,
)
from launch.trial.invitation import invitation_text

#: Its file, the region that it asks for, and its key.
_Request = tuple[Path, str, Any]


@dataclass
class Plan:
    """Files to write, and what to tell the user then."""

    files: dict[Path, bytes | Boundary] = field(default_factory=dict)
    advice: list[str] = field(default_factory=list)

    def add_keys(self, folder: Path, authority: Authority, certificate: Any, key: Any) -> None:
        """A party's folder, with its key unless that is None."""
        self.files[folder / CERTIFICATE_FILE] = certificates_pem([certificate])
        self.files[folder / AUTHORITY_FILE] = certificates_pem([authority.certificate])
        if key is not None:
            self.files[folder / KEY_FILE] = key_pem(key)

    def carry_out(self, *, overwrite: bool) -> None:
        """Write nothing unless all may be written."""
        for path in self.files:
            refuse_existing(path, overwrite)
        for path, content in self.files.items():
            if isinstance(content, Boundary):
                write_boundary(content, path)
            else:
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
            f"You get an invitation back, or a {CERTIFICATE_FILE} and a {AUTHORITY_FILE} to put "
            f"into {folder}.",
            f"The key of region {name} is {fingerprint(key.public_key())}. That hash is no secret, "
            "and your line under [keys] in an invitation begins with it.",
        ],
    )


def invite(
    ties: Boundary,
    requests: Sequence[Path],
    address: Address | None,
    lifetime: timedelta,
    out: Path,
) -> Plan:
    """The coordinator's folder. Each request makes a region, whether or not a tie names it."""
    if os.path.lexists(out / REQUEST_FILE):
        raise InputError(f"{out} holds an operator's key. Choose another --out.")
    found = _read_requests(requests)
    asked = {name_key(name): name for _, name, _ in found}
    boundary = with_regions(ties, list(asked.values()), "The requests")
    keys = _requested_keys(found, boundary.names, out)
    if lacking := [name for name in ties.names if name not in keys]:
        others = [
            f"{path} is for {name!r}"
            for path, name, _ in found
            if name_key(name) not in map(name_key, ties.names)
        ]
        raise InputError(
            f"No request is for {listed(lacking)}, which the tie table names"
            f"{f', and {listed(others)}' if others else ''}. Ask for one with the table's spelling."
        )
    hashes = {name: hash_of(keys[name]) for name in boundary.names}
    authority, plan = Authority(lifetime), Plan({out / BOUNDARY_FILE: boundary})
    key = new_key()
    plan.add_keys(out, authority, authority.for_coordinator(key.public_key()), key)
    for name in boundary.names:
        path, certificate = (
            out / "invitations" / f"{file_name(name)}.toml",
            authority.for_region(name, keys[name]),
        )
        text = invitation_text(name, boundary, certificate, authority.certificate, hashes, address)
        plan.files[path] = text.encode()
        joined = counted(int(boundary.touching(name).sum()), "tie")
        plan.advice.append(
            f"Send {path} to region {name}, which "
            + (f"has {joined}." if name in ties.names else "meets the others at X-nodes.")
        )
    plan.advice += [
        f"The trial's fingerprint is {trial_fingerprint([authority.certificate], hashes)}. The "
        "operators compare it among themselves.",
        f"Keep the rest of {out} to yourself. It is valid until {authority.expires:%Y-%m-%d}.",
    ]
    return plan


def issue(boundary: Path, requests: Sequence[Path] | None, lifetime: timedelta, out: Path) -> Plan:
    """A new CA's certificates: for the requests or, with None, for new keys of all regions."""
    names = read_boundary(boundary).names
    authority, plan, key = Authority(lifetime), Plan(), new_key()
    plan.add_keys(out / "coordinator", authority, authority.for_coordinator(key.public_key()), key)
    plan.advice += [
        f"The trial's CA is {fingerprint(authority.certificate.public_key())}, and is valid until "
        f"{authority.expires:%Y-%m-%d}. Its key was not stored.",
        f"{out / 'coordinator'} is for the coordinator alone.",
    ]
    own_keys = {name: new_key() for name in names} if requests is None else {}
    public_keys = _requested_keys(_read_requests(requests or ()), names, boundary)
    public_keys |= {name: key.public_key() for name, key in own_keys.items()}
    for name in names:
        if name in public_keys:
            folder = region_path(out, name).with_suffix("")
            certificate = authority.for_region(name, public_keys[name])
            plan.add_keys(folder, authority, certificate, own_keys.get(name))
            plan.advice.append(
                f"{folder} is for region {name}, whose key is {fingerprint(public_keys[name])}."
            )
        else:
            plan.advice.append(
                f"Region {name} sent no request. It needs {out / 'coordinator' / AUTHORITY_FILE} "
                "and a CA of its own, which the coordinator takes with --region-ca."
            )
    if len(public_keys) == len(names):
        hashes = {name: hash_of(each) for name, each in public_keys.items()}
        plan.advice.append(
            f"The trial's fingerprint is {trial_fingerprint([authority.certificate], hashes)}."
        )
    return plan


def describe(folder: Path) -> str:
    """The holder, the key and the CA of a party's folder, which is checked as a run would."""
    if os.path.lexists(folder / REQUEST_FILE) and not os.path.lexists(folder / CERTIFICATE_FILE):
        name, key = read_request(folder / REQUEST_FILE)
        return f"The request is for {name}. Its key is {fingerprint(key)}. It has no certificate."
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


def _read_requests(paths: Sequence[Path]) -> list[_Request]:
    return [(path, *read_request(path)) for path in paths]


def _requested_keys(
    requests: Sequence[_Request], names: Sequence[str], boundary: Path
) -> dict[str, Any]:
    known = {name_key(name): name for name in names}
    keys: dict[str, Any] = {}
    for path, asked, key in requests:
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
