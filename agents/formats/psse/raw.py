"""The sections of a RAW file. Each ends with a record 0, and a record Q ends them all."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from agents.formats.psse.layout import REVISIONS, fields, section_order
from agents.formats.psse.lines import LineRecords, Lines
from agents.formats.psse.rawx import ListedRecords
from agents.formats.psse.records import TITLES, Records, Sections
from common.arrays import Numbers
from common.errors import InputError

#: A file may end without Q from here on: older tools know nothing of these.
_OPTIONAL = ("gne", "indmach", "sub")
#: The revision that first had so many fields in a bus record.
_BY_BUS_FIELDS = {11: 30, 9: 32, 13: 33}
_REVISION_IN_COMMENT = re.compile(r"(?:PSS\S{0,5}E[- ]?|rawd|VER(?:SION)? ?|REV ?)(\d\d)\b", re.I)


def read_raw(text: str, source: str) -> Sections:
    """The records of a RAW file."""
    return _Reader(Lines(text, source)).read()


class _Reader:
    """Walks the lines that have fields. A position counts among those."""

    def __init__(self, file: Lines) -> None:
        self._file, self._sections = file, dict[str, Records]()
        filled = file.lengths.nonzero()[0]
        if not len(filled):
            raise InputError(f"{file.source} is empty. Name a RAW file.")
        self._header = int(filled[0])
        self._lines = filled[filled > self._header + 2]  # two lines of title follow the header
        self._has_q = bool((ends := file.is_bare(self._lines, b"Qq")).any())
        if self._has_q:
            self._lines = self._lines[: ends.argmax()]
        self._opening = file.values(self._lines, 0)
        self._zeros = file.is_bare(self._lines, b"0").nonzero()[0]
        self._at = 0

    def read(self) -> Sections:
        file, rows = self._file, np.array([[self._header]])
        header = LineRecords(file, "caseid", rows, fields("caseid", 0))
        if not np.isin(file.values(rows[0], 0), (0, 1))[0]:
            raise file.error(self._header, "a RAW file starts with 0 or 1. Is this one?")
        self._sections["caseid"] = header
        self._settings()
        self._revision = self._revision_of(header)
        order = section_order(self._revision)
        for kind in order:
            if self._at == len(self._lines) and (self._has_q or kind in _OPTIONAL):
                break
            if kind != "sysswd" or not self._skips_switches():
                self._kind = kind
                self._READERS.get(kind, _Reader._simple)(self)
        rest = np.setdiff1d(np.arange(self._at, len(self._lines)), self._zeros)
        if len(rest):
            raise file.error(
                self._lines[rest[0]],
                f"revision {self._revision} ends with the {TITLES[order[-1]]} data, and more "
                "follows. Check the revision in the first line, and look for a 0 too many.",
            )
        return {
            kind: self._sections.get(kind) or ListedRecords(file.source, kind, (), ())
            for kind in TITLES
        }

    def _settings(self) -> None:
        """The system-wide data, if there is any. Of that, only THRSHZ changes a solution."""
        file, opening = self._file, self._opening
        if not len(opening):
            return
        words = file.texts(self._lines[:1], 0)[0].isalpha()
        if not (words or (opening[0] == 0 and file.values(np.array([self._header]), 2)[0] >= 34)):
            return
        while self._at < len(opening) and np.isinf(opening[self._at]):
            line = self._lines[self._at]
            if found := re.search(r"THRSHZ *= *(\S+)", " ".join(file.fields(line)[0]), re.I):
                rows, lines = [[found[1].replace(",", ".")]], np.array([line + 1])
                self._sections["general"] = ListedRecords(
                    file.source, "general", ["thrshz"], rows, lines
                )
            self._at += 1
        self._at += self._is_zero()

    def _revision_of(self, header: Records) -> int:
        file, revision = self._file, int(header.whole("rev")[0])
        if not revision:  # which the format has had since revision 31
            found = _REVISION_IN_COMMENT.search(file.comment(self._header))
            length = file.lengths[self._lines[self._at : self._at + 1]].sum()
            revision = int(found[1]) if found else _BY_BUS_FIELDS.get(length, 0)
        if revision not in REVISIONS:
            what = f"has revision {revision}" if revision else "does not tell its revision"
            raise file.error(
                self._header,
                f"the file {what}, and tieflow reads {REVISIONS[0]} to {REVISIONS[-1]}. Save it as "
                "one of these, with the revision as the third field of this line.",
            )
        return revision

    def _skips_switches(self) -> bool:
        """Some tools write revision 34 without that section."""
        return "BEGIN TRANSFORMER" in self._file.comment(self._lines[self._at - 1]).upper()

    def _is_zero(self) -> bool:
        next_zero = self._zeros.searchsorted(self._at)
        return bool(next_zero < len(self._zeros) and self._zeros[next_zero] == self._at)

    def _cut_short(self) -> InputError:
        return self._file.error(
            self._lines[-1] if len(self._lines) else len(self._file) - 1,
            f"the file ends here, before the end of its {TITLES[self._kind]} data. Copy it again. "
            "If it is whole, end each section with a line 0, and the file with a line Q.",
        )

    def _goes_on(self) -> bool:
        """Whether another record follows. If not, pass the end of the section."""
        if self._at == len(self._lines):
            if self._has_q:
                return False
            raise self._cut_short()
        is_end = self._is_zero()
        self._at += is_end
        return not is_end

    def _take(self, count: int) -> Numbers:
        if self._at + count > len(self._lines):
            raise self._cut_short()
        self._at += count
        return self._lines[self._at - count : self._at]

    def _to_zero(self) -> Numbers:
        """The lines of a section whose records have one each."""
        next_zero = self._zeros.searchsorted(self._at)
        stop = self._zeros[next_zero] if next_zero < len(self._zeros) else len(self._lines)
        lines = self._take(stop - self._at)
        self._goes_on()
        return lines

    def _count(self, line: int, position: int) -> int:
        value = np.nan_to_num(self._file.values(np.array([line]), position)[0], nan=0, posinf=-1)
        if not (0 <= value < 1e6 and value == int(value)):
            text = f"field {position + 1} of the {TITLES[self._kind]} record must be a count."
            raise self._file.error(line, text)
        return int(value)

    def _keep(self, kind: str, rows: Any, layout: list[list[str]] | None = None) -> None:
        layout = layout or fields(kind, self._revision)
        rows = np.array(rows, dtype=np.int64).reshape(-1, len(layout))
        self._sections[kind] = LineRecords(self._file, kind, rows, layout)

    def _keep_listed(self, kind: str, names: str, rows: list[tuple[int, list[Any]]]) -> None:
        """`rows` are each a line and its values."""
        lines, values = np.array([line + 1 for line, _ in rows]), [row for _, row in rows]
        self._sections[kind] = ListedRecords(self._file.source, kind, names.split(), values, lines)

    def _simple(self) -> None:
        self._keep(self._kind, self._to_zero())

    def _switched_shunts(self) -> None:
        """Without a revision in the header, only a record's name tells 29 from 30."""
        lines, revision = self._to_zero(), self._revision
        if revision <= 30 and len(lines):
            revision = 30 if np.isfinite(self._file.values(lines, 5)).any() else 29
        self._keep("swshunt", lines, fields("swshunt", revision))

    def _transformers(self) -> None:
        first, starts = self._at, list[int]()
        is_end = np.zeros(len(self._lines), dtype=bool)
        is_end[self._zeros] = True
        third = np.nan_to_num(self._file.values(self._lines[first:], 2), posinf=0) != 0
        steps = np.where(is_end[first:], 0, 4 + third).tolist()
        at = 0
        while at < len(steps) and steps[at]:
            starts.append(at)
            at += steps[at]
        lines = np.append(self._take(at), -1)
        self._goes_on()
        positions = np.array(starts, dtype=np.int64)[:, None] + np.arange(5)
        positions[~third[starts], 4] = -1
        self._keep("transformer", lines[positions])

    def _dc_lines(self) -> None:
        rows = []
        while self._goes_on():
            rows.append(self._take(3))
        self._keep(self._kind, rows)

    def _corrections(self) -> None:
        """As RAWX has them, a point to a row. From revision 34 on, one of zeros ends a table."""
        rows, width = [], 3 if self._revision >= 34 else 2
        while self._goes_on():
            line = int(self._take(1)[0])
            table, *cells = self._file.fields(line)[0]
            while True:
                points = [cells[at : at + width] for at in range(0, len(cells), width)]
                values = self._file.fields(line)[1][-len(cells) :] if cells else np.empty(0)
                filled = [bool(values[at : at + width].any()) for at in range(0, len(cells), width)]
                last = filled.index(False) if False in filled else len(points)
                rows += [
                    (line, [table, *(c.replace(",", ".") for c in each)]) for each in points[:last]
                ]
                if width == 2 or last < 6 or self._ends_table():
                    break
                line = int(self._take(1)[0])
                cells = self._file.fields(line)[0]
        self._keep_listed("impcor", "itable tap refact imfact", rows)

    def _ends_table(self) -> bool:
        """Whether the next line has a 0 alone, or begins with another table's number."""
        return self._at == len(self._lines) or self._file.lengths[self._lines[self._at]] % 3 == 1

    def _multi_terminal(self) -> None:
        heads, converters = [], []
        while self._goes_on():
            heads.append(head := int(self._take(1)[0]))
            name = self._file.fields(head)[0][0]
            for line in self._take(self._count(head, 1)).tolist():
                converters.append((line, [name, self._file.fields(line)[0][0]]))
            self._take(self._count(head, 2) + self._count(head, 3))
        self._keep("ntermdc", heads)
        self._keep_listed("ntermdcconv", "name ib", converters)

    def _generic_devices(self) -> None:
        rows = []
        while self._goes_on():
            head = int(self._take(1)[0])
            cells, terminals = self._file.fields(head)[0], self._count(head, 2)
            status = self._file.fields(self._take(1)[0])[0][0]
            rows.append((head, [cells[0], status, *cells[3 : 3 + terminals]]))
            self._take(sum(math.ceil(self._count(head, 3 + terminals + k) / 10) for k in range(3)))
        self._keep_listed("gne", "name stat bus1 bus2", rows)

    def _substations(self) -> None:
        """Each has three lists, whose records do not repeat its number."""
        nodes, switches, terminals = (list[tuple[int, list[Any]]]() for _ in range(3))

        def records(station: str) -> Iterator[tuple[int, list[Any]]]:
            for line in self._to_zero().tolist():
                yield line, [station, *self._file.fields(line)[0]]

        while self._goes_on():
            station = self._file.fields(self._take(1)[0])[0][0]
            nodes += records(station)
            switches += records(station)
            # The id comes last, after as many further buses as the equipment has.
            terminals += [(at, [*row[:4], row[-1], *row[4:-1]]) for at, row in records(station)]
        self._keep_listed("subnode", "isub inode name ibus stat", nodes)
        self._keep_listed("subswd", "isub inode jnode swdid name type stat", switches)
        self._keep_listed("subterm", "isub ibus inode type eqid jbus kbus", terminals)

    _READERS: dict[str, Callable[["_Reader"], None]] = {  # noqa: RUF012
        "swshunt": _switched_shunts,
        "transformer": _transformers,
        "twotermdc": _dc_lines,
        "vscdc": _dc_lines,
        "impcor": _corrections,
        "ntermdc": _multi_terminal,
        "gne": _generic_devices,
        "sub": _substations,
    }
