"""From what a user has typed for an element to its row."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from agents.model.elements import Elements
from common.arrays import Numbers
from common.files.names import name_key

BUS, BRANCH, TIE, GENERATOR, LOAD, SHUNT = "bus", "branch", "tie", "generator", "load", "shunt"


class Between(NamedTuple):
    """A branch by its buses, in either direction. Three are those of a transformer."""

    buses: tuple[int | str, ...]
    circuit: str  #: empty for any

    def __repr__(self) -> str:
        ends = " to bus ".join(map(repr, self.buses))
        return f"from bus {ends}" + f" with circuit {self.circuit}" * bool(self.circuit)


class AtBus(NamedTuple):
    """A generator, a load or a shunt by its bus."""

    bus: int | str
    id: str  #: empty for all there

    def __repr__(self) -> str:
        return f"{self.id} at bus {self.bus!r}".strip()


#: What a user may call an element: one of those, its number, its id or its name.
Key: TypeAlias = int | str | Between | AtBus


class TakenOut(NamedTuple):
    """One element in a file of outages."""

    scenario: str
    place: str  #: in that file
    kind: str
    key: Key
    region: str = ""
    is_open: bool = False  #: the scenario's name may be shared in a trial
    ends: Between | None = None  #: where its row says that a branch lies


def _key(text: Any) -> str:
    """CGMES writes its ids with and without an underscore, and UCTE pads its codes."""
    return " ".join(name_key(str(text)).split()).removeprefix("_")


def _index(texts: Iterable[Any]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, text in enumerate(texts):
        rows[_key(text)].append(row)
    return rows


class NameIndex:
    """A number goes before a source id, and that before a name. `numbers` are per element."""

    def __init__(self, elements: Elements, numbers: Numbers) -> None:
        self._elements, self._numbers = elements, numbers

    @cached_property
    def _by_number(self) -> dict[int, int]:
        return dict(zip(self._numbers.tolist(), range(len(self._numbers)), strict=True))

    @cached_property
    def _by_text(self) -> list[dict[str, list[int]]]:
        names = getattr(self._elements, "name", None)
        return [_index(self._elements.source_id), _index(() if names is None else names)]

    def rows(self, given: int | str) -> list[int]:
        """All that it may mean."""
        key = _key(given) if isinstance(given, str) else ""
        number = (
            given
            if isinstance(given, int)
            else int(key)
            if key.isdecimal() and len(key) < 20
            else -1
        )
        if number in self._by_number:
            return [self._by_number[number]]
        return next((index[key] for index in self._by_text if key in index), []) if key else []
