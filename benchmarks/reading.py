"""Time to read MATPOWER's case files, as a ratio to matpowercaseframes in the same run.

python benchmarks/reading.py [CASE ...]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

from matpowercaseframes import CaseFrames

from agents.formats.matpower import locate_case, read_case

CASES = ["case9", "case118", "case533mt_hi", "case1354pegase", "case9241pegase", "case_ACTIVSg70k"]


def best_seconds(readers: list[Callable[[], object]], repeats: int) -> list[float]:
    """Each reader's least processor time. They take turns, so that they meet the same load."""
    best = [float("inf")] * len(readers)
    for _ in range(repeats):
        for position, read in enumerate(readers):
            start = time.thread_time()
            read()
            best[position] = min(best[position], time.thread_time() - start)
    return best


def main() -> None:
    """Print a line for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print(f"{'case':20}{'MB':>7}{'tieflow, ms':>14}{'caseframes, ms':>17}{'ratio':>8}")
    for name in arguments.cases:
        path = locate_case(name)
        readers = [partial(read_case, path), partial(CaseFrames, str(path))]
        ours, theirs = best_seconds(list(readers), arguments.repeats)
        print(
            f"{name:20}{path.stat().st_size / 1e6:7.2f}"
            f"{ours * 1e3:14.1f}{theirs * 1e3:17.1f}{ours / theirs:8.2f}"
        )


if __name__ == "__main__":
    main()
