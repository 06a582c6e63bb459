"""Batches between operators, each in a process of its own."""

import re
import shutil
import socket

import numpy as np
import pytest

from common.protocol.batch_messages import STATUSES, ScenarioTotals
from coordinator.totals import Totals
from launch.audit.inspection import audit
from launch.audit.log import read_log
from launch.batch.table import rows_of
from tests.batch.running import batch, contents, finished_lines, rows, table, written
from tests.trial.parties import EXAMPLE, NAMES, TIEFLOW, tieflow, until

LISTS = {
    "north": "scenario,branch,generator,share\nsecret line,2,,\nstorm,3,,yes\nown unit,,1,\n",
    "south": "scenario,tie,bus,share\nsecret tie,1,,\nsecret tie,,4,\nstorm,,5,yes\n",
}


class Parties:
    def __init__(self, files, start, folder):
        self._files, self._start, self.folder = files, start, folder
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            self._address = f"127.0.0.1:{free.getsockname()[1]}"

    def hub(self, *words):
        own = self._files.boundary, "--listen", self._address, "--keys", self._files.keys()
        return self._start(*TIEFLOW, "coordinator", *own, "--out", self.folder / "hub", *words)

    def agent(self, name, *words):
        own = self._files.agent_words(self._address, name, "--out", self.folder / name)
        return self._start(*TIEFLOW, *own, *words)


@pytest.fixture
def parties(files, start, tmp_path):
    return Parties(files, start, tmp_path)


def test_each_learns_its_own_violations_and_no_others_names(parties, tmp_path):
    study = shutil.copytree(EXAMPLE, tmp_path / "study")
    text, programs = (study / "study.toml").read_text(), [parties.hub("--outages", "--q-limits")]
    for name in NAMES:
        own = written(study / f"{name}.csv", LISTS[name]) if name in LISTS else "study"
        text = text.replace(
            f'name = "{name}"', f'name = "{name}"' + f'\noutages = "{name}.csv"' * (name in LISTS)
        )
        programs.append(
            parties.agent(name, "--outages", own, "--audit", tmp_path / f"{name}.jsonl")
        )
    written(study / "study.toml", text)
    alone = batch(study, tmp_path / "alone", "--outages", "study", "--q-limits")
    for program in programs:
        program.ends(0, "4 scenarios:")
    names = {
        party: [row["scenario"] for row in rows(tmp_path / party)] for party in ("hub", *NAMES)
    }
    assert names["hub"] == names["east"] == ["north #1", "storm", "north #3", "south #1"]
    assert names["north"] == ["secret line", "storm", "own unit", "south #1"]
    assert [[*row.values()][1:] for row in rows(tmp_path / "hub")] == [
        [*row.values()][1:] for row in rows(alone)
    ]
    for name in NAMES:
        findings = audit(read_log(tmp_path / f"{name}.jsonl"))
        assert (findings.faults, list(findings.scenarios)) == ({}, ["storm"] * (name in LISTS))
        assert "secret" not in (tmp_path / f"{name}.jsonl").read_text()
    assert rows(tmp_path / "south")[3]["lost_buses"] == rows(alone)[3]["lost_buses"] != "0"
    assert "secret" not in str(contents(tmp_path / "hub")) + programs[0].output
    assert not tieflow("report", tmp_path / "south", "--out", tmp_path / "south.html")
    assert "One region" in (tmp_path / "south.html").read_text()


def test_an_operator_that_is_all_dark_has_no_figures():
    totals = ScenarioTotals._make(np.zeros(1) for _ in ScenarioTotals._fields)
    status = np.array([STATUSES.index("islanded")])
    (row,) = rows_of(
        ([], ["storm"]), status, np.array([True]), np.array([4]), Totals([totals], {}), ["south"]
    )
    assert row.line(["scenario", "status", "vm_min", "vm_max"]).strip() == "storm,islanded,,"


def test_it_goes_on_after_an_agent_and_after_the_coordinator_are_lost(parties, tmp_path):
    steps = "step,load_factor\n" + "".join(f"h{k},{1 + k / 20}\n" for k in range(14))
    own = (
        "--profile",
        written(tmp_path / "day.csv", steps),
        "--outages",
        "all",
        "--resume",
        "--share-names",
    )
    launch = {
        name: lambda name=name: parties.agent(name, *own, "--audit", tmp_path / f"{name}.jsonl")
        for name in NAMES
    }
    launch["hub"] = lambda: parties.hub("--profile", "--outages", "all", "--resume")
    programs = {party: each() for party, each in launch.items()}
    for victim in ("south", "hub"):
        before = finished_lines(tmp_path / "hub").count(b"\n")
        until(lambda before=before: finished_lines(tmp_path / "hub").count(b"\n") > before + 1)
        programs[victim].process.kill()
        programs[victim].process.wait()
        programs[victim] = launch[victim]()
    alone = batch(EXAMPLE, tmp_path / "alone", *own[:4])
    for program in programs.values():
        program.ends(0)
    assert re.search(r"Resuming after [\d,]+ scenarios", programs["hub"].output)
    assert rows(tmp_path / "hub") == rows(alone)
    assert [row["scenario"] for row in rows(tmp_path / "south")] == [
        row["scenario"] for row in rows(alone)
    ]
    assert not audit(read_log(tmp_path / "south.jsonl")).faults
    violations = [
        [
            (row["scenario"], row["value"])
            for name in NAMES
            for row in table(folder(name) / "violations" / f"{name}.csv")
            if not row["tie"]
        ]
        for folder in (tmp_path.joinpath, lambda _: alone)
    ]
    assert violations[0] == violations[1] != []


def test_an_agent_that_has_not_asked_for_a_batch_refuses_it(parties):
    programs = [parties.hub("--outages"), parties.agent("east")]
    programs += [parties.agent(name, "--outages", "all") for name in NAMES[:2]]
    for program in programs:
        program.ends(2, "differ in --outages or --profile")


def test_an_own_list_is_checked_before_dialling(files, tmp_path, capsys):
    words = (
        "--outages",
        written(tmp_path / "t.csv", "scenario,branch\na,99"),
        "--out",
        tmp_path / "out",
    )
    assert tieflow(*files.agent_words("127.0.0.1:1", "south", *words)) == 2
    assert (
        "line 2: this is the file of region south, which has no branch 99"
        in capsys.readouterr().err
    )


def test_a_tie_that_no_scenario_takes_out_is_named_to_all(parties):
    programs = [parties.hub("--outages"), parties.agent("east", "--outages", "study")]
    programs += [parties.agent(name, "--outages", "all") for name in NAMES[:2]]
    for program in programs:
        program.ends(0, "No scenario takes out the tie from east bus 470 to south bus 7.")
