"""How the ranks of a job form groups, each a coordinator with its agents."""

from itertools import pairwise

from common.errors import InputError


def form_groups(ranks: int, regions: int, wanted: int | None, *, whole: bool) -> list[range]:
    """Each group's ranks, of which the first coordinates. A group of one does all by itself.

    Groups of one are the fastest. They are the default, unless the regions came apart (the grid
    is not `whole`) and there are ranks enough to keep each in a process of its own.
    """
    if wanted is not None and wanted > ranks:
        raise InputError(
            f"--groups {wanted} needs a rank for each group, and the job has {ranks}. "
            f"Start it with mpirun -n {wanted}, or ask for fewer."
        )
    count = wanted or (ranks if whole or ranks <= regions else ranks // (regions + 1))
    return [range(*ends) for ends in pairwise(ranks * each // count for each in range(count + 1))]
