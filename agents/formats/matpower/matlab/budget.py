"""The limits on what running one file may cost, in proportion to its size."""

from pathlib import Path

from agents.formats.matpower.matlab.errors import SAVE_PLAIN, ScriptError
from common.limits import ARRAY_ELEMENTS_PER_BYTE, MAX_ARRAY_ELEMENTS, MAX_WORK, WORK_PER_BYTE

#: What one operation of the interpreter counts as, in array elements.
OPERATION_COST = 300
#: What one element of a cell array or one field counts as.
CELL_COST = 30


class Budget:
    """Counts work before it is done."""

    def __init__(self) -> None:
        self._largest_array = MAX_ARRAY_ELEMENTS
        self._work_left: float = MAX_WORK
        self._files: set[Path] = set()

    def allow_for(self, file: Path, file_bytes: int) -> None:
        """Add the share of a file. Reading the same file again costs its share instead."""
        if file in self._files:
            self._work_left -= WORK_PER_BYTE * file_bytes
            return
        self._files.add(file)
        self._largest_array += ARRAY_ELEMENTS_PER_BYTE * file_bytes
        self._work_left += WORK_PER_BYTE * file_bytes

    def spend(self, work: float) -> None:
        """Count `work`, in array elements."""
        self._work_left -= work
        if self._work_left < 0:
            raise ScriptError(
                f"the file computes too much for its size; a loop may be endless. {SAVE_PLAIN}"
            )

    def allocate(self, rows: float, columns: float, cost: float = 1) -> None:
        """Count a new array, with `cost` for each element."""
        if not max(rows, 1) * max(columns, 1) <= self._largest_array:
            raise ScriptError(
                f"an array of {rows:.15g} by {columns:.15g} elements is over the limit of "
                f"{self._largest_array:,} for this file. Check the sizes and indices."
            )
        self.spend(rows * columns * cost)
