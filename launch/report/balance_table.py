"""Each region's schedule, interchange and balancing."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from agents.results.region_result import RegionResult
from common.wording import power
from launch.output import tables
from launch.report.page import Content, element, flagged, name, paragraph, table

_TITLES = {
    "schedule_mw": "Schedule MW",
    "interchange_mw": "Interchange MW",
    "balancing_mw": "Balancing MW",
    "shortfall_mw": "Shortfall MW",
}


def balance_parts(
    summary: Mapping[str, Any] | None,
    told: Sequence[Mapping[str, Any]],
    untold: Sequence[RegionResult],
) -> list[Content]:
    """A table, unless the summary says that only the reference bus has balanced."""
    if summary and summary["options"].get("balance", "reference") == "reference":
        return []
    regions = list(told)
    if untold:
        columns = tables.balance(untold)
        columns["name"] = columns["region"]
        rows_of_files = zip(*columns.values(), strict=True)
        regions += [dict(zip(columns, row, strict=True)) for row in rows_of_files]
    largest = max(
        abs(region[key]) for region in regions for key in ("interchange_mw", "balancing_mw")
    )
    text = (
        "Interchange is the net export at the middle of the ties and DC links. Balancing is what "
        "the region's generation has risen from the plan, or its load has fallen. A shortfall is "
        "the schedule less the interchange."
    )
    rows = [_row(region, largest) for region in regions]
    return [element("h3", "Balance"), paragraph(text), table(["Region", *_TITLES.values()], rows)]


def _row(region: Mapping[str, Any], largest_mw: float) -> Sequence[Content]:
    schedule, interchange, balancing, shortfall = (region[key] for key in _TITLES)
    scheduled = schedule is not None and not math.isnan(schedule)
    return [
        name(region["name"]),
        power(schedule, largest_mw) if scheduled else "–",
        power(interchange, largest_mw),
        power(balancing, largest_mw),
        flagged(power(shortfall, largest_mw), shortfall != 0) if scheduled else "–",
    ]
