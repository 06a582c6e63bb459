"""The outages in a PSS/E contingency file (.con). Any other statement is refused by its line."""

import re
from collections.abc import Iterator

from agents.model.lookup import BRANCH, BUS, GENERATOR, LOAD, SHUNT, AtBus, Between, Key, TakenOut
from common.errors import InputError

_NAME = r"""(?:'[^']*'|"[^"]*"|[^\s'"]+)"""
_WORDS = re.compile(r"""'[^']*'|"[^"]*"|/.*|[^\s'"/,]+|['"]""")
_VERB = "(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_BRANCH = re.compile(
    rf"{_VERB} (?:BRANCH|LINE|TRANSFORMER) FROM BUS ({_NAME}) TO BUS ({_NAME})"
    rf"(?: TO BUS ({_NAME}))?(?: (?:CIRCUIT|CKT) ({_NAME}))?",
    re.I,
)
_AT_BUS = re.compile(
    rf"{_VERB} (MACHINE|UNIT|LOAD|SHUNT|SWSHUNT)(?: ({_NAME}))? (?:FROM|AT) BUS ({_NAME})", re.I
)
_BUS = re.compile(rf"{_VERB} BUS ({_NAME})", re.I)
_KINDS = {"MACHINE": GENERATOR, "UNIT": GENERATOR, "LOAD": LOAD, "SHUNT": SHUNT, "SWSHUNT": SHUNT}


def read_contingencies(source: str, text: str) -> Iterator[TakenOut]:
    """Each statement of each CONTINGENCY."""
    labels: dict[str, int] = {}
    label, count = "", 0
    for number, line in enumerate(text.split("\n"), 1):
        place = f"{source}, line {number}"
        words = [each for each in _WORDS.findall(line) if each[0] != "/"]
        keyword = words[0].upper() if words else "COM"
        if keyword in ("COM", "ECHO") or keyword.startswith(("@!", "!")):
            continue
        if keyword in ("CONTINGENCY", "END") and label and (keyword != "END" or not count):
            cause = "takes nothing out. Remove it" if keyword == "END" else "has no END. Add one"
            raise InputError(f"{source}, line {labels[label]}: contingency {label[:60]!r} {cause}.")
        if keyword == "END":
            label = ""
        elif keyword == "CONTINGENCY":
            label, count = " ".join(map(_bare, words[1:])), 0
            if not label:
                raise InputError(f"{place}: the contingency has no label. Give it one.")
            if (first := labels.setdefault(label, number)) != number:
                raise InputError(f"{place}: line {first} has this label too. Rename one.")
        elif label and (taken := _statement(" ".join(words))):
            count += 1
            yield TakenOut(label, place, *taken)
        else:
            raise InputError(
                f"{place}: {line.strip()[:80]!r} is not read. A batch takes the statements of a "
                "CONTINGENCY that take out a branch, a machine, a load, a shunt or a bus. For "
                "every single branch or machine, give --outages all or --outages generators."
            )
    if label:
        raise InputError(
            f"{source}, line {labels[label]}: the file ends within contingency {label[:60]!r}. "
            "Copy it again, or add END."
        )
    if not labels:
        raise InputError(f"{source} has no CONTINGENCY. Add one.")


def _bare(word: str) -> str:
    return word.strip("'\"").strip()


def _bus(word: str) -> int | str:
    return int(word) if word.isascii() and word.isdecimal() and len(word) < 16 else _bare(word)


def _statement(text: str) -> tuple[str, Key] | None:
    if found := _BRANCH.fullmatch(text):
        *buses, circuit = found.groups()
        return BRANCH, Between(tuple(_bus(each) for each in buses if each), _bare(circuit or "1"))
    if found := _AT_BUS.fullmatch(text):
        return _KINDS[found[1].upper()], AtBus(_bus(found[3]), _bare(found[2] or ""))
    return (BUS, _bus(found[1])) if (found := _BUS.fullmatch(text)) else None
