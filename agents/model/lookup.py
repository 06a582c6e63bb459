"""From what a user has typed for an element to its row."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from agents.model.elements import Elements
from common.arrays import Numbers
from common.files.names import name_key


def _key(text: Any) -> str:
    """CGMES writes its ids with and without an underscore, and UCTE pads its codes."""
    return " ".join(name_key(str(text)).split()).removeprefix("_")


def _index(texts: Iterable[Any]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, text in enumerate(texts):
        rows[_key(text)].append(row)
    return rows


class NameIndex:
    """A source id goes before a number, and that before a name. `numbers` are per element."""

    def __init__(self, elements: Elements, numbers: Numbers) -> None:
        self._elements, self._numbers = elements, numbers

    @cached_property
    def _indexes(self) -> list[dict[str, list[int]]]:
        names = getattr(self._elements, "name", None)
        columns = self._elements.source_id, self._numbers, () if names is None else names
        return [_index(column) for column in columns]

    def rows(self, text: str) -> list[int]:
        """All that it may mean."""
        key = _key(text)
        return next((index[key] for index in self._indexes if key and key in index), [])
