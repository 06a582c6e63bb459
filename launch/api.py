"""`solve` and `Solver`."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from common.errors import InputError
from common.transport.mpi.channel import Channel
from launch.grids import GridChoice, RegionsChoice
from launch.grids.exports import ScheduleChoice
from launch.job import DEFAULT_TIMEOUT, Job, is_timeout
from launch.output.result import Result
from launch.ranks.meeting import meet
from launch.solving.hosting import host_agents
from launch.solving.power_flow import PowerFlow

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Solver:
    """A grid that is kept between solves, with its agents, patterns and factors.

    It takes what `solve` takes. With a communicator, all its ranks make each call, with the same
    arguments. Close it, or use it in a `with` statement.
    """

    _repeated = True

    def __init__(
        self,
        grid: GridChoice,
        *,
        comm: "Intracomm | None" = None,
        regions: RegionsChoice | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        timeout: float = DEFAULT_TIMEOUT,
        deviation: bool = False,
        schedule: ScheduleChoice | None = None,
        reference: str | int | None = None,
        boundary: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        def job() -> Job:
            folder = None if out is None else Path(out)
            return Job(
                grid,
                regions,
                options,
                folder,
                overwrite,
                timeout,
                deviation,
                schedule=schedule,
                reference=reference,
                boundary=boundary,
            )

        with ExitStack() as stack:
            if comm is not None and comm.size > 1:
                # Our messages must never meet the caller's. `job` refuses a bad time-out.
                comm = Channel(
                    comm, timeout if is_timeout(timeout) else DEFAULT_TIMEOUT
                ).duplicate()
                stack.callback(comm.Free)
            self._role = stack.enter_context(meet(job, comm, host_agents))
            self._flow: PowerFlow | None = PowerFlow(self._role, repeated=self._repeated)
            self._stack = stack.pop_all()

    def update(self, **values: Any) -> None:
        """Change loads, outputs or statuses, until a later call changes them again.

        The keywords are the columns of a profile and of an outage table, and `status`:

            update(load_factor=1.02)                        # on the case's loads; also per region
            update(bus=[7, 8], pd_mw=[250, 500])            # also qd_mvar, pg_mw and the factors
            update(generator=3, pg_mw=600)                  # or gen_factor
            update(region="north", export_mw=80)            # with balance="interchange"
            update(branch=12)                               # out of service; also tie, generator
            update(branch=12, status=1)                     # back in

        A call that raises InputError changes nothing.
        """
        self._open().update(values)

    def reset(self) -> None:
        """Undo all updates."""
        self._open().update(None)

    def solve(self) -> Result:
        """Solve, from the last solution if there is one. Earlier results stay as they are.

        After a NotConvergedError, or an InputError for an island, the solver can still be used.
        """
        result = self._open().solve()
        if self._role.everyone is None:
            return result
        return Result(self._role.from_rank_0(result.summary), result.regions)

    def close(self) -> None:
        """Let go of the grid, and of the communicator."""
        self._flow = None
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> PowerFlow:
        if self._flow is None:
            raise InputError("This Solver is closed. Make a new one.")
        return self._flow


class _SolverForOnce(Solver):
    _repeated = False


def solve(
    grid: GridChoice,
    *,
    comm: "Intracomm | None" = None,
    regions: RegionsChoice | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
    deviation: bool = False,
    schedule: ScheduleChoice | None = None,
    reference: str | int | None = None,
    boundary: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Result:
    """Solve a power flow, and print nothing.

    `grid` is what the command line's GRID takes, a pandapower net, or a PYPOWER-style dict. The
    other arguments and the `options` are the command line's, with underscores: `q_limits=True`.
    `schedule` may also be a dict of MW by region's name.

    Without `comm`, all runs in this process. With an mpi4py communicator, all its ranks must make
    the call; a case file or dict is then read on rank 0 alone.

    Raises InputError, NotConvergedError or PeerLostError, on every rank. After a PeerLostError,
    abort the communicator.
    """
    options |= {"out": out, "overwrite": overwrite, "timeout": timeout, "deviation": deviation}
    options |= {"reference": reference, "boundary": boundary}
    with _SolverForOnce(grid, comm=comm, regions=regions, schedule=schedule, **options) as solver:
        result = solver.solve()
        return Result(result.summary, result.regions)
