"""What may leave a region: every field of every message, with its shape, and every sentence.

This list is kept apart from the messages on purpose. A field that is added to them fails the audit
until somebody has judged it, and put it here and in docs/privacy.md.
"""

import re
from dataclasses import fields
from typing import NamedTuple

from common.protocol.options import Options, flag


class Field(NamedTuple):
    """`shape` has numbers, and names of counts that the agreed ties decide."""

    meaning: str
    shape: tuple[int | str, ...] = ()
    is_text: bool = False  #: a text has a check of its own in `launch.audit.inspection`


_SESSION = Field("the coordinator's own mark", is_text=True)
_SEALED = Field("start values at tie ends, encrypted for the agents", ("contacts", 44))
_UPDATED = {
    "stranded": Field("whole region: a bus reaches neither a tie nor a reference bus"),
    "regrouped": Field("whether the next two have changed"),
    "group": Field("which tie ends the region connects", ("contacts",)),
    "anchored": Field("which of them reach a reference bus", ("contacts",)),
}

PERMITTED: dict[str, dict[str, Field]] = {
    "Knock": {"region": Field("the region's name", is_text=True)},
    "Poll": {"session": _SESSION, "turn": Field("requests received")},
    "Leave": {"session": _SESSION},
    "HalfLines": {
        "version": Field("of the protocol"),
        "region": Field("the region's name", is_text=True),
        "x_nodes": Field("the names of its X-nodes", is_text=True),
        "x_bus": Field("their numbers here", ("x_nodes",)),
        "base_kv": Field("their nominal voltages", ("x_nodes",)),
        "group": Field("which of them the region connects", ("x_nodes",)),
        "anchored": Field("which of them reach a reference bus", ("x_nodes",)),
        "has_unit": Field("or a unit that could be one", ("x_nodes",)),
        "regulated": Field("which of them a unit of the region regulates", ("x_nodes",)),
        "x_node": Field("the half-lines' X-nodes", ("half_lines",)),
        "near_bus": Field("the half-lines' own ends", ("half_lines",)),
        "starts_at_x_node": Field("the half-lines' direction", ("half_lines",)),
        "parameters": Field("the half-lines' r, x, b, ratio and angle", ("half_lines", 5)),
        "end_shunts": Field("the half-lines' shunts", ("half_lines", 2, 2)),
        "closed": Field("the half-lines' status", ("half_lines",)),
        "rate_mva": Field("the half-lines' ratings", ("half_lines",)),
    },
    "Introduction": {
        "version": Field("of the protocol"),
        "names": Field("the region and its neighbours", is_text=True),
        "base_mva": Field("of the ties"),
        "region": Field("the ties' regions", ("ties", 2)),
        "bus": Field("the ties' buses", ("ties", 2)),
        "parameters": Field("the ties' r, x, b, ratio and angle", ("ties", 5)),
        "closed": Field("the ties' status", ("ties",)),
        "rate_mva": Field("the ties' ratings", ("ties",)),
        "live": Field("whether a tie's near end is in service", ("ties",)),
        "has_voltages": Field("whole region: its file stores voltages"),
    },
    "Layout": {
        "boundary_buses": Field("own ends of ties", ("boundary",)),
        "copy_regions": Field("far ends of ties", ("copies",)),
        "copy_buses": Field("far ends of ties", ("copies",)),
        "shared": Field("keys of balances and regulators", ("shared",)),
        "group": Field("which tie ends the region connects", ("contacts",)),
        "anchored": Field("which of them reach a reference bus", ("contacts",)),
        "idle_reference": Field("or a bus of type 3 without a generator", ("contacts",)),
        "live": Field("whole region: a bus is in service"),
        "scheduled": Field("whole region: it has an export to hold"),
        "voltages": Field("start values at tie ends", ("contacts", 2)),
        "indptr": Field("pattern of the condensed matrix", ("row_ends",)),
        "indices": Field("pattern of the condensed matrix", ("entries",)),
        "nodes": Field("empty but in the full exchange", (0,)),
    },
    "Report": {
        "mismatch": Field("whole region: largest power mismatch"),
        "dual": Field("whole region: largest local step"),
        "objective": Field("whole region: sum of squared mismatches"),
        "deviation": Field("0 in a trial"),
        "voltages": Field("at tie ends; levels of balances and regulators", ("contacts", 2)),
        "free": Field("bus types at tie ends", ("contacts", 2)),
        "matrix": Field("Jacobian, condensed onto tie ends", ("entries", 2, 2)),
        "residual": Field("mismatch, condensed onto boundary buses", ("rows", 2)),
        "switched": Field("whole region: a participant in balancing has met or left a limit"),
    },
    "Breakdown": {},
    "Settled": {
        "collapsed": Field("whole region: a voltage is below 0.5 p.u."),
        "strained": Field("whole region: a voltage or an angle is implausibly large"),
        "near_peak": Field("whole region: a line is near the most that it can deliver"),
        "unsolved": Field("whole region: a mismatch is more than rounding error"),
    },
    "Adjusted": {"changed": Field("whole region: a control has acted")},
    "Restarted": {"voltages": Field("start values at tie ends", ("contacts", 2))},
    "Digest": {
        "buses": Field("whole region: count"),
        "dimension": Field("whole region: count of variables"),
        "vm_min": Field("whole region: lowest voltage"),
        "vm_max": Field("whole region: highest voltage"),
        "loss_mw": Field("whole region: losses"),
        "export_mw": Field("sum over the ties"),
        "export_mvar": Field("sum over the ties"),
        "voltage_violations": Field("whole region: count"),
        "reactive_violations": Field("whole region: count"),
        "active_violations": Field("whole region: count"),
        "overloads": Field("whole region: count"),
        "limited_buses": Field("whole region: count"),
        "dc_lines": Field("whole region: count"),
        "reference_buses": Field("whole region: count"),
        "reference_p_mw": Field("sum over the reference buses"),
        "reference_q_mvar": Field("sum over the reference buses"),
        "reference_violations": Field("whole region: count"),
        "joined_references": Field("whole region: count"),
        "set_point_conflicts": Field("whole region: count"),
        "locked_buses": Field("whole region: count"),
        "held_controls": Field("whole region: count"),
        "remarks": Field("whole region: count"),
        "scheduled": Field("whole region: it has an export to hold"),
        "schedule_mw": Field("whole region: that export"),
        "interchange_mw": Field("sum over the ties and DC links"),
        "dc_export_mw": Field("sum over the DC links"),
        "outside_mw": Field("sum over the unpaired X-nodes"),
        "balancing_mw": Field("sum over the units, or the loads"),
        "shortfall_mw": Field("whole region: the schedule less the interchange"),
        "lacking_mw": Field("whole region: the room that it lacks for its schedule"),
        "unbalanced_mw": Field("sum over the reference buses"),
        "phase_seconds": Field("processor time", ("phases",)),
        "round_seconds": Field("processor time", ("rounds",)),
    },
    "Updated": _UPDATED | {"voltages": Field("start values at tie ends", ("contacts", 2))},
    "Kept": {},
    "Bundle": {"slots": Field("which scenarios or lanes the next messages are for", ("slots",))},
    "Listing": {
        "case_hash": Field("to notice a change on resuming", is_text=True),
        "list_hash": Field("to notice a change on resuming", is_text=True),
        "buses": Field("whole region: count"),
        "steps": Field("of its profile: count"),
        "steps_hash": Field("to compare the steps with the others'", is_text=True),
        "step_names": Field("only if they are shared", is_text=True),
        "every": Field("the word after --outages, if it names no file", is_text=True),
        "outage_names": Field("of its outages: serial numbers, unless shared", is_text=True),
        "order": Field("of its outages: zeros, unless names are shared", ("outages",)),
        "tie_entries": Field("which outages open ties", ("opened",)),
        "tie_rows": Field("and which ties", ("opened",)),
        "mentions": Field("under MPI, what a common file names", is_text=True),
        "claimed": Field("which of that is in the region", ("mentions",)),
        "base_mw": Field("empty in a trial", ("scaled", 2)),
        "warnings": Field("under MPI, on the scenario files", is_text=True),
        "sets_exports": Field("whole region: its profile has exports"),
    },
    "Pieces": {
        "group": Field("which tie ends the region connects", ("contacts",)),
        "anchored": Field("which of them reach a reference bus", ("contacts",)),
        "buses": Field("how many buses each of them reaches", ("contacts",)),
        "inner_anchored": Field("whole region: buses of its largest island with a reference"),
        "inner_adrift": Field("whole region: and of that without one"),
    },
    "Nominee": {
        "found": Field("whole region: it has a unit that could be the reference"),
        "regulates": Field("that unit holds a voltage"),
        "size_mw": Field("that unit's Pmax"),
        "precedence": Field("that unit's row in a case that was split, or 0"),
        "contact": Field("a tie end that it reaches"),
        "contact_before": Field("one that it reached in the base case"),
    },
    "Remained": {
        "buses": Field("whole region: count of those cut off"),
        "dc_export_mw": Field("sum over the DC links that are cut off"),
    },
    "Linearized": {
        "usable": Field("whole region: it has no regulators or load models"),
        "free": Field("bus types at tie ends", ("contacts", 2)),
        "matrix": Field("Jacobian, condensed onto tie ends", ("entries", 2, 2)),
    },
    "Corrections": {
        "fits": Field("per scenario: no bus changes its type", ("asked",)),
        "ranks": Field("per scenario: the rank of its change to that matrix", ("asked",)),
        "left": Field("columns of that change", ("left", 2)),
        "right": Field("rows of that change", ("right", 2)),
    },
    "Residuals": {
        "mismatch": Field("whole region, per scenario: largest power mismatch", ("asked",)),
        "residual": Field(
            "per scenario: mismatch, condensed onto boundary buses", ("residuals", 2)
        ),
    },
    "Accepted": {"plausible": Field("whole region, per scenario: a grid could run so", ("asked",))},
    "Assessed": {},
    "ScenarioTotals": {
        name: Field(f"whole region, per scenario: {meaning}", ("scenarios",))
        for name, meaning in {
            "vm_min": "lowest voltage",
            "vm_max": "highest voltage",
            "max_loading": "highest loading",
            "loss_mw": "losses",
            "balancing_mw": "sum over the units, or the loads",
            "shortfall_mw": "the schedule less the interchange",
            "lost_load_mw": "load that is lost",
            "lost_generation_mw": "generation that is lost",
            **dict.fromkeys(
                ("lost_buses", "voltage_violations", "overloads", "worse_violations"), "count"
            ),
        }.items()
    },
    "Progressed": {"blocks": Field("count of those on disk")},
    "Withheld": {},
    "KeyOffer": {
        "key": Field("public, and for this run alone", (32,)),
        "certificate": Field("the agent's own", ("certificate",)),
        "signature": Field("of that key", ("signature",)),
    },
    "Seeds": {"sealed": Field("random, and encrypted for each other agent", ("regions", 48))},
    "SealedStart": {"voltages": _SEALED},
    "SealedUpdate": _UPDATED | {"voltages": _SEALED},
    "MaskedShare": {
        "flags": Field("masked: a part of flags over all regions", ("flags",)),
        "numbers": Field("masked: a part of sums over all regions", ("numbers", 32)),
        "matrix": Field("masked: a part of the rotated matrix", ("matrix",)),
    },
    "Failed": {
        "exit_code": Field("the kind of failure"),
        "reason": Field("one of a few fixed sentences", is_text=True),
    },
}

