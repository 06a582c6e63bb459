"""Starts MPI where a launcher started this process, and notices a launcher of the wrong kind."""

import os
import time
import warnings
from typing import TYPE_CHECKING

from common.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: What launchers tell a process: its rank and, where they say, the number of ranks.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("PMI_ID", "MPI_LOCALNRANKS"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
    ("PALS_RANKID", "PALS_LOCAL_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_GRACE_SECONDS = 3


def launched_as() -> tuple[int, int | None] | None:
    """This process's rank and the number of ranks, by its launcher's word. None without one."""
    for rank_name, size_name in _LAUNCHERS:
        rank, size = os.environ.get(rank_name, ""), os.environ.get(size_name, "")
        # A batch script has a SLURM_PROCID too, but only the tasks of `srun` are in a step.
        if rank.isdecimal() and (size.isdecimal() or rank_name != "SLURM_PROCID"):
            return int(rank), int(size) if size.isdecimal() else None
    return None


def launched_world() -> "Intracomm | None":
    """The communicator of all ranks, or None for a process that runs alone."""
    launched = launched_as()
    if launched is None or launched[1] == 1:
        return None
    rank, size = launched
    try:
        world = _start(size)
        if world.size > 1:
            return world
        if size is None and rank == 0:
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
