"""On what terms a party takes part."""

from dataclasses import dataclass
from pathlib import Path

from launch.job import Job


@dataclass(frozen=True)
class Terms:
    """What one party was asked to do, and with which keys."""

    job: Job
    keys: Path
    wait: float  #: seconds for the other side to turn up
