"""A first reading of XIIDM, PowSyBl's own format."""

import re

from agents.formats.powsybl.archives import Member
from agents.formats.powsybl.survey import VOLTAGE_DEPENDENT, Survey, XmlReader

_NUMBERS = re.compile(
    r"[rxgbpqv][0-3]?|angle|nominalV|rated[US][0-3]?|target[PQV]|(min|max)[PQ]|rho|alpha|"
    r"(low|high)VoltageLimit|[bg]PerSection|bM(in|ax)|sectionCount|(lowT|t)apPosition|"
    r"permanentLimit|lossFactor|powerFactor|(voltage|activePower|reactivePower)Setpoint"
)


def is_xiidm(member: Member) -> bool:
    """By its name, or by the root of a file that is just called XML."""
    by_root = re.search(rb"<(\w+:)?network[\s>]", member.data[:2000]) is not None
    return by_root or member.name.lower().endswith((".xiidm", ".iidm"))


def survey_xiidm(member: Member) -> Survey:
    """Raises InputError."""
    survey, reader, last_id = Survey(), XmlReader(member), ""

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal last_id
        if "id" in attributes:
            survey.lines.setdefault(last_id := attributes["id"], reader.line)
        if name in ("zipModel", "exponentialModel"):
            survey.remarks.append((VOLTAGE_DEPENDENT, f"{last_id} (line {reader.line})", last_id))
        for key, value in attributes.items():
            if _NUMBERS.fullmatch(key):
                reader.require_number(f"{key} of the {name}", value)

    reader.read(start, lambda *_: None)
    return survey
