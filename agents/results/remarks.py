"""A model's remarks as warnings: one sentence for each kind."""

from collections.abc import Iterable
from typing import NamedTuple

from agents.model import GridModel
from common.wording import listed

#: So many things of one kind are named in a sentence.
_NAMED = 8


class Remark(NamedTuple):
    """All of one kind in one file."""

    source: str
    text: str
    things: list[str]  #: the first few
    total: int


def remarks_of(model: GridModel) -> list[Remark]:
    """In the order in which the kinds came up."""
    remarks = model.remarks
    return _by_kind(
        Remark(model.source, text, [thing], 1)
        for text, thing in dict.fromkeys(zip(remarks.text, remarks.source_id, strict=True))
    )


def _by_kind(remarks: Iterable[Remark]) -> list[Remark]:
    found: dict[tuple[str, str], Remark] = {}
    for each in remarks:
        if earlier := found.get(each[:2]):
            things = [*earlier.things, *each.things][:_NAMED]
            each = each._replace(things=things, total=earlier.total + each.total)
        found[each[:2]] = each
    return list(found.values())


def sentences(remarks: Iterable[Remark]) -> list[str]:
    """The regions of one file have one for each kind together."""
    texts = []
    for source, text, things, total in _by_kind(remarks):
        more = [f"{total - len(things):,} more, which export lists in remarks.csv"] * (
            total > len(things)
        )
        texts.append(f"{source}: {text.removesuffix('.')}: {listed([*things, *more], _NAMED + 1)}.")
    return texts
