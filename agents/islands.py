"""An agent's part in finding islands without a reference bus, which nobody can see alone."""

import numpy as np

from agents.case import Bus, BusType
from agents.schedule import Schedule
from common.arrays import Flags, Indices
from common.errors import InputError

_BUSES_NAMED = 8


class Groups:
    """The pieces into which a region's lines, or the chosen ones, join its nodes."""

    def __init__(self, schedule: Schedule, lines: Flags | None = None) -> None:
        self._schedule = schedule
        network = schedule.network
        self._label = label = network.groups(lines)
        reached = np.zeros(len(label), dtype=bool)
        # An isolated bus needs no reference, so it counts as one.
        reached[label[schedule.types >= BusType.REFERENCE.value]] = True
        contact_label = label[network.contacts]
        #: The fields of `Layout`.
        self.anchored: Flags = reached[contact_label]
        first = np.empty(len(label), dtype=np.int32)
        first[contact_label[::-1]] = np.arange(len(contact_label) - 1, -1, -1)
        self.group: Indices = first[contact_label]
        reached[contact_label] = True
        #: The nodes that reach neither a reference bus nor a tie.
        self.stranded = (~reached[label]).nonzero()[0]

    def refusal(self, node: int, beyond: str = "") -> InputError:
        """The message for the island around a node. `beyond` says where else it lies."""
        network = self._schedule.network
        case = network.region.case
        rows = (self._label[: network.core] == self._label[node]).nonzero()[0]
        numbers = [f"{number:.0f}" for number in case.bus[rows[:_BUSES_NAMED], Bus.ID]]
        if len(rows) > _BUSES_NAMED:
            numbers.append(f"{len(rows) - _BUSES_NAMED} more")
        buses = (
            f"buses {', '.join(numbers[:-1])} and {numbers[-1]}"
            if numbers[1:]
            else f"bus {numbers[0]}"
        )
        advice = "Connect it, make one of its generator buses type 3, or mark its buses type 4."
        marked = case.bus[rows[case.bus[rows, Bus.TYPE] == BusType.REFERENCE], Bus.ID]
        if len(marked):
            advice = f"Bus {marked[0]:.0f} is of type 3, but needs a generator in service."
        return InputError(
            f"{case.place('bus', int(rows[0]))}: the island of {buses} in region "
            f"{network.region.name}{beyond} has no reference bus. {advice}"
        )
