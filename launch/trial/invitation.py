"""The one file that an operator gets from the coordinator. It holds nothing secret."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cryptography import x509

from common.errors import InputError
from common.files.csv_reader import Table
from common.files.fingerprint import read_fingerprint
from common.files.names import check_region_names
from common.files.text import read_text
from common.files.toml_file import read_toml
from common.protocol.boundary import Boundary
from common.transport.tls import credentials
from common.transport.tls.address import Address, parse_address
from common.transport.tls.credentials import Certificates
from common.transport.tls.signatures import hash_of, trial_fingerprint
from launch.grids.ties import TIE_COLUMNS, TieTable, ties_of

INVITATION_VERSION = 1
_COLUMNS = (*TIE_COLUMNS, "status", "rate_a")
_KINDS: dict[str, Any] = {
    "format_version": int,
    "region": str,
    "fingerprint": str,
    "address": str,
    "base_mva": int | float,
    "ties": list,
    "certificate": str,
    "ca": str,
    "keys": dict,
}
_ADVICE = "Ask the coordinator for the invitation again, as an attachment."


@dataclass(frozen=True)
class Invitation:
    """As it was read and checked: the fingerprint is that of its CA and of all regions' keys."""

    path: Path
    region: str
    regions: tuple[str, ...]
    fingerprint: str
    address: Address | None
    ties: TieTable  #: the region's own
    certificate: Certificates
    authority: Certificates


def invitation_text(
    region: str,
    boundary: Boundary,
    certificate: x509.Certificate,
    authority: x509.Certificate,
    keys: Mapping[str, str],
    address: Address | None,
) -> str:
    """`keys` has the `hash_of` each region's."""
    ties, lines = boundary.seen_from(region), []
    for tie in range(len(ties)):
        ends = zip(ties.region[tie].tolist(), ties.bus[tie].tolist(), strict=True)
        row = [part for end, bus in ends for part in (ties.names[end], bus)]
        row += [*ties.parameters[tie].tolist(), int(ties.closed[tie]), float(ties.rate_mva[tie])]
        lines.append(f"  {_value(row)},")
    return "\n".join(
        [
            "# An invitation to a tieflow trial. Give it to your agent after --invitation.",
            "# First check with the other operators that all have this fingerprint, and that",
            "# the regions under [keys] are those that you expect.",
            f"format_version = {INVITATION_VERSION}",
            f"region = {_value(region)}",
            f"fingerprint = {_value(trial_fingerprint([authority], keys))}",
            *[f"address = {_value(str(address))}"] * (address is not None),
            f"base_mva = {_value(ties.base_mva)}",
            f"# {', '.join(_COLUMNS)}",
            "ties = [",
            *lines,
            "]",
            *(
                f'{key} = """\n{credentials.certificates_pem([each]).decode()}"""'
                for key, each in (("certificate", certificate), ("ca", authority))
            ),
            "[keys]",
            *(f"{_value(name)} = {_value(key)}" for name, key in keys.items()),
            "",
        ]
    )


def _value(value: object) -> str:
    """Without control codes, which no region's name has, JSON's values are TOML's."""
    return json.dumps(value, ensure_ascii=False)


def read_invitation(path: Path) -> Invitation:
    """Raises InputError unless its parts fit together."""
    entries = _entries(path)
    region, keys = entries["region"], entries["keys"]
    check_region_names(list(keys), str(path))
    certificate = credentials.certificates_in(entries["certificate"], f"{path}: its certificate")
    authority = credentials.authority_in(entries["ca"], f"{path}: its CA")
    fingerprint = read_fingerprint(entries["fingerprint"], str(path))
    own = certificate[0]
    if not (
        all(isinstance(each, str) for each in keys.values())
        and credentials.region_of(own) == region
        and any(credentials.has_issued(ca, own) for ca in authority)
        and keys.get(region) == hash_of(own.public_key())
        and trial_fingerprint(authority, keys) == fingerprint
    ):
        raise InputError(
            f"{path}: its region, certificate, keys and fingerprint do not fit together, so it has "
            f"been changed. {_ADVICE}"
        )
    address = (
        parse_address(entries["address"], f"{path}: address") if "address" in entries else None
    )
    ties = ties_of(_tie_table(path, entries["ties"]), list(keys), float(entries["base_mva"]))
    return Invitation(path, region, tuple(keys), fingerprint, address, ties, certificate, authority)


def _entries(path: Path) -> dict[str, Any]:
    entries = read_toml(path, lambda _: _ADVICE)
    if type(version := entries.get("format_version")) is not int or "fingerprint" not in entries:
        raise InputError(f"{path} is not an invitation. Name the file that tieflow invite wrote.")
    if version > INVITATION_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this tieflow reads up to version "
            f"{INVITATION_VERSION}. Upgrade tieflow."
        )
    if unknown := entries.keys() - _KINDS.keys():
        raise InputError(
            f"{path} has the unknown key {min(unknown)[:80]!r}. Remove it: an operator's own "
            "choices are flags of tieflow agent."
        )
    for key, kind in _KINDS.items():
        if not isinstance(entries.get(key, "" if key == "address" else None), kind):
            raise InputError(f"{path}: {key} is missing, or of the wrong kind. {_ADVICE}")
    if not 0 < entries["base_mva"] < math.inf:
        raise InputError(f"{path}: base_mva must be a positive number. {_ADVICE}")
    return entries


def _tie_table(path: Path, rows: list[Any]) -> Table:
    if not all(isinstance(row, list) and len(row) == len(_COLUMNS) for row in rows):
        raise InputError(f"{path}: each of its ties must have {', '.join(_COLUMNS)}. {_ADVICE}")
    text = read_text(path).split("\n")
    lines = [number for number, line in enumerate(text, 1) if re.match(r"\s*\[\s*[\"']", line)]
    if len(lines) != len(rows):  # an editor has laid them out anew
        lines = [next((k for k, line in enumerate(text, 1) if "ties" in line), 1)] * len(rows)
    cells = {name: [str(row[at]) for row in rows] for at, name in enumerate(_COLUMNS)}
    return Table(str(path), ",", cells, lines, [], [])
