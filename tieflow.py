"""Distributed AC power flow: `tieflow.solve` and `tieflow.Solver`. It is `launch` by our name."""

from launch import (
    InputError,
    NotConvergedError,
    PeerLostError,
    Result,
    Solver,
    TieflowError,
    solve,
)

__all__ = [
    "InputError",
    "NotConvergedError",
    "PeerLostError",
    "Result",
    "Solver",
    "TieflowError",
    "solve",
]
