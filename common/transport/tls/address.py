"""HOST:PORT, as a user types it."""

import ipaddress
import re
from typing import NamedTuple

from common.errors import InputError

_FORM = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[\w.-]{1,253})):(?P<port>\d{1,5})", re.ASCII)
_LAST_PORT = 65535


class Address(NamedTuple):
    """A TCP address."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str, flag: str, *, any_port: bool = False) -> Address:
    """With `any_port`, port 0 stands for whichever is free."""
    found = _FORM.fullmatch(text.strip())
    if not found or (found["ipv6"] and not _is_ipv6(found["ipv6"])):
        raise InputError(
            f"{flag} {text!r} is not HOST:PORT. Write it like hub.example.org:7400, "
            "127.0.0.1:7400 or [::1]:7400."
        )
    port = int(found["port"])
    if port > _LAST_PORT or not (port or any_port):
        raise InputError(f"{flag} {text!r}: the port must be from 1 to {_LAST_PORT}.")
    return Address(found["ipv6"] or found["host"], port)


def _is_ipv6(text: str) -> bool:
    try:
        ipaddress.IPv6Address(text)
    except ValueError:
        return False
    return True
