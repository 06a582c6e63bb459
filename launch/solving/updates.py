"""From the calls of `Solver.update` to the change of each region that a process hosts."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from agents.agent import Agent
from agents.change import NO_CHANGE, ONE_END_ALONE, Change, shares_of_buses
from agents.equations.network import Network
from agents.equations.schedule import PD_MW, QD_MVAR
from agents.kernels.admittance import BusIndex
from agents.lookup import NO_OUTAGE, RegionLookup
from agents.model.labels import bus_label
from agents.model.lookup import TIE
from agents.region import Region
from common.arrays import Flags, Floats, Indices, Numbers
from common.errors import InputError
from common.files.names import name_key
from common.wording import listed
from launch.solving.update_arguments import Part, UpdateCall, read_call

#: Each tie that a call switches: its number, and whether it is to be in service.
_Ties = list[tuple[int, bool]]


class Updates:
    """Each agent's change, which its coordinator's `Update` then names."""

    def __init__(self, agents: Sequence[Agent]) -> None:
        self._agents, self._changes = agents, [NO_CHANGE] * len(agents)
        self._same_statuses = True
        for number, agent in enumerate(agents):
            agent.changes = partial(self._change_of, number)

    @cached_property
    def _by_name(self) -> dict[str, int]:
        """The agents' regions, as they are spelt and in any case."""
        names = list(enumerate(agent.region.name for agent in self._agents))
        return {key: number for number, name in names for key in (name_key(name), name)}

    def _change_of(self, agent: int, _: int) -> Change:
        return self._changes[agent]

    def take_same_statuses(self) -> bool:
        """Whether no status has been touched since the last call."""
        same, self._same_statuses = self._same_statuses, True
        return same

    def apply(
        self, given: Mapping[str, Any] | None, gather: Callable[[Any], list[Any]] | None
    ) -> None:
        """All of a call takes effect on all ranks, or none of it on any. None undoes all calls.

        `gather` gives each rank's value to all, where there are several.
        """
        call, fault = UpdateCall([], []), ""
        changes, claims, ties = [NO_CHANGE] * len(self._agents), list[list[int]](), _Ties()
        try:
            if given is not None:
                changes, claims = self._changed(call := read_call(given), ties)
        except InputError as error:
            fault = str(error)
        own = [fault, claims, ties]
        ranks = gather([call.fingerprint(), *own]) if gather else [["", *own]]
        calls, faults, all_claims, all_ties = zip(*ranks, strict=True)
        if len(set(calls)) > 1 and not any(faults):
            faults = ("the ranks were given different arguments. Give all the same.",)
        if fault := max(faults) or _unclaimed(call, all_claims):
            raise InputError(f"update: {fault}")
        if switched := dict(chain.from_iterable(all_ties)):  # each end of a tie must know
            closed = {number for number, is_on in switched.items() if is_on}
            for at, agent in enumerate(self._agents):
                here = switched.keys() & agent.state.network.region.ties.row.tolist()
                changes[at] = changes[at]._replace(
                    ties=tuple(sorted({*changes[at].ties, *here} - closed))
                )
        self._changes = changes
        switches = given is None or any("status" in part.values for part in call.parts)
        self._same_statuses &= not switches

    def _changed(self, call: UpdateCall, ties: _Ties) -> tuple[list[Change], list[list[int]]]:
        """The new changes, and how often this process has each region, and each part's elements.

        The ties that it finds are added to `ties`.
        """
        everywhere = range(len(self._agents))
        named = [
            self._by_name.get(name if name in self._by_name else name_key(name))
            for name in call.regions
        ]
        #: The agents that the call is for, each after its position among the call's regions.
        chosen = [(at, each) for at, each in enumerate(named) if each is not None]
        chosen = chosen if named else [(0, each) for each in everywhere]
        changes, claims = self._changes.copy(), [[int(each is not None) for each in named]]
        for part in call.parts:
            if part.kind == "region":
                columns = [
                    (Change._fields.index(key), v.tolist()) for key, v in part.values.items()
                ]
                for at, number in chosen:  # `_replace` would take twice as long
                    fields = list(changes[number])
                    for position, values in columns:
                        fields[position] = values[at]
                    changes[number] = Change._make(fields)
                continue
            count = np.zeros(len(part.numbers), dtype=np.int64)
            for _, number in chosen if part.kind != TIE else ():
                changes[number], found = _applied(
                    changes[number], self._agents[number].state.network, part
                )
                count += found
            for number in everywhere if part.kind in ("branch", TIE) else ():
                region = self._agents[number].state.network.region
                known_to_both = part.kind in (TIE, region.tie_kind)
                if known_to_both or any(number == each for _, each in chosen):
                    count += _find_ties(region, part, ties, known_to_both=known_to_both)
            claims.append(count.tolist())
        return changes, claims


def _unclaimed(call: UpdateCall, claims: Sequence[list[list[int]]]) -> str:
    """What is wrong, unless all that a call names is in exactly one region of all ranks'."""
    counts = [np.sum(of_ranks, axis=0) for of_ranks in zip(*claims, strict=True)]
    if counts and not counts[0].all():
        return f"the grid has no region {call.regions[counts[0].argmin()]!r}."
    for part, count in zip(call.parts, counts[1:], strict=False):  # regions come last, uncounted
        for wrong, text in (
            (count == 0, f"{f'region {call.regions[0]}' if call.regions else 'the grid'} has no"),
            (count > 1, "say which region is meant, with region=. Several regions have"),
        ):
            if wrong.any():
                return f"{text} {part.kind} {listed(part.called(wrong))}."
    return ""


