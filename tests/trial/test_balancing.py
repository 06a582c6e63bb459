"""Exports, regulators and DC lines over TLS, and what the audit makes of them."""

import json

import numpy as np
import pytest

import launch
from agents.formats.matpower import case_from_dict, write_case
from launch.audit.inspection import audit
from launch.audit.log import read_log
from tests.balancing.test_uses import EXPORTS, rich_case
from tests.trial.parties import PATIENCE, Files, tieflow

NAMES = "area-1", "area-2", "area-3"
SETTINGS = {"balance": "interchange", "q_release": True, "dc_lines": True}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    files = Files(tmp_path_factory.mktemp("balancing"))
    write_case(case_from_dict(rich_case()), files.folder / "rich.m")
    assert not tieflow("split", files.folder / "rich.m", "--dc-lines", "--out", files.folder)
    for name in NAMES:
        (files.folder / "regions" / f"{name}.h5").rename(files.region(name))
    assert not tieflow("certify", "all", files.boundary, "--out", files.folder / "keys")
    return files


@pytest.fixture
def logs(files, hub, tmp_path):
    def run(coordinator, agents, **settings):
        address, run = hub(settings=SETTINGS | settings, schedule=coordinator)
        paths = [tmp_path / f"{name}.jsonl" for name in NAMES]
        parties = [
            files.join(address, name, log=path, schedule=agents)
            for name, path in zip(NAMES, paths, strict=True)
        ]
        run.result(PATIENCE)
        expected = launch.solve(rich_case(), schedule=EXPORTS, **SETTINGS, **settings).regions
        for name, party in zip(NAMES, parties, strict=True):
            np.testing.assert_array_equal(party.result(PATIENCE).gen.p_mw, expected[name].gen.p_mw)
        return paths

    return run


@pytest.mark.parametrize(
    ("coordinator", "agents", "settings"),
    [(EXPORTS, None, {}), (None, EXPORTS, {"participation": "load", "start": "flat"})],
)
def test_a_trial_gives_the_bits_of_one_process_and_passes_the_audit(
    logs, coordinator, agents, settings
):
    for path in logs(coordinator, agents, **settings):
        findings = audit(read_log(path))
        assert not findings.faults
        assert findings.sent["Layout"].values["shared"] >= 3


@pytest.mark.parametrize(
    ("keys", "fault"),
    [([31, 32], "has not asked for"), ([1, 1], "has not asked for"), ([-1, -1], "more balances")],
)
def test_the_audit_fails_a_node_that_nothing_accounts_for(logs, keys, fault):
    path = logs(EXPORTS, None)[1]
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    layout = [line for line in lines if line.get("message") == "Layout"][-1]
    layout["fields"]["shared"][1:3] = keys
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert any(fault in text for text in audit(read_log(path)).faults)
