"""What every function of the library gets, besides its arguments."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from agents.formats.matpower.matlab.budget import Budget
from agents.formats.matpower.matlab.errors import ScriptError, unsupported
from agents.formats.matpower.matlab.values import Array, Value, as_number

Outputs: TypeAlias = "Value | tuple[Value, ...]"
#: Functions by name. Each takes a `Call`, and then its MATLAB arguments.
Functions: TypeAlias = "dict[str, Callable[..., Outputs]]"


class Call(NamedTuple):
    """One call of a function."""

    name: str
    outputs: int
    budget: Budget

    def unsupported(self) -> ScriptError:
        """The refusal of a form of the function that is outside the subset."""
        return unsupported(f"{self.name} with these arguments")

    def whole(self, value: Value) -> int:
        """An argument that counts something. As in MATLAB, a negative count is 0."""
        if isinstance(value, str) or not as_number(value).is_integer():
            raise self.unsupported()
        return max(int(as_number(value)), 0)

    def axis(self, array: Array, dimension: "Value | None") -> int:
        """The axis to work along: the one given, or else the first that is not of size 1."""
        if dimension is None:
            return int(len(array) == 1)
        if self.whole(dimension) not in (1, 2):
            raise self.unsupported()
        return self.whole(dimension) - 1
