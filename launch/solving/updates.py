"""From the calls of `Solver.update` to the change of each region that a process hosts."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from agents.agent import Agent
from agents.change import NO_CHANGE, ONE_END_ALONE, Change, shares_of_buses
from agents.equations.network import Network
from agents.equations.schedule import PD_MW, QD_MVAR
from agents.kernels.admittance import BusIndex
from common.arrays import Flags, Floats, Numbers
from common.errors import InputError
from common.files.names import name_key
from common.wording import listed
from launch.solving.update_arguments import Part, UpdateCall, read_call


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
        changes, claims = [NO_CHANGE] * len(self._agents), list[list[int]]()
        try:
            if given is not None:
                changes, claims = self._changed(call := read_call(given))
        except InputError as error:
            fault = str(error)
        ranks = gather([call.fingerprint(), fault, claims]) if gather else [["", fault, claims]]
        calls, faults, all_claims = zip(*ranks, strict=True)
        if len(set(calls)) > 1 and not any(faults):
            faults = ("the ranks were given different arguments. Give all the same.",)
        if fault := max(faults) or _unclaimed(call, all_claims):
            raise InputError(f"update: {fault}")
        self._changes = changes
        switches = given is None or any("status" in part.values for part in call.parts)
        self._same_statuses &= not switches

    def _changed(self, call: UpdateCall) -> tuple[list[Change], list[list[int]]]:
        """The new changes, and how often this process has each region, and each part's elements."""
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
            steps = [(_applied, number) for _, number in chosen if part.kind != "tie"]
            steps += [
                (_ties_switched, each) for each in everywhere if part.kind in ("branch", "tie")
            ]
            for step, number in steps:
                changes[number], found = step(
                    changes[number], self._agents[number].state.network, part
                )
                count += found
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
                return f"{text} {part.kind} {listed([f'{n:.15g}' for n in part.numbers[wrong]])}."
    return ""


def _applied(change: Change, network: Network, part: Part) -> tuple[Change, Flags]:
    """The change with a part's values, and which of the part's elements this region has."""
    region, model = network.region, network.region.model
    numbers = {"bus": model.buses.number, "branch": region.branch_rows}
    rows = BusIndex(numbers.get(part.kind, region.generator_rows)).rows_of(part.numbers)
    found = rows >= 0
    if not found.any():
        return change, found
    rows, values = rows[found], {name: value[found] for name, value in part.values.items()}
    if part.kind == "generator" and (ends := model.generators.is_converter[rows]).any():
        raise InputError(f"generator {part.numbers[found][ends][0]:.0f} {ONE_END_ALONE}")
    if "status" in values:
        field, on = "generators", model.generators.online
        if part.kind == "branch":
            field, on = "branches", model.branches.closed
        out = _switched(getattr(change, field), rows, part, found, on[rows])
        return change._replace(**{field: out}), found
    if part.kind == "bus":
        return _at_buses(change, network, rows, values), found
    p_mw = (
        values["pg_mw"] if "pg_mw" in values else values["gen_factor"] * model.generators.p_mw[rows]
    )
    return _with_outputs(change, network, rows, p_mw), found


def _ties_switched(change: Change, network: Network, part: Part) -> tuple[Change, Flags]:
    """Both ends switch a tie, and its from end counts as having it."""
    region = network.region
    rows = BusIndex(region.ties.row).rows_of(part.numbers)
    found = (rows >= 0) & (part.kind in ("tie", region.tie_kind))
    rows = rows[found]
    if len(rows):
        out = _switched(change.ties, region.ties.row[rows], part, found, region.tie_status[rows])
        change = change._replace(ties=out)
    found[found] = region.ties.starts_here[rows]
    return change, found


def _switched(out: tuple[int, ...], rows: Any, part: Part, found: Flags, was_on: Flags) -> Any:
    on = part.values["status"][found] == 1
    if (on & ~was_on).any():
        raise InputError(
            f"{part.kind} {part.numbers[found][on & ~was_on][0]:.0f} is out of service in the "
            "case, so the solver has no place for it. Switch it on there, and off with update."
        )
    return tuple(sorted((set(out) | set(rows[~on].tolist())) - set(rows[on].tolist())))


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
    entry = BusIndex(rows).rows_of(network.gen_node)  # per generator: its bus's place in the call
    units: Numbers = (online & (entry >= 0)).nonzero()[0]
    entry, planned = entry[units], model.generators.p_mw[units]
    if "pg_mw" not in values:
        return _with_outputs(change, network, units, planned * values["gen_factor"][entry])
    if (lacking := (np.bincount(entry, minlength=len(rows)) == 0) & (values["pg_mw"] != 0)).any():
        raise InputError(
            f"bus {model.buses.number[rows[lacking][0]]} has no generator in service. Give its "
            "output as a negative pd_mw."
        )
    p_mw = shares_of_buses(planned, entry) * values["pg_mw"][entry]
    return _with_outputs(change, network, units, p_mw)


def _with_outputs(change: Change, network: Network, rows: Any, p_mw: Floats) -> Change:
    given = change.per_generator
    outputs = np.full(len(network.gen_node), np.nan) if given is None else given.copy()
    outputs[rows] = p_mw
    return change._replace(per_generator=outputs)
