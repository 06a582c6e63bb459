"""Region names and ties: all that the parties to a power flow agree on beforehand."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from common.arrays import Flags, Floats, Numbers

#: The columns of `Boundary.parameters`, meant as in a MATPOWER branch row.
TIE_PARAMETERS = ("r", "x", "b", "ratio", "angle")


@dataclass(frozen=True)
class Boundary:
    """Named regions and the ties between them, one array row per tie.

    The coordinator holds the boundary of the whole grid, and an agent the part that touches its
    region. Ends come in pairs: column 0 is the from end, where the tap is, and column 1 the to end.
    """

    names: tuple[str, ...]
    base_mva: float  #: base of the ties' per-unit values, and of the whole solve
    region: Numbers  #: (ties, 2) positions in `names`
    bus: Numbers  #: (ties, 2) bus numbers, each in its own region's numbering
    parameters: Floats  #: (ties, 5), see `TIE_PARAMETERS`
    closed: Flags
    rate_mva: Floats  #: 0 means unlimited
    row: Numbers  #: row from 1 in the tie table, or in the branch table of a case that was split

    def __len__(self) -> int:
        return len(self.row)

    @property
    def finite_parameters(self) -> Floats:
        """To send and compare. An open tie may hold NaN or Inf, which become 0."""
        return np.where(np.isfinite(self.parameters), self.parameters, 0.0)

    @property
    def finite_rate_mva(self) -> Floats:
        """To send and compare. Whatever means no limit becomes 0."""
        return np.where((self.rate_mva > 0) & (self.rate_mva < np.inf), self.rate_mva, 0.0)

    @property
    def starts_here(self) -> Flags:
        """Of a region's own ties: which have their from end in it."""
        starts: Flags = self.region[:, 0] == 0
        return starts

    @property
    def near_bus(self) -> Numbers:
        """Of a region's own ties: the end in that region."""
        return np.where(self.starts_here, self.bus[:, 0], self.bus[:, 1])

    def take(self, ties: Numbers) -> "Boundary":
        """With only the ties at these positions."""
        columns = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        taken: dict[str, Any] = {name: each[ties] for name, each in columns.items()}
        return replace(self, **taken)

    def followed_by(self, other: "Boundary") -> "Boundary":
        """With further ties, whose regions are matched by name."""
        names = tuple(dict.fromkeys(self.names + other.names))
        position = np.array([names.index(name) for name in other.names], dtype=np.int64)
        added = vars(replace(other, region=position[other.region]))
        columns: dict[str, Any] = {
            name: np.concatenate([each, added[name]])
            for name, each in vars(self).items()
            if isinstance(each, np.ndarray)
        }
        return replace(self, names=names, **columns)

    def touching(self, name: str) -> Flags:
        """Which ties have an end in the named region."""
        touches: Flags = np.any(self.region == self.names.index(name), axis=1)
        return touches

    def seen_from(self, name: str) -> "Boundary":
        """The ties of one region, with its own name first and then only its neighbours'."""
        own = self.names.index(name)
        ties = np.flatnonzero(self.touching(name))
        kept = [own, *sorted(set(self.region[ties].ravel().tolist()) - {own})]
        position = np.zeros(len(self.names), dtype=np.int64)
        position[kept] = np.arange(len(kept))
        names = tuple(self.names[index] for index in kept)
        return replace(self.take(ties), names=names, region=position[self.region[ties]])

    def describe(self, tie: int) -> str:
        """A tie as messages name it."""
        (from_region, to_region), (from_bus, to_bus) = self.region[tie], self.bus[tie]
        return (
            f"tie from {self.names[from_region]} bus {from_bus} "
            f"to {self.names[to_region]} bus {to_bus}"
        )
