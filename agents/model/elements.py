"""A grid's elements: a table for each kind, with an array for each column. None is ever changed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from common.arrays import Complexes, Flags, Floats, Indices, Numbers


class BusType(IntEnum):
    """What is known at a bus. Without a generator in service, a PV or reference bus acts as PQ."""

    PQ = 1
    PV = 2
    REFERENCE = 3
    ISOLATED = 4


#: In `Generators.regulated_bus`: the unit holds its own bus's voltage, with no other bus's help.
NO_BUS = -1
NO_ANGLE_LIMITS_DEG = (-360.0, 360.0)
Texts: TypeAlias = NDArray[np.object_]
_NO_TEXT = np.array("", dtype=object)


@dataclass(frozen=True)
class Elements:
    """What every kind has."""

    source_id: NDArray[Any]  #: the element's name in the user's file: a number or a text
    line: Numbers | None = field(default=None, kw_only=True)  #: in that file, where it has lines
    #: Further columns of that file, which only its own format reads and writes.
    rest: Floats | None = field(default=None, kw_only=True)

    #: The columns that are None where no element has a use for them, and what stands for that.
    UNUSED: ClassVar[dict[str, Any]] = {}

    def __len__(self) -> int:
        return len(self.source_id)

    def column(self, name: str) -> NDArray[Any]:
        """With a value for each element, also where it is unused."""
        values: NDArray[Any] | None = getattr(self, name)
        return np.repeat([self.UNUSED[name]], len(self), axis=0) if values is None else values

    def take(self, rows: Numbers | Indices | Flags) -> Self:
        """Some of the elements."""
        columns = {name: each[rows] for name, each in vars(self).items() if each is not None}
        return type(self)(**columns)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The elements of several tables, one after another. They are no longer in one file."""
        given = {name for part in parts for name, each in vars(part).items() if each is not None}
        columns = {
            name: np.concatenate([part.column(name) for part in parts])
            for name in given - {"line", "rest"}
        }
        rests = [np.empty((len(part), 0)) if part.rest is None else part.rest for part in parts]
        return cls(**columns, rest=stacked(rests))


def stacked(tables: Sequence[Floats]) -> Floats:
    """The rows of several matrices in one. Zeros fill up the narrower ones."""
    if len({table.shape[1:] for table in tables}) == 1:
        return np.concatenate(tables)
    width = max(table.shape[1] for table in tables)
    return np.concatenate([np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in tables])


@dataclass(frozen=True)
class Buses(Elements):
    """All other elements refer to a bus by its `number`."""

    number: Numbers
    name: Texts  #: empty where there is none
    type: NDArray[np.int8]  #: a `BusType`
    area: Floats
    zone: Floats
    base_kv: Floats
    vm: Floats  #: the stored voltage
    va_deg: Floats
    vm_min: Floats
    vm_max: Floats  #: 0 means no limit
    #: The bus that stands for this one in the equations, as no impedance lies between them.
    joined_to: Numbers | None = None
    added: Flags | None = None  #: the file has no such bus: a star point, or a branch's open end
    x_node: Texts | None = None  #: the name of the boundary node that it is
    country: Texts | None = None  #: or its operator. It takes the place of the area's number

    UNUSED: ClassVar[dict[str, Any]] = {
        "joined_to": NO_BUS,
        "added": False,
        "x_node": _NO_TEXT,
        "country": _NO_TEXT,
    }

    @property
    def live(self) -> Flags:
        """Which buses are in service. Whatever stands at another one takes no part."""
        live: Flags = self.type != BusType.ISOLATED.value
        return live

    @property
    def counted(self) -> Flags:
        """Those in service that the user knows of."""
        return self.live if self.added is None else self.live & ~self.added


@dataclass(frozen=True)
class Loads(Elements):
    """What each draws at 1 p.u. One that is out of service draws nothing, and so does a shunt."""

    bus: Numbers
    p_mw: Floats
    q_mvar: Floats
    #: (loads, 2, 2): of P and of Q, the fractions that are constant current and constant
    #: admittance. The rest is constant power.
    voltage_parts: Floats | None = None
    name: Texts | None = None

    UNUSED: ClassVar[dict[str, Any]] = {"voltage_parts": np.zeros((2, 2)), "name": _NO_TEXT}

    def drawn_mva(self, vm: Floats) -> Complexes:
        """At a voltage for each."""
        current, admittance = self.column("voltage_parts").transpose(2, 1, 0)
        factors = 1 + current * (vm - 1) + admittance * (vm * vm - 1)
        drawn: Complexes = self.p_mw * factors[0] + 1j * self.q_mvar * factors[1]
        return drawn


