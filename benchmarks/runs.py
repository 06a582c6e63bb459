"""What the benchmarks share: their grids, and tieflow run on real ranks as a user would."""

import json
import os
import platform
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

#: How far the voltages of two solvers may lie apart, in p.u.
AGREEMENT = 1e-6

#: Makes three hosts of network namespaces, joined by TCP. It needs root and MPICH.
_THREE_HOSTS = Path(__file__).parents[1] / "tests" / "mpi" / "three-hosts.sh"

#: Runs the command line, and then prints the rank's peak memory in kB.
_WITH_MEMORY = (
    "import resource, sys; from launch.cli import main; code = main(); "
    "sys.stderr.write(f'{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}\\n'); sys.exit(code)"
)


def grids() -> dict[str, tuple[str, str | None]]:
    """By title: GRID and --regions. The paper's system is among the reference data, if at hand."""
    paper = Path(os.environ.get("TIEFLOW_REFERENCE_DATA", "../shared")) / "paper-systems" / "10224"
    found: dict[str, tuple[str, str | None]] = (
        {"paper's 10224": (str(paper.resolve()), None)}
        if paper.is_dir()
        else {"mesh-10224": ("mesh-10224", None)}
    )
    found["case9241pegase"] = "case9241pegase", "zone"
    return found | {
        f"case_ACTIVSg{size}k": (f"case_ACTIVSg{size}k", "area") for size in (10, 25, 70)
    }


def run(
    *words: object, ranks: int | None = None, apart: bool = False
) -> subprocess.CompletedProcess[str]:
    """Run Python with these words, in a fresh process or on ranks, with one BLAS thread each.

    With `apart`, the ranks are dealt to three hosts.
    """
    command = [sys.executable, *map(str, words)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    if apart:
        line = f"$MPIRUN -hosts node1,node2,node3 -n {ranks} {shlex.join(command)}"
        command = ["bash", str(_THREE_HOSTS), line]
    elif ranks is not None:
        command = ["mpirun", "-n", str(ranks), *command]
    job = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    if job.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{job.stderr}")
    return job


def solve(
    ranks: int, grid: object, regions: object = None, *options: object, apart: bool = False
) -> dict[str, Any]:
    """The summary of one solve."""
    split = [] if regions is None else ["--regions", regions]
    return summary_of(ranks, "solve", grid, *split, *options, apart=apart)


def summary_of(ranks: int, *words: object, apart: bool = False) -> dict[str, Any]:
    """The summary of a command, with its `whole_seconds`, and `peak_mb`: each rank's memory."""
    began = perf_counter()
    job = run("-c", _WITH_MEMORY, *words, "--json", ranks=ranks, apart=apart)
    peaks = [int(line) / 1024 for line in job.stderr.splitlines() if line.isdecimal()]
    return dict(json.loads(job.stdout), peak_mb=peaks, whole_seconds=perf_counter() - began)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def hardware() -> str:
    """The processor, and how many cores there are to use."""
    name = platform.processor()
    if Path("/proc/cpuinfo").exists():
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next((line.partition(":")[2] for line in lines if "model name" in line), name)
    return f"{name.strip()}, {os.cpu_count()} cores, Python {platform.python_version()}"
