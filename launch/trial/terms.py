"""On what terms a party takes part."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from launch.job import Job

if TYPE_CHECKING:  # it needs the extra
    from launch.trial.invitation import Invitation


@dataclass(frozen=True)
class Terms:
    """What one party was asked to do, and with which keys."""

    job: Job
    keys: Path
    wait: float  #: seconds for the other side to turn up
    #: An operator's: what all parties' keys must come to, and what the coordinator has sent it.
    fingerprint: str | None = None
    invitation: "Invitation | None" = None
