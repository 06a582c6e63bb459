"""An agent's part in finding islands without a reference bus, which nobody can see alone."""

import numpy as np

from agents.equations.schedule import Schedule
from agents.model import BusType
from agents.model.labels import bus_label
from common.arrays import Flags, Indices, Numbers
from common.errors import NO_SLACK, InputError
from common.protocol.messages import Layout
from common.wording import listed


class Groups:
    """The pieces into which a region's lines, or the chosen ones, join its nodes."""

    def __init__(self, schedule: Schedule, lines: Flags | None = None) -> None:
        self._schedule = schedule
        self.network = network = schedule.network
        self._label = label = network.groups(lines)
        reached = np.zeros(len(label), dtype=bool)
        # An isolated bus needs no reference, nor does an extra node, so they count as one.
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

    def same_as(self, other: "Groups") -> bool:
        """Whether the coordinator would see no difference."""
        return not ((self.group != other.group).any() or (self.anchored != other.anchored).any())

    def layout(self) -> Layout:
        """With all that islands are found by, but no start values and no pattern."""
        network, none = self.network, np.empty(0, dtype=np.int32)
        idle = np.zeros(len(self._label), dtype=bool)
        idle[self._label[self._idle_references()]] = True
        return Layout(
            boundary_buses=network.boundary_buses,
            copy_regions=network.copy_regions,
            copy_buses=network.copy_buses,
            shared=network.shared_keys,
            group=self.group,
            anchored=self.anchored,
            idle_reference=idle[self._label[network.contacts]],
            live=bool(network.live.any()),
            scheduled=False,
            voltages=np.zeros((len(network.contacts), 2)),
            indptr=none,
            indices=none,
            nodes=none,
        )

    def refuse_stranded(self) -> None:
        """Raise if some bus reaches neither a reference bus nor a tie."""
        if len(self.stranded):
            raise self.refusal(int(self.stranded[0]))

    def _idle_references(self) -> Numbers:
        """The rows of the buses of type 3 that have no generator in service."""
        types = self._schedule.types
        marked = (self.network.bus_types == BusType.REFERENCE.value).nonzero()[0]
        idle: Numbers = marked[types[marked] != BusType.REFERENCE.value]
        return idle

    def refusal(self, node: int, beyond: str = "") -> InputError:
        """The message for the island around a node. `beyond` says where else it lies."""
        network, model = self.network, self.network.region.model
        rows = (self._label[: network.core] == self._label[node]).nonzero()[0]
        numbers = [bus_label(model, row) for row in rows]
        row = int(rows[0])
        advice = "Connect it, make one of its generator buses type 3, or mark its buses type 4."
        if beyond:
            advice = f"{advice} {NO_SLACK}"
        if len(idle := np.intersect1d(rows, self._idle_references())):
            row = int(idle[0])
            advice = (
                f"Bus {bus_label(model, row)} is of type 3, but needs a generator in service. "
                "Give it one, or make a bus that has one type 3."
            )
        return InputError(
            f"{model.place(model.buses, row)}: the island of bus{'es' * (len(rows) > 1)} "
            f"{listed(numbers)} in region {network.region.name}{beyond} has no reference bus. "
            f"{advice}"
        )
