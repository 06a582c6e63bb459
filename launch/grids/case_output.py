"""Write a merged case so that MATPOWER can load it."""

from pathlib import Path

from agents.case import Bus, Case
from agents.formats import write_case
from common.errors import printable
from common.storage import atomic_path
from common.wording import counted
from launch.grids.numbering import renumbered


def is_case_file(path: Path) -> bool:
    """Whether the suffix is that of a MATPOWER case."""
    return path.suffix.lower() in (".m", ".mat")


def save_case(case: Case, path: Path) -> str:
    """Write the case atomically, and say what was written."""
    report = (
        f"Wrote {path}: {counted(len(case.bus), 'bus', 'es')}, "
        f"{counted(len(case.gen), 'generator')}, {counted(len(case.branch), 'branch', 'es')}."
    )
    if case.bus[:, Bus.ID].min() == 0:
        case = renumbered(case, case.bus[:, Bus.ID] + 1)
        report += " Every bus number is raised by 1, because MATPOWER has no bus 0."
    with atomic_path(path, suffix=path.suffix) as temporary:
        write_case(case, temporary, name=path.stem)
    return printable(report)
