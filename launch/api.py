"""`launch.solve`."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from common.codec import message
from common.mpi.channel import Channel
from launch.grids import GridChoice, RegionsChoice
from launch.job import DEFAULT_TIMEOUT, Job, Observer, Result, is_timeout
from launch.ranks import run_job

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@message(23)
class _Summary(NamedTuple):
    json: str


def solve(
    grid: GridChoice,
    *,
    comm: "Intracomm | None" = None,
    regions: RegionsChoice | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
    deviation: bool = False,
    **options: Any,
) -> Result:
    """Solve a power flow, and print nothing.

    `grid` is what the command line's GRID takes, or a PYPOWER-style dict. The other arguments and
    the `options` are the command line's, with underscores: `q_limits=True`, `local_step="newton"`.

    Without `comm`, all runs in this process. With an mpi4py communicator, all its ranks must make
    the call; a case file or dict is then read on rank 0 alone.

    Raises InputError, NotConvergedError or PeerLostError, on every rank. After a PeerLostError,
    abort the communicator.
    """

    def job() -> Job:
        folder = None if out is None else Path(out)
        return Job(grid, regions, options, folder, overwrite, timeout, deviation)

    if comm is None or comm.size == 1:
        return run_job(job, None, Observer())
    # Our messages must never meet the caller's. `job` refuses a bad time-out, and tells all ranks.
    private = Channel(comm, timeout if is_timeout(timeout) else DEFAULT_TIMEOUT).duplicate()
    try:
        result = run_job(job, private, Observer())
        return Result(_shared(result.summary, Channel(private, timeout)), result.regions)
    finally:
        private.Free()


def _shared(summary: dict[str, Any], channel: Channel) -> dict[str, Any]:
    """Rank 0's summary, on every rank."""
    if channel.comm.rank != 0:
        (received,), _ = channel.receive([0])[0]
        return dict(json.loads(received[0]))
    for rank in range(1, channel.comm.size):
        channel.send(rank, [_Summary(json.dumps(summary))])
    channel.flush()
    return summary