def _rows(region: Region, part: Part, kind: str) -> Indices:
    """Where each of a part's elements is in one of the region's tables, or −1."""
    if not part.names and region.half_line_rows is None:
        numbers = {
            "bus": region.model.buses.number,
            "branch": region.branch_rows,
            TIE: region.ties.row,
        }
        rows = BusIndex(numbers.get(kind, region.generator_rows)).rows_of(part.numbers)
        return (
            rows if kind != TIE or part.kind in (TIE, region.tie_kind) else np.full_like(rows, -1)
        )
    lookup, rows = RegionLookup(region), np.full(len(part.numbers), -1, dtype=np.int32)
    for at, key in enumerate(part.names or part.called(rows < 0)):
        if len(matches := lookup.matches(part.kind, key)) > 1:
            raise InputError(
                f"more than one {part.kind} is called {key}. Give its number or its id."
            )
        if matches and matches[0].kind == kind:
            rows[at] = matches[0].row
    return rows


def _applied(change: Change, network: Network, part: Part) -> tuple[Change, Flags]:
    """The change with a part's values, and which of the part's elements this region has."""
    region, model = network.region, network.region.model
    rows = _rows(region, part, part.kind)
    found = rows >= 0
    if not found.any():
        return change, found
    rows, values = rows[found], {name: value[found] for name, value in part.values.items()}
    if part.kind == "generator" and (ends := model.generators.is_converter[rows]).any():
        raise InputError(f"generator {part.called(found)[ends.argmax()]} {ONE_END_ALONE}")
    if (
        part.kind == "branch"
        and (joins := (model.branches.is_jumper & model.branches.closed)[rows]).any()
    ):
        raise InputError(f"branch {part.called(found)[joins.argmax()]} {NO_OUTAGE}")
    if "status" in values:
        field, on = "generators", model.generators.online
        if part.kind == "branch":
            field, on = "branches", model.branches.closed
        on = _statuses(part, found, on[rows])
        out = {*getattr(change, field), *rows[~on].tolist()} - set(rows[on].tolist())
        switched: dict[str, Any] = {field: tuple(sorted(out))}
        return change._replace(**switched), found
    if part.kind == "bus":
        return _at_buses(change, network, rows, values), found
    p_mw = (
        values["pg_mw"] if "pg_mw" in values else values["gen_factor"] * model.generators.p_mw[rows]
    )
    return _with_outputs(change, network, rows, p_mw), found


def _find_ties(region: Region, part: Part, ties: _Ties, *, known_to_both: bool) -> Flags:
    """Which of a part's elements are its ties. One that both ends know so is its from end's."""
    rows = _rows(region, part, TIE)
    found = rows >= 0
    if known_to_both:
        found[found] = region.ties.starts_here[rows[found]]
    on = _statuses(part, found, region.tie_status[rows[found]])
    ties += zip(region.ties.row[rows[found]].tolist(), on.tolist(), strict=True)
    return found


def _statuses(part: Part, found: Flags, was_on: Flags) -> Flags:
    on: Flags = part.values["status"][found] == 1
    if (on & ~was_on).any():
        raise InputError(
            f"{part.kind} {part.called(found)[(on & ~was_on).argmax()]} is out of service in the "
            "case, so the solver has no place for it. Switch it on there, and off with update."
        )
    return on


def _at_buses(change: Change, network: Network, rows: Any, values: dict[str, Floats]) -> Change:
    """A factor is on the case's values. A bus's generators share its output as they do there."""
    per_bus = (
        np.full((network.core, 3), np.nan) if change.per_bus is None else change.per_bus.copy()
    )
    if "load_factor" in values:
        per_bus[rows, : QD_MVAR + 1] = network.load[rows] * values["load_factor"][:, None]
    for name, column in (("pd_mw", PD_MW), ("qd_mvar", QD_MVAR)):
        if name in values:
            per_bus[rows, column] = values[name]
    change = change._replace(per_bus=per_bus)
    if not values.keys() & {"gen_factor", "pg_mw"}:
        return change
    model = network.region.model
    online = model.generators.online & ~model.generators.is_converter
    online[list(change.generators)] &= "pg_mw" not in values
    entry = BusIndex(rows).rows_of(
        model.rows_of(model.generators.bus)
    )  # per generator: its bus's place in the call
    units: Numbers = (online & (entry >= 0)).nonzero()[0]
    entry, planned = entry[units], model.generators.p_mw[units]
    if "pg_mw" not in values:
        return _with_outputs(change, network, units, planned * values["gen_factor"][entry])
    if (lacking := (np.bincount(entry, minlength=len(rows)) == 0) & (values["pg_mw"] != 0)).any():
        raise InputError(
            f"bus {bus_label(model, rows[lacking][0])} has no generator in service whose output "
            "can change. Give the change as a negative pd_mw."
        )
    p_mw = shares_of_buses(planned, entry) * values["pg_mw"][entry]
    return _with_outputs(change, network, units, p_mw)


def _with_outputs(change: Change, network: Network, rows: Any, p_mw: Floats) -> Change:
    given = change.per_generator
    outputs = np.full(len(network.gen_node), np.nan) if given is None else given.copy()
    outputs[rows] = p_mw
    return change._replace(per_generator=outputs)