#: What the logs of earlier releases have besides.
_RETIRED = {"Settled": {"limited": Field("whole region: a reactive limit was met")}}


def permitted_fields(message: str) -> dict[str, Field]:
    """Those of any release."""
    return PERMITTED.get(message, {}) | _RETIRED.get(message, {})


_FLAG = "|".join([*(flag(each.name) for each in fields(Options)), "--rating"])
_VALUE = r"(?:[A-Za-z-]{1,20}|[\d.e+-]{1,24})"
#: The reasons that an agent gives. Their only numbers are versions and the values of options.
REASONS = re.compile(
    "|".join(
        (
            r"It met an internal error\.",
            r"It does not accept the other regions' keys, and its own message says why\.",
            r"The agent has answered the \d{1,12} rounds that its --max-rounds allows, and the run "
            r"needs more\.",
            r"A profile that gives the MW of an area or of the grid needs each region's total, "
            r"which this one keeps to itself\. Use factors, or give each region its own file\.",
            r"Its input or its output folder has a fault, which its own message names\.",
            r"The coordinator broke the protocol: [A-Za-z ,-]{1,80}\.",
            r'--exchange masked needs an extra\. Install it with pip install "\.\[tls\]"\.',
            r"The coordinator speaks protocol version -?\d+ and this agent version \d+\. "
            r"Install the same release of tieflow on both\.",
            rf"(?:(?:{_FLAG}) is {_VALUE} for the coordinator and {_VALUE} for the agent\. )"
            rf"{{1,{len(fields(Options))}}}"
            r"Give both the same\.",
            r"The coordinator and the agent differ in --outages or --profile\. Give each of these "
            r"to both or to neither\. An agent without a file of its own takes the word study\.",
            r"The coordinator asks for the full exchange, which reveals the region's grid\. "
            r"Its operator must allow that, by giving the agent --exchange full too\.",
        )
    )
)
