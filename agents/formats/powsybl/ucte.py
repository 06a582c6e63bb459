"""A first reading of UCTE-DEF, whose fields stand in fixed columns."""

import json
import re
from collections.abc import Iterator
from typing import Any

from agents.formats.powsybl.survey import NUMBER, Survey
from common.errors import InputError

#: Per block: each number's name and its columns from 0. Those before the bar must be given.
_LAYOUT = {
    "N": "status 22 23, type 24 25 | voltage 26 32, active load 33 40, reactive load 41 48, "
    "active generation 49 56, reactive generation 57 64, least generation 65 72, greatest "
    "generation 73 80, least reactive generation 81 88, greatest reactive generation 89 96",
    "L": "status 20 21, resistance 22 28, reactance 29 35 | susceptance 36 44, current limit 45 51",
    "T": "status 20 21, rated voltage 22 27, rated voltage 28 33, resistance 40 46, reactance "
    "47 53 | rated power 34 39, susceptance 54 62, conductance 63 69, current limit 70 76",
    "R": "| voltage step 20 25, tap count 26 28, tap 29 32, target voltage 33 38, voltage step "
    "39 44, angle 45 50, tap count 51 53, tap 54 57, target power 58 63",
}
#: The codes that a field may have, per block. A line with one of `_COUPLERS` needs no impedance.
_CODES = {
    ("N", "status"): "01",
    ("N", "type"): "0123",
    ("L", "status"): "012789",
    ("T", "status"): "0189",
}
_COUPLERS = ("2", "7")
#: What pypowsybl passes over.
_UNREAD = {
    "TT": "the impedances per tap of the ##TT block are not used",
    "E": "the exchanges of the ##E block are not read; --schedule takes exports",
}
#: pypowsybl's keys for what it changes in a file, where that changes the solution.
_CORRECTIONS = {
    "PvUndefinedVoltage": "nodes that regulate without a set point hold their reactive power",
    "epsilonLineReactance": "reactances below 0.05 ohm are raised to that",
    "epsilonTransformerReactance": "reactances below 0.05 ohm are raised to that",
}


def _fields(block: str) -> list[tuple[str, int, int, bool]]:
    return [
        (name.strip(), int(start), int(stop), needed)
        for needed, part in zip((True, False), _LAYOUT[block].split("|"), strict=True)
        for name, start, stop in re.findall(r"([a-z ]+) (\d+) (\d+)", part)
    ]


def survey_ucte(text: str, source: str) -> tuple[Survey, str]:
    """With the text as pypowsybl is to get it. Raises InputError."""
    nodes: dict[str, str] = {}
    survey, block, country, seen = Survey(nodes, injects_once=True), "", "", set[str]()
    fields, lines = (
        {each: _fields(each) for each in _LAYOUT},
        text.replace("\u00a0", " ").split("\n"),
    )

    def error(cause: str) -> InputError:
        return InputError(f"{source}, line {number}: {cause}")

    for number, line in enumerate(lines, 1):
        if found := re.match(r"##(TT|[A-Z])", line):
            block = "N" if found[1] == "Z" else found[1]
            seen.add(block)
            country = line[3:5].upper() if found[1] == "Z" else ""
        elif not line.strip() or block == "C":
            continue
        elif block in _UNREAD:
            survey.remarks.append(
                (_UNREAD[block], f"{line[:19].strip()} (line {number})", line[:8])
            )
        elif block not in _LAYOUT:
            raise error("this is in no block of UCTE-DEF, such as ##N or ##L. Is it a UCTE file?")
        else:
            if cause := _fault(line, block, fields[block], is_cut=number == len(lines)):
                raise error(cause)
            name = line[:8] if block == "N" else line[:19]
            if block != "R" and survey.lines.setdefault(name, number) != number:
                raise error(f"{name.strip()} is in line {survey.lines[name]} already. Remove one.")
            if block == "N":
                nodes[name] = line[9:21].strip()
                if country and name[0] != "X":
                    survey.countries[name] = country
            elif unknown := [each for each in (line[:8], line[9:17]) if each not in nodes]:
                raise error(
                    f"the file has no node {unknown[0].strip()}. Add it, or correct the code."
                )
            elif name not in survey.lines:
                raise error(f"the file has no transformer {name}. Add it, or correct the code.")
    if not seen & {"L", "T"}:
        number = len(text.rstrip().split("\n"))
        raise error("the file ends here, before its lines (##L). Copy it again.")
    lines = _with_x_nodes_apart([line for line in lines if line.strip()], survey)
    opening = [] if lines[0].startswith("##C") else ["##C 2007.05.01"]
    return survey, "\n".join([*opening, *lines, ""])


