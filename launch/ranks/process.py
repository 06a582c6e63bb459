"""Settings for a process that is ours alone. The Python API leaves its caller's as it is."""

import ctypes
import gc
import os
import sys

_MEGABYTE = 2**20
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3  # from glibc's malloc.h
_ours = False


def is_ours() -> bool:
    """Whether the command line runs this process, and not a caller of the Python API."""
    return _ours


def before_imports() -> None:
    """Call this before NumPy is imported."""
    global _ours
    _ours = True
    # One rank, one core: BLAS threads would only fight the other ranks.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    gc.disable()  # imports make many objects and no garbage


def after_imports() -> None:
    """Spare the solve the garbage collector's walks through modules, and some page faults."""
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Have glibc reuse what one iteration frees, rather than return it and fault it in again.

    Huge pages are no help: where a virtual machine has handed them back to its host, one costs as
    much as a whole iteration.
    """
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    if libc is not None and hasattr(libc, "gnu_get_libc_version"):
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * _MEGABYTE)
        libc.mallopt(_M_TRIM_THRESHOLD, 64 * _MEGABYTE)
        libc.mallopt(_M_TOP_PAD, 4 * _MEGABYTE)
