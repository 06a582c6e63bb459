import sys

import pytest

from launch.batch import progress
from launch.batch.progress import ProgressMeter
from tests.batch.running import batch, summary, written
from tests.report.reading import report, text


def shown(monkeypatch, capsys, *, terminal):
    """A batch of 1,000 that resumes after 200, and solves ten a second."""
    clock = iter(range(1000))
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    meter = ProgressMeter("auto", 200, 1000)
    for done in range(210, 1001, 10):
        meter.show(done)
    meter.close()
    return capsys.readouterr().err


def test_a_log_gets_a_few_plain_lines(monkeypatch, capsys):
    lines = shown(monkeypatch, capsys, terminal=False).split("\n")
    assert lines[0] == " 22%  220 of 1,000 scenarios, 10 a second, 1:18 left"
    assert lines[-2:] == ["100%  1,000 of 1,000 scenarios, 10 a second, 0:00 left", ""]
    assert len(lines) < 20
    assert all(map(str.isprintable, lines))


def test_a_terminal_gets_one_bar(monkeypatch, capsys):
    bar = shown(monkeypatch, capsys, terminal=True)
    assert (bar.count("\r"), bar.count("\n")) == (80, 1)
    assert "\r[############------------]  50%  500 of 1,000 scenarios, 10 a second, 0:50" in bar


def sections(page):
    return {text(section.find("h2")): section for section in page.iter("section")}


def test_the_report_ranks_the_worst_scenarios(tmp_path):
    pytest.importorskip("matplotlib")
    out = batch("case30", tmp_path / "folder.csv", "--outages", "all")
    found = sections(report(out, tmp_path))
    for title, ranking in (("Highest loading", "max_loading"), ("Lowest voltage", "vm_min")):
        listed = [text(row[0]) for row in found[title].find(".//tbody")]
        worst = [row["scenario"] for row in summary(out)["worst"][ranking]]
        assert [each.split()[1] for each in listed[:10]] == worst
        assert listed[-1] == "base case"
    assert "branch 34 (25-26) out" in text(found["Most load lost"])
    first = [text(cell) for cell in found["Overloaded lines"].find(".//tbody")[0]]
    assert first == [
        "branch 40 (8-28)area-1",
        "branch 10 (6-8) out",
        "142.5 %",
        "32 MVA",
        "25.2%",
        "1",
    ]


def test_the_report_of_an_unfinished_profile_keeps_names_as_text(tmp_path):
    pytest.importorskip("matplotlib")
    path = written(tmp_path / "day.csv", "step,load_factor\n<script>,40\n<b>,1.1\nlast,1\n")
    out = batch("case30", tmp_path / "out", "--profile", path)
    written(out / "scenarios.csv", (out / "scenarios.csv").read_text()[:-20])
    page = report(out, tmp_path)
    assert "covers the first 2 of 3 scenarios" in text(page)
    assert "<script>" in text(sections(page)["Diverged"])
    assert page.find(".//script") is None
