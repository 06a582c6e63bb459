"""What a first reading of a file finds, and a careful way to read XML for it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

from agents.formats.powsybl.archives import Member
from common.errors import InputError

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
VOLTAGE_DEPENDENT = "loads with a voltage dependence draw constant power"


@dataclass
class Survey:
    """All is by the ids that pypowsybl has too. A format fills in what it has."""

    #: The file's buses with their names. Where it is None, they are pypowsybl's.
    nodes: dict[str, str] | None = None
    lines: dict[str, int] = field(default_factory=dict)  #: where a single file defines each thing
    remarks: list[tuple[str, str, str]] = field(default_factory=list)  #: a text, a thing and an id
    #: CGMES: the node of each terminal that is connected, and each piece of equipment in words.
    terminals: dict[str, str] = field(default_factory=dict)
    equipment: dict[str, str] = field(default_factory=dict)
    #: CGMES: from any id of a boundary node to the id that all operators have for it, and its name.
    boundary: dict[str, tuple[str, str]] = field(default_factory=dict)
    #: CGMES: what is open at a boundary node, which pypowsybl misses in version 3.0.
    disconnected: set[str] = field(default_factory=set)
    countries: dict[str, str] = field(default_factory=dict)  #: UCTE: of each node but X-nodes
    #: UCTE: the codes that pypowsybl gets for an X-node, one per further line, and the file's code.
    aliases: dict[str, str] = field(default_factory=dict)
    #: UCTE gives an X-node's injection once, however many lines end there.
    injects_once: bool = False


class XmlReader:
    """Calls `start` and `end` with names that have no prefix. `end` gets the element's text."""

    def __init__(self, member: Member) -> None:
        self._member, self._parser, self._text = member, expat.ParserCreate(), list[str]()

    @property
    def line(self) -> int:
        """Of what is being read."""
        return self._parser.CurrentLineNumber

    def error(self, text: str) -> InputError:
        """For a fault there."""
        return InputError(f"{self._member.place}, line {self.line}: {text}")

    def require_number(self, name: str, text: str) -> None:
        """pypowsybl would take a default for a mistyped one, or not say where it is."""
        if not NUMBER.fullmatch(text.strip()) and text.strip() not in (
            "NaN",
            "Infinity",
            "-Infinity",
        ):
            raise self.error(f"{name} is {text.strip()[:40]!r}, which is not a number. Correct it.")

    def read(
        self, start: Callable[[str, dict[str, str]], None], end: Callable[[str, str], None]
    ) -> None:
        """Raises InputError unless the file is well formed and refers to nothing outside itself."""
        parser, text = self._parser, self._text

        def opened(name: str, attributes: dict[str, str]) -> None:
            text.clear()
            start(name.rpartition(":")[2], attributes)

        def refuse_doctype(*_: object) -> None:
            raise self.error(
                "a DOCTYPE can load other files, and no grid model needs one. Remove it."
            )

        parser.buffer_text = True
        parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = refuse_doctype, text.append
        parser.StartElementHandler = opened
        parser.EndElementHandler = lambda name: end(name.rpartition(":")[2], "".join(text))
        try:
            parser.Parse(self._member.data, True)
        except (expat.ExpatError, LookupError, ValueError) as error:
            cause = str(error).partition(":")[0]
            if cause in ("no element found", "unclosed token"):
                raise self.error("the file ends too early. Copy it again.") from None
            raise self.error(f"this is not well-formed XML ({cause}). Correct it.") from None
