"""A first reading of CGMES: its nodes, its boundary, and all equipment that has a terminal."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from agents.formats.powsybl.archives import Member
from agents.formats.powsybl.survey import VOLTAGE_DEPENDENT, Survey, XmlReader
from common.errors import InputError
from common.wording import listed, words

#: The properties that a power flow depends on, after the class's name and its point.
_NUMBERS = words(
    "r x g b bch gch r21 x21 p q v angle ratedU ratedS nominalVoltage targetValue step lowStep "
    "highStep neutralStep normalStep neutralU stepVoltageIncrement voltageStepIncrement xMin xMax "
    "stepPhaseShiftIncrement windingConnectionAngle ratio sections bPerSection gPerSection minQ "
    "maxQ minOperatingP maxOperatingP xvalue y1value y2value value qPercent targetPpcc targetQpcc "
    "targetUpcc capacitiveRating inductiveRating regulationTarget referencePriority"
)
_FLAGS = words("connected open inService enabled controlEnabled regulationStatus")
_KEPT = words(
    "name connected inService open ConductingEquipment TopologicalNode ConnectivityNode profile "
    "LoadResponse exponentModel pVoltageExponent qVoltageExponent pConstantCurrent "
    "qConstantCurrent pConstantImpedance qConstantImpedance"
)
#: Part of a profile's address, and the letters by which pypowsybl knows it in a file's name.
_PROFILES = {
    "EquipmentBoundary": "EQ_BD",
    "TopologyBoundary": "TP_BD",
    "Equipment": "EQ",
    "SteadyStateHypothesis": "SSH",
    "Topology": "TP",
    "StateVariables": "SV",
}
#: Per class: the properties of which pypowsybl reads all, or else none.
_TOGETHER = {
    "SynchronousMachine": words("q referencePriority operatingMode controlEnabled"),
    "RegulatingControl": words("enabled targetValue targetValueUnitMultiplier discrete"),
    **dict.fromkeys(("EnergyConsumer", "ConformLoad", "NonConformLoad"), words("p q")),
}
#: These change no power flow by themselves.
_PASSIVE = ("BusbarSection", "Junction", "Connector")


@dataclass(slots=True)
class _Thing:
    """What all files say of one id."""

    kind: str = ""
    file: Member | None = None  #: that defines it
    line: int = 0
    values: dict[str, str] = field(default_factory=dict)

    def words(self, fallback: str) -> str:
        name = self.values.get("name", fallback)
        return f"{self.kind} {name}" + (
            f" ({self.file.name}, line {self.line})" if self.file else ""
        )


def _id(reference: str) -> str:
    return reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")


def _read(member: Member, things: dict[str, _Thing], seen: dict[str, Member]) -> bool:
    """Add a file's things. False if it is one that has been read, as a boundary set may be."""
    reader, depth, thing, model_id, profiles = XmlReader(member), 0, _Thing(), "", list[str]()
    kept = _KEPT.union(*_TOGETHER.values())

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, thing, model_id
        depth += 1
        if depth == 1 and name != "RDF":
            raise reader.error("this is neither CGMES nor XIIDM. Remove the file, or name another.")
        if depth == 2:
            if name == "DifferenceModel":
                raise reader.error("tieflow reads no difference model. Export the whole profile.")
            own = _id(attributes.get("rdf:ID") or attributes.get("rdf:about", ""))
            thing, model_id = things[own], own if name == "FullModel" else model_id
            if "rdf:ID" in attributes or not thing.kind or member.profile.endswith("BD"):
                thing.kind, thing.file, thing.line = name, member, reader.line
        elif "rdf:resource" in attributes and (key := name.rpartition(".")[2]) in kept:
            thing.values[key] = _id(attributes["rdf:resource"])

    def end(name: str, text: str) -> None:
        nonlocal depth
        depth, key = depth - 1, name.rpartition(".")[2]
        if key in _NUMBERS and not (key == "value" and "Limit" not in name):
            reader.require_number(name, text)
        elif key in _FLAGS and text.strip().lower() not in ("true", "false", "0", "1"):
            raise reader.error(f"{name} is {text.strip()[:40]!r}. It must be true or false.")
        if key == "profile":
            profiles.append(text)
            member.profile = next(
                (code for part, code in _PROFILES.items() if part in "".join(profiles)), ""
            )
        elif key in kept and text.strip():
            thing.values[key] = text.strip()

    reader.read(start, end)
    first = seen.setdefault(f"{model_id or member.place} {member.profile}", member)
    return first is member or first.data != member.data


