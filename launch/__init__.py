"""Distributed AC power flow. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from common.errors import InputError, NotConvergedError, PeerLostError, TieflowError

if TYPE_CHECKING:
    from launch.api import Solver, solve
    from launch.output.result import Result

__all__ = [
    "InputError",
    "NotConvergedError",
    "PeerLostError",
    "Result",
    "Solver",
    "TieflowError",
    "solve",
]

# These bring NumPy with them, and the command line must set its threads first.
_HOMES = {"solve": "launch.api", "Solver": "launch.api", "Result": "launch.output.result"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'launch' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
