"""Opens what a batch's flags name, for the regions of one process."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from agents.region import Region
from common.protocol.batch_messages import RATINGS
from launch.batch.inputs import long_profile, wide_profile
from launch.batch.inputs.listing import Entries, Outages, Steps
from launch.batch.inputs.outages import (
    ALL_BRANCHES,
    ALL_GENERATORS,
    read_outages,
    single_branches,
    single_generators,
)
from launch.batch.inputs.profile import Profile
from launch.batch.inputs.scenario_file import ScenarioFile
from launch.batch.job import OUTAGES, OWN_FILES, PROFILE, Batch
from launch.output.folder import make_folder

Kind = TypeVar("Kind", bound=Entries)

_JUMPERS = (
    "Switches and other branches without impedance join their buses for the whole batch. It takes "
    "none of them out, and does not check their loading."
)


def open_lists(batch: Batch, regions: Sequence[Region]) -> list[tuple[Steps, Outages]]:
    """A file for all regions is read once for all of them."""
    if batch.own_folder:
        make_folder(batch.out)
    steps = _of_kind(batch, PROFILE, regions, partial(read_profile, batch), Steps())
    if (source := batch.sources.get(OUTAGES)) == ALL_BRANCHES:
        resumed = batch.resumed.get("regions", {})
        outages = [single_branches(each, resumed.get(each.name, ())) for each in regions]
    elif source == ALL_GENERATORS:
        outages = list(map(single_generators, regions))
    else:
        outages = _of_kind(batch, OUTAGES, regions, read_outages, Outages())
    return [
        (
            replace(
                own,
                warnings=[*[_JUMPERS] * (region.model.buses.joined_to is not None), *own.warnings],
            ),
            listed,
        )
        for region, own, listed in zip(regions, steps, outages, strict=True)
    ]


def _of_kind(
    batch: Batch, kind: str, regions: Sequence[Region], read: Callable[..., list[Kind]], none: Kind
) -> list[Kind]:
    if kind not in batch.sources:
        return [none] * len(regions)
    if batch.sources[kind] != OWN_FILES:
        return read(Path(batch.sources[kind]), regions, shared=kind not in batch.own_sources)
    files = {} if batch.region_file or batch.in_trial else batch.study_files(kind)
    return [
        read(files[region.name], [region], shared=False)[0] if region.name in files else none
        for region in regions
    ]


def read_profile(
    batch: Batch, path: Path, regions: Sequence[Region], *, shared: bool
) -> list[Steps]:
    """The part of each region in a file, which is for all of the grid's or is one region's own."""
    file, hints = ScenarioFile(path), wide_profile.Hints(batch.profile_columns, batch.profile_unit)
    profile = Profile(
        file, regions, batch.out, shared=shared, balance=batch.settings.get("balance")
    )
    if file.has_header(wide_profile.is_wide, long_profile.COLUMNS):
        file.read_as(*hints)
        wide_profile.read_wide_profile(file, profile, hints)
    else:
        long_profile.read_long_profile(file, profile)
        unused = (
            f"{path} has a row per thing, so --profile-columns and --profile-unit have no effect."
        )
        file.warnings += [unused] * any(hints)
    return profile.steps()


def rating_warnings(region: Region, rating: str) -> list[str]:
    """On the lines that keep a lower rating."""
    tables = region.model.branches, region.tie_branches
    ratings = np.concatenate([each.ratings_mva[each.closed] for each in tables])
    wanted = RATINGS.index(rating)
    lacks = (ratings[:, :wanted] > 0).any(axis=1) & ~(ratings[:, wanted] > 0)
    return [f"Some lines have no rating {rating.upper()}, and keep their next lower one."] * bool(
        lacks.any()
    )