@dataclass(frozen=True)
class Shunts(Elements):
    """Constant admittance, as the MW that it draws and the MVAr that it gives at 1 p.u."""

    bus: Numbers
    g_mw: Floats
    b_mvar: Floats
    name: Texts | None = None

    UNUSED: ClassVar[dict[str, Any]] = {"name": _NO_TEXT}


@dataclass(frozen=True)
class Generators(Elements):
    """At a PQ bus, one is a fixed injection. At any other, the last one online sets the voltage."""

    bus: Numbers
    status: Floats
    p_mw: Floats
    q_mvar: Floats
    vm: Floats  #: the set point
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    base_mva: Floats
    #: The bus whose voltage it holds at `vm`, together with all other units that name this bus.
    regulated_bus: Numbers | None = None
    q_key: Floats | None = None  #: those units' reactive outputs are in proportion to this
    #: The sum of the keys on its bus stays the same when a unit there goes out.
    key_of_plant: Flags | None = None
    #: For an end of a DC link: the MW that flow away from it, at the middle of the link. What
    #: leaves the grid at an X-node is such an end too.
    dc_export_mw: Floats | None = None
    fixed_q: Flags | None = None  #: it keeps `q_mvar`, also beside units that hold a voltage
    #: Its reactive limits are those at 1 p.u., and go with this power of its bus's voltage.
    q_limit_exponent: Floats | None = None
    fixed_p: Flags | None = None  #: its file keeps it out of balancing
    name: Texts | None = None

    UNUSED: ClassVar[dict[str, Any]] = {
        "regulated_bus": NO_BUS,
        "q_key": np.nan,
        "key_of_plant": False,
        "dc_export_mw": np.nan,
        "fixed_q": False,
        "q_limit_exponent": 0.0,
        "fixed_p": False,
        "name": _NO_TEXT,
    }

    @property
    def online(self) -> Flags:
        """Which are switched on."""
        return self.status > 0

    def q_limits(self, vm: Floats, rows: Numbers | slice = slice(None)) -> tuple[Floats, Floats]:
        """The least and the greatest MVAr of these units, at a voltage for each."""
        scale = 1 if self.q_limit_exponent is None else np.abs(vm) ** self.q_limit_exponent[rows]
        return self.q_min[rows] * scale, self.q_max[rows] * scale

    @property
    def is_converter(self) -> Flags:
        """Which are ends of DC links. Their active power is the link's, and nothing changes it."""
        found: Flags = ~np.isnan(self.column("dc_export_mw"))
        return found


@dataclass(frozen=True)
class Branches(Elements):
    """Lines and transformers, in per unit. Of a pair, the first is the from end, with the tap."""

    bus: Numbers  #: (branches, 2)
    status: Floats
    parameters: Floats  #: (branches, 5): r, x, the charging b, ratio and angle, as for a tie
    end_shunts: Complexes  #: (branches, 2): admittances at its buses, which go out with it
    ratings_mva: Floats  #: (branches, 3): long-term, short-term and emergency; 0 means no limit
    angle_limits_deg: Floats  #: (branches, 2)
    name: Texts | None = None
    at_x_node: Flags | None = None  #: (branches, 2): of a tie, the end where interchange counts

    UNUSED: ClassVar[dict[str, Any]] = {"name": _NO_TEXT, "at_x_node": np.zeros(2, dtype=bool)}

    @property
    def is_jumper(self) -> Flags:
        """Which have no impedance, such as switches. A closed one joins its buses."""
        found: Flags = (self.parameters[:, 0] == 0) & (self.parameters[:, 1] == 0)
        return found

    @property
    def closed(self) -> Flags:
        """Which are switched on."""
        closed: Flags = self.status != 0
        return closed

    @property
    def rate_mva(self) -> Floats:
        """The rating that a loading refers to."""
        return self.ratings_mva[:, 0]

    def rebased(self, ratio: float) -> "Branches":
        """On a base power that is `ratio` times the present one."""
        parameters = self.parameters.copy()
        parameters[:, :2] *= ratio
        parameters[:, 2] /= ratio
        return replace(self, parameters=parameters, end_shunts=self.end_shunts / ratio)


#: The `Remarks.text` of the controls that tieflow does not run.
HELD_AS_STORED = "automatic tap changers, phase shifters and switched shunts stay as stored"


@dataclass(frozen=True)
class Remarks(Elements):
    """Where the model departs from its file. The `source_id` names the thing, and its line."""

    text: Texts  #: a clause that is the same for all of one kind, and that a list may follow
    bus: Numbers  #: whose region is told, or `NO_BUS`

    @classmethod
    def of(cls, rows: Iterable[tuple[str, str, int]] = ()) -> "Remarks":
        """From a text, a thing and a bus each."""
        text, thing, bus = np.array(list(rows), dtype=object).reshape(-1, 3).T
        return cls(thing, text, bus.astype(np.int64))
