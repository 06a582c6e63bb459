"""The sections that show a solution: regions, voltages and loading."""

import math
from collections.abc import Sequence
from itertools import groupby

from agents.results.limits import LIMIT_MARGIN
from agents.results.region_result import RegionResult
from common.wording import counted, fixed, power
from launch.output.tables import all_violations
from launch.report import findings
from launch.report.figures.canvas import MAX_ROWS, as_svg
from launch.report.figures.regions import MAX_REGIONS_DRAWN, draw_exports, draw_regions
from launch.report.figures.voltages import draw_voltages
from launch.report.findings import Flow, Totals
from launch.report.page import (
    Content,
    Html,
    Section,
    element,
    figure,
    flagged,
    folded,
    joined,
    meter,
    name,
    paragraph,
    table,
)

_LISTED = 10
_EXCHANGES_LISTED = 200
_VIOLATED = {
    "p.u.": "Buses outside their voltage limits",
    "MVA": "Branches and ties over their rating",
    "MVAr": "Generators beyond their reactive limits",
    "MW": "Generators beyond their active limits",
}


def regions_section(
    totals: Sequence[Totals], ties: Sequence[Flow], balance: Sequence[Content]
) -> Section:
    """The graph of the regions, or their net exports where no tie is known, and their table."""
    exchanges = findings.exchanges(ties)
    parts: list[Content] = []
    if exchanges:
        caption = (
            "An arrow is the net active power over all ties between two regions, in MW, and a "
            "larger circle has more buses. Places follow the ties, not geography. Point at a "
            "circle for its figures."
        )
        if len(totals) > MAX_REGIONS_DRAWN:
            caption += f" Drawn are the {MAX_REGIONS_DRAWN:,} regions that exchange the most."
        parts.append(figure(as_svg(draw_regions(totals, exchanges), "Graph of regions"), caption))
    elif len(totals) > 1:
        caption = "Net export of each region." + _only_some(len(totals), "that exchange the most")
        parts.append(figure(as_svg(draw_exports(totals), "Net exports"), caption))
    header = ["Region", "Buses", "Net export MW", "Losses MW", "Lowest p.u.", "Highest p.u."]
    header += ["Voltage violations", "Overloads", "Q violations"]
    largest = max(max(abs(region.export_mw), region.loss_mw) for region in totals)
    parts.append(table(header, [_region_row(region, largest) for region in totals]))
    if exchanges:
        listed = exchanges[:_EXCHANGES_LISTED]
        rows = [
            (name(sender), name(receiver), power(p_mw, listed[0].p_mw), f"{count:,}")
            for sender, receiver, p_mw, count in listed
        ]
        title = "Exchanges" if listed == exchanges else f"The {len(listed)} largest exchanges"
        parts.append(folded(f"{title} as a table", table(["From", "To", "MW", "Ties"], rows, 2)))
    return Section("Regions", [*parts, *balance])


def _region_row(region: Totals, largest_mw: float) -> list[Content]:
    counts = region.voltage_violations, region.overloads, region.reactive_violations
    return [
        name(region.name),
        f"{region.buses:,}",
        power(region.export_mw, largest_mw),
        power(region.loss_mw, largest_mw),
        *(fixed(vm, 4) if region.buses else "–" for vm in (region.vm_min, region.vm_max)),
        *(flagged(f"{count:,}", count > 0) for count in counts),
    ]


def voltages_section(results: Sequence[RegionResult]) -> Section:
    """Each region's voltages against their limits, and the buses with the least margin."""
    regions = [each for each in map(findings.voltages, results) if len(each.vm)]
    if not regions:
        return Section("Voltages", [paragraph("No bus is in service.")])
    caption = (
        "Each bus is judged by its own limits. Where those differ within a region, the paler band "
        "is allowed to some of its buses only."
    ) + _only_some(len(regions), "with the least margin")
    parts: list[Content] = [figure(as_svg(draw_voltages(regions), "Voltages"), caption)]
    if buses := findings.tightest_buses(results, _LISTED):
        rows = [
            (
                name(bus.region),
                joined([name(bus.bus), element("small", name(bus.name))]),
                f"{bus.base_kv:g}" if bus.base_kv else "–",
                flagged(fixed(bus.vm, 4), bus.outside),
                *(fixed(at, 3) if math.isfinite(at) else "–" for at in (bus.lower, bus.upper)),
                flagged(fixed(bus.margin, 4), bus.outside),
            )
            for bus in buses
        ]
        header = ["Region", "Bus", "kV", "Voltage p.u.", "Lower limit", "Upper limit", "Margin"]
        parts += [element("h3", "Buses with the least margin"), table(header, rows, 2)]
    return Section("Voltages", parts)


def loading_section(results: Sequence[RegionResult], ties: Sequence[Flow]) -> Section:
    """The most loaded branches and ties."""
    parts: list[Content] = [
        paragraph(
            "Loading is the MVA at the heavier end against rating A. Branches and ties without a "
            "rating come last, ordered by MVA. MW and Mvar are what enters at the from end."
        )
    ]
    if branches := findings.heaviest_branches(results, _LISTED):
        places = [
            (
                name(each.from_region),
                name(each.element) if each.element else f"{each.from_bus} → {each.to_bus}",
            )
            for each in branches
        ]
        parts.append(element("h3", "Most loaded branches"))
        parts.append(
            _flow_table(("Region", "Branch" if branches[0].element else "Buses"), places, branches)
        )
    if listed := ties[:_LISTED]:
        ends = [
            (
                joined([name(each.from_region), element("small", name(each.element))]),
                name(each.to_region),
            )
            if each.element
            else (_end(each.from_region, each.from_bus), _end(each.to_region, each.to_bus))
            for each in listed
        ]
        parts += [element("h3", "Most loaded ties"), _flow_table(("From", "To"), ends, listed)]
    return Section("Loading", parts)


def violation_lists(results: Sequence[RegionResult]) -> Html:
    """Every violation, in a table per unit with the worst first."""
    lists = []
    for unit, group in groupby(all_violations(results), lambda each: each.unit):
        digits = 4 if unit == "p.u." else 3
        rows: list[Sequence[Content]] = [
            (
                name(each.region),
                name(each.place) if each.element else each.place,
                fixed(each.value, digits),
                fixed(each.limit, digits),
            )
            for each in group
        ]
        header = ["Region", "Element", f"Value {unit}", f"Limit {unit}"]
        lists.append(folded(f"{_VIOLATED[unit]}: {len(rows):,}", table(header, rows, 2)))
    return element("div", *lists, id="violations")


def _end(region: str, bus: int) -> Html:
    return joined([name(region), f" bus {bus}"])


def _flow_table(
    titles: Sequence[str], places: Sequence[Sequence[Content]], flows: Sequence[Flow]
) -> Html:
    largest = max(flow.mva for flow in flows)
    rows = [
        (
            *place,
            str(flow.row),
            *(power(each, largest) for each in (flow.p_from_mw, flow.q_from_mvar, flow.mva)),
            power(flow.rate_mva, largest) if flow.rate_mva else "–",
            meter(flow.loading, flow.loading > 1 + LIMIT_MARGIN) if flow.rate_mva else "no rating",
        )
        for place, flow in zip(places, flows, strict=True)
    ]
    return table([*titles, "Row", "MW", "Mvar", "MVA", "Rating MVA", "Loading"], rows, 2)


def _only_some(regions: int, which: str) -> str:
    if regions <= MAX_ROWS:
        return ""
    return f" Of {counted(regions, 'region')}, these are the {MAX_ROWS} {which}."
