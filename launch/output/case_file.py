"""Write a merged case so that MATPOWER can load it."""

from pathlib import Path

from agents.formats.matpower import case_of, write_case
from agents.formats.matpower.added_fields import CONVERTERS, own_fields
from agents.formats.matpower.conversion import with_flows
from agents.model import GridModel
from common.arrays import Floats
from common.errors import printable
from common.files.storage import atomic_path
from common.wording import counted, listed
from launch.grids.joining import renumbered
from launch.output.plain_case import as_plain_case


def is_case_file(path: Path) -> bool:
    """Whether the suffix is that of a MATPOWER case."""
    return path.suffix.lower() in (".m", ".mat")


def save_case(model: GridModel, path: Path, flows: Floats | None = None) -> str:
    """Write the case atomically, and say what was written."""
    report = (
        f"Wrote {path}: {counted(len(model.buses), 'bus', 'es')}, "
        f"{counted(len(model.generators), 'generator')}, "
        f"{counted(len(model.branches), 'branch', 'es')}."
    )
    model, changes = as_plain_case(model)
    if model.buses.number.min() == 0:
        model = renumbered(model, model.buses.number + 1)
        report += " Every bus number is raised by 1, because MATPOWER has no bus 0."
    if unread := own_fields(model).keys() - {CONVERTERS}:
        report += f" MATPOWER does not read {listed(sorted(unread))}, so its answer will differ."
    case = case_of(model) if flows is None else with_flows(case_of(model), flows)
    with atomic_path(path, suffix=path.suffix) as temporary:
        write_case(case, temporary, name=path.stem)
    if changes:
        report += (
            " A case cannot hold all of this grid:"
            + ";".join(f"\n  {each}" for each in changes)
            + "."
        )
    return printable(report)
