"""Time to read a grid, as a ratio to a peer in the same run.

python benchmarks/reading.py [CASE ...]          # against matpowercaseframes
python benchmarks/reading.py --raw [CASE ...]    # as RAW files, against powerio
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import powerio
from matpowercaseframes import CaseFrames

from agents.formats import locate_case, read_grid
from agents.formats.matpower import read_case

CASES = ["case9", "case118", "case533mt_hi", "case1354pegase", "case9241pegase", "case_ACTIVSg70k"]


def best_seconds(readers: list[Callable[[], object]], repeats: int) -> list[float]:
    """Each reader's least processor time. They take turns, so that they meet the same load."""
    best = [float("inf")] * len(readers)
    for _ in range(repeats):
        for position, read in enumerate(readers):
            start = time.process_time()
            read()
            best[position] = min(best[position], time.process_time() - start)
    return best


def main() -> None:
    """Print a line for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--raw", action="store_true", help="have powerio write each as RAW first")
    arguments = parser.parse_args()
    print(f"{'case':20}{'MB':>7}{'tieflow, ms':>14}{'peer, ms':>17}{'ratio':>8}")
    folder = tempfile.TemporaryDirectory()
    for name in arguments.cases:
        path = locate_case(name)
        readers = [partial(read_case, path), partial(CaseFrames, str(path))]
        if arguments.raw:
            text = powerio.emit(powerio.parse(path), "psse").text
            (path := Path(folder.name, f"{name}.raw")).write_text(text, encoding="utf-8")
            readers = [partial(read_grid, path), partial(powerio.parse, path)]
        ours, theirs = best_seconds(list(readers), arguments.repeats)
        print(
            f"{name:20}{path.stat().st_size / 1e6:7.2f}"
            f"{ours * 1e3:14.1f}{theirs * 1e3:17.1f}{ours / theirs:8.2f}"
        )


if __name__ == "__main__":
    main()