def survey_cgmes(
    source: str, members: Sequence[Member], boundary: Sequence[Member]
) -> tuple[Survey, list[Member]]:
    """With the files that a power flow needs. Raises InputError."""
    things: dict[str, _Thing] = defaultdict(_Thing)
    seen: dict[str, Member] = {}
    used = [each for each in (*members, *boundary) if _read(each, things, seen) and each.profile]
    profiles = {each.profile for each in members}
    if missing := [each for each in ("EQ", "SSH") if each not in profiles]:
        raise InputError(
            f"{source} has no {' and no '.join(missing)} profile, which a power flow needs. Name a "
            "zip or a folder with all of the model's files."
        )
    survey = Survey({} if "TP" in profiles else None)
    _find_nodes(survey, dict(things))
    _find_equipment(survey, dict(things), has_boundary="EQ_BD" in {each.profile for each in used})
    for own, thing in things.items():
        lacking = _TOGETHER.get(thing.kind, frozenset()) - thing.values.keys()
        if lacking and "false" not in (thing.values.get(each) for each in ("inService", "enabled")):
            text = f"pypowsybl ignores the SSH settings of what lacks {listed(sorted(lacking))}"
            survey.remarks.append((text, thing.words(own), own))
    return survey, used


def _is_boundary(thing: _Thing | None) -> bool:
    return bool(thing and thing.file and thing.file.profile.endswith("BD"))


def _find_nodes(survey: Survey, things: dict[str, _Thing]) -> None:
    """In version 2.4 the boundary set has TopologicalNodes. In 3.0 each operator has its own."""
    marked = {
        each.values.get("ConnectivityNode")
        for each in things.values()
        if each.kind == "BoundaryPoint"
    }
    for own, thing in things.items():
        name = thing.values.get("name", "")
        if thing.kind == "TopologicalNode" and _is_boundary(thing):
            survey.boundary[own] = own, name
        elif thing.kind == "ConnectivityNode" and (_is_boundary(thing) or own in marked):
            node = thing.values.get("TopologicalNode", own)
            shared = node if _is_boundary(things.get(node)) else own
            survey.boundary[own] = survey.boundary[node] = shared, name
    if survey.nodes is not None:
        for own, thing in things.items():
            if thing.kind == "TopologicalNode" and own not in survey.boundary:
                survey.nodes[own] = thing.values.get("name", "")


def _find_equipment(survey: Survey, things: dict[str, _Thing], *, has_boundary: bool) -> None:
    nodes_of: dict[str, set[str]] = defaultdict(set)
    for own, terminal in things.items():
        if terminal.kind != "Terminal" or "ConductingEquipment" not in terminal.values:
            continue
        values, owner = terminal.values, terminal.values["ConductingEquipment"]
        point = values.get("ConnectivityNode", "")
        node = things.get(point, terminal).values.get(
            "TopologicalNode", values.get("TopologicalNode", point)
        )
        if lacking := [each for each in (point, node) if each and each not in things]:
            assert terminal.file is not None
            advice = (
                "Use the boundary set that the model was made with."
                if has_boundary
                else 'Give the boundary set: --boundary FILE, or boundary = "FILE" in a study.'
            )
            raise InputError(
                f"{terminal.file.place}, line {terminal.line}: the terminal is at node "
                f"{lacking[0]}, which no file defines. {advice}"
            )
        if values.get("connected", "true").lower() in ("true", "1"):
            survey.terminals[own] = node
            nodes_of[owner].add(node)
        elif node in survey.boundary and things.get(owner, _Thing()).kind != "EquivalentInjection":
            survey.disconnected.add(owner)
    for own, nodes in nodes_of.items():
        thing = things.get(own, _Thing("equipment"))
        is_idle = "open" in thing.values and (len(nodes) == 1 or thing.values["open"] == "true")
        if not (is_idle or thing.kind in _PASSIVE or thing.values.get("inService") == "false"):
            stands_in = thing.kind == "EquivalentInjection" and nodes <= survey.boundary.keys()
            if not stands_in:
                survey.equipment[own] = thing.words(own)
        elif not is_idle and thing.kind not in _PASSIVE:  # public models are solved with it in
            text = "equipment that is connected stays in, though its inService is false"
            survey.remarks.append((text, thing.words(own), own))
        if _depends_on_voltage(things.get(thing.values.get("LoadResponse", ""), _Thing()).values):
            survey.remarks.append((VOLTAGE_DEPENDENT, thing.words(own), own))


def _depends_on_voltage(response: dict[str, str]) -> bool:
    by_exponent = response.get("exponentModel") == "true"
    endings = ("VoltageExponent",) if by_exponent else ("ConstantCurrent", "ConstantImpedance")
    return any(value.strip("0.") for key, value in response.items() if key.endswith(endings))
