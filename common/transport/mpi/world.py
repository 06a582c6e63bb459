"""Starts MPI where a launcher started this process, and notices a launcher of the wrong kind."""

import os
import time
import warnings
from typing import TYPE_CHECKING, NamedTuple

from common.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: What launchers tell a process: its rank, the number of ranks, and the number on its own host.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", ""),
    ("PMI_RANK", "PMI_SIZE", ""),
    ("PMI_ID", "", "MPI_LOCALNRANKS"),
    ("PALS_RANKID", "", "PALS_LOCAL_SIZE"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS", ""),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", ""),
)
#: One of these shows that an mpirun has started the process, and not srun.
_MPIRUN_MARKS = ("OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID", "PALS_RANKID")
#: Set to 1, it has a process pay no heed to its launcher.
ALONE = "TIEFLOW_ALONE"
_GRACE_SECONDS = 3


class Launch(NamedTuple):
    """A launcher's word to one of its processes."""

    rank: int
    size: int | None  #: of the whole job, if the launcher says
    several: bool  #: it is certain that there are other ranks


def launched_as() -> Launch | None:
    """This process's place in its job. None without a launcher."""
    if os.environ.get(ALONE, "") not in ("", "0") or _typed_in_a_slurm_shell():
        return None
    for names in _LAUNCHERS:
        rank, size, on_host = map(_number, names)
        # A batch script has a SLURM_PROCID too, but only the tasks of `srun` are in a step.
        if rank is not None and (size is not None or names[0] != "SLURM_PROCID"):
            return Launch(rank, size, max(rank + 1, size or 1, on_host or 1) > 1)
    return None


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _typed_in_a_slurm_shell() -> bool:
    """In `srun -n 2 --pty bash`, the shell is task 0, and the other tasks have ended.

    Its commands inherit its variables. But each gets a process group of its own, which a task and
    a script's commands do not.
    """
    return (
        "SLURM_PTY_PORT" in os.environ
        and _number("SLURM_PROCID") == 0
        and _number("SLURM_TASK_PID") != os.getpgrp()
        and not any(mark in os.environ for mark in _MPIRUN_MARKS)
    )


def launched_world() -> "Intracomm | None":
    """The communicator of all ranks, or None for a process that runs alone."""
    launched = launched_as()
    if launched is None or launched.size == 1:
        return None
    rank, size, several = launched
    try:
        world = _start(size)
        if world.size > 1:
            return world
        if not several:
            return None
        raise _mismatch(size, "each finds itself alone")
    except InputError as error:
        error.relayed = rank != 0 and size is not None
        if error.relayed:  # at the first exit, some launchers kill rank 0 before it has said why
            time.sleep(_GRACE_SECONDS)
        raise


def _start(size: int | None) -> "Intracomm":
    """Load the library, and start it unless it would abort the process."""
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        raise InputError(
            "This was started as several ranks, but mpi4py finds no MPI library. Load your site's "
            'MPI, or install one with pip install ".[mpich]".'
        ) from None
    if not MPI.Is_initialized():
        if _lacks_pmix(MPI.Get_library_version()):
            raise _mismatch(size, "they cannot speak its protocol, PMIx")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # we say so once, not on each rank
            MPI.Init_thread()
    return MPI.COMM_WORLD


def _lacks_pmix(library: str) -> bool:
    """Whether the launcher offers PMIx alone, to an MPICH that by its own account has none."""
    only_pmix = "PMIX_RANK" in os.environ and not {"PMI_RANK", "PMI_ID"} & set(os.environ)
    return only_pmix and "MPICH configure:" in library and "pmix" not in library.lower()


def _mismatch(size: int | None, symptom: str) -> InputError:
    from mpi4py import MPI

    return InputError(
        f"The launcher started {size or 'several'} ranks, but {symptom}: the launcher does not "
        f"belong to the MPI library that mpi4py loaded ({MPI.get_vendor()[0]}). Use that "
        "library's own mpirun, or the right --mpi option of srun; see docs/clusters.md."
    )
