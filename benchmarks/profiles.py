"""The made-up profile of the benchmarks: a daily wave, with noise of its own in each region."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from common.arrays import Floats
from common.files.csv_writer import write_csv


def daily_factors(hours: int, regions: int, swing: float = 0.05) -> Floats:
    """Per hour and region, a factor on loads and generation that falls by up to twice the swing."""
    wave = 1 - swing * (1 - np.cos(2 * np.pi * np.arange(hours) / 24))
    noise = np.random.default_rng(0).normal(0, swing / 25, (hours, regions))
    return np.round(wave[:, None] + noise, 6)


def write_profile(path: Path, factors: Floats, names: Sequence[str]) -> Path:
    """As `batch --profile` reads it."""
    rows = (
        (hour, name, factor, factor)
        for hour, row in enumerate(factors.tolist())
        for name, factor in zip(names, row, strict=True)
    )
    write_csv(path, ("step", "region", "load_factor", "gen_factor"), rows)
    return path
