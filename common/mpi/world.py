"""Starts MPI where a launcher started this process, and notices a launcher of the wrong kind."""

import os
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
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        error = InputError(
            "This was started as several ranks, but mpi4py finds no MPI library. Load your site's "
            'MPI, or install one with pip install ".[mpich]".'
        )
    else:
        if MPI.COMM_WORLD.size > 1:
            return MPI.COMM_WORLD
        if size is None and rank == 0:
            return None
        library = MPI.get_vendor()[0]
        error = InputError(
            f"The launcher started {size or 'several'} ranks, but each finds itself alone: the "
            f"launcher does not belong to the MPI library that mpi4py loaded ({library}). Use that "
            "library's own mpirun, or the right --mpi option of srun; see docs/clusters.md."
        )
    error.relayed = rank != 0 and size is not None
    raise error
