"""Settings for a process that is ours alone. The Python API leaves its caller's as it is."""

import ctypes
import gc
import mmap
import os
import sys

_MEGABYTE = 2**20
_HEAP = 256 * _MEGABYTE  # of address space; a page costs nothing until it is used
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3  # from glibc's malloc.h


def before_imports() -> None:
    """Call this before NumPy is imported."""
    # One rank, one core: BLAS threads would only fight the other ranks.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    gc.disable()  # imports make many objects and no garbage


def after_imports() -> None:
    """Spare the solve the garbage collector's walks through modules, and most page faults."""
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    _use_huge_pages()


def _use_huge_pages() -> None:
    """Have glibc keep freed memory, and ask Linux for huge pages for the next stretch of heap.

    A solve touches most of its memory only a few times, so first touches of small pages would
    take a fifth of its time.
    """
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    if libc is None or not hasattr(libc, "gnu_get_libc_version"):
        return
    libc.sbrk.restype = libc.malloc.restype = ctypes.c_void_p
    start = libc.sbrk(0) // mmap.PAGESIZE * mmap.PAGESIZE
    libc.mallopt(_M_MMAP_THRESHOLD, 32 * _MEGABYTE)
    libc.mallopt(_M_TRIM_THRESHOLD, 2 * _HEAP)
    libc.mallopt(_M_TOP_PAD, _HEAP)
    libc.free(ctypes.c_void_p(libc.malloc(16 * _MEGABYTE)))  # makes the heap grow by the pad
    libc.mallopt(_M_TOP_PAD, 2 * _MEGABYTE)
    libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(libc.sbrk(0) - start), mmap.MADV_HUGEPAGE)