def _with_x_nodes_apart(lines: list[str], survey: Survey) -> list[str]:
    """Give each line an X-node of its own. pypowsybl cannot join three, or two transformers."""
    block, used, renamed, x_lines = "", set[str](), dict[str, str](), dict[str, int]()
    for at, line in enumerate(lines):
        if found := re.match(r"##(TT|[A-Z])", line):
            block = "N" if found[1] == "Z" else found[1]
        elif block == "N" and line[0] == "X":
            x_lines[line[:8]] = at
        elif block in ("L", "T"):
            name = own = line[:19]
            for code in filter(x_lines.__contains__, (line[:8], line[9:17])):
                if code in used:
                    alias = f"X~{len(survey.aliases):04x}{code[6:]}"
                    survey.aliases[alias], own = code, own.replace(code, alias)
                    lines[x_lines[code]] += f"\n{alias}{'':14}0 0{'':7}{4 * '     0.0'}"
                used.add(code)
            for near, far in ((own[:8], own[9:17]), (own[9:17], own[:8])):
                if near in survey.countries:  # pypowsybl puts such a node behind a transformer
                    survey.countries[f"YNODE_{far}"] = survey.countries[near]
            renamed[name], survey.lines[own] = own, survey.lines[name]
        if block in ("L", "T", "R", "TT") and not found:
            lines[at] = renamed.get(line[:19], line[:19]) + line[19:]
    survey.remarks += [
        ("X-nodes at which no line ends are left out", f"{code} (line {survey.lines[code]})", "")
        for code in x_lines
        if code not in used
    ]
    return lines


def _fault(line: str, block: str, fields: list[tuple[str, int, int, bool]], *, is_cut: bool) -> str:
    """`is_cut` says that no line end follows."""
    for name, start, stop, needed in fields:
        value, where = line[start:stop].strip(), f"the {name} in columns {start + 1} to {stop}"
        if is_cut and (start < len(line) < stop or (name == "susceptance" and not value)):
            return f"the file ends within {where}. Copy it again, or end the line."
        if needed and not value and not (block == "L" and line[20:21] in _COUPLERS):
            return f"{where} is missing. If the file is cut short, copy it again."
        if value and not NUMBER.fullmatch(value):
            return f"{where} is {value!r}, which is not a number. Correct it."
        if value and value not in (codes := _CODES.get((block, name), value)):
            return f"{where} is {value}. It must be one of {', '.join(codes)}."
        if line[start - 1 : start].strip() or line[stop : stop + 1].strip():
            return f"{where} runs over them. Each field must keep to its columns."
    return ""


def corrections(report: str) -> Iterator[tuple[str, str, str]]:
    """As `Survey.remarks`, from pypowsybl's report in JSON."""
    waiting: list[Any] = [json.loads(report).get("reportRoot", {})]
    for entry in waiting:
        waiting += entry.get("children", ())
        if text := _CORRECTIONS.get(entry.get("messageKey", "").removeprefix("core.ucte.")):
            name = next(
                each["value"]
                for each in entry["values"].values()
                if "type" not in each and isinstance(each["value"], str)
            )
            yield text, name.strip(), name[:8]
