"""The example with each party on its own host, as its own user, over links with 50 ms of delay."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from common.files.storage import region_path
from tests.batch.reference import case_named
from tests.batch.running import batch, rows, written
from tests.trial.hosts import HUB, PROGRAMS, Hosts
from tests.trial.parties import (
    ENVIRONMENT,
    EXAMPLE,
    NAMES,
    PATIENCE,
    TIEFLOW,
    assert_right,
    tieflow,
    until,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.geteuid() != 0, reason="needs root, for namespaces and users"),
    pytest.mark.skipif(not all(map(shutil.which, PROGRAMS)), reason=f"needs {', '.join(PROGRAMS)}"),
]

DELAY_MS, TIMEOUT = 50, 10
#: Past the time-out: a heartbeat, the way to the others, and the end of a process under load.
GRACE = 5
PARTIES = (HUB, *NAMES)


def run_on(hosts, name, *words):
    command = hosts.command(name, *words)
    return subprocess.run(
        command, env=ENVIRONMENT, capture_output=True, text=True, timeout=PATIENCE
    )


@pytest.fixture(scope="module")
def hosts():
    # The other users must be able to reach their homes, which pytest's own folder forbids.
    with tempfile.TemporaryDirectory() as folder, Hosts(Path(folder), NAMES, DELAY_MS) as hosts:
        Path(folder).chmod(0o711)
        try:
            hosts.build()
        except subprocess.CalledProcessError as error:
            pytest.skip(f"this machine allows no private network: {error.stderr.decode()}")

        def tieflow_on(name, *words):
            done = run_on(hosts, name, *TIEFLOW, *words)
            assert not done.returncode, done.stderr

        for name in PARTIES:
            hosts.post(EXAMPLE / "ties.csv", name, "ties.csv")
        for name in NAMES:
            hosts.post(EXAMPLE / name / f"{name}.m", name, "case.m")
            own = "--name", name, "--ties", "ties.csv", *["--slack"] * (name == "north")
            tieflow_on(name, "prepare", "region", "case.m", *own, "--out", "region.h5")
            tieflow_on(name, "certify", "request", name, "--out", "keys")
            hosts.post(hosts.home(name) / "keys/request.pem", HUB, name)
        tieflow_on(HUB, "prepare", "boundary", "ties.csv", "--out", "boundary.h5")
        tieflow_on(HUB, "certify", "sign", "boundary.h5", *NAMES, "--out", "keys")
        for name in NAMES:
            for file in (hosts.home(HUB) / "keys/regions" / name).iterdir():
                hosts.post(file, name, f"keys/{file.name}")
        yield hosts


class Trial:
    """One run, whose files in each home are named after a mark of its own."""

    def __init__(self, hosts, start):
        self._hosts, self._start, self._mark = hosts, start, os.urandom(4).hex()
        self.programs = {}

    def begin(self, *options):
        for name in (*NAMES, HUB):
            self.launch(name, *options)

    def launch(self, name, *options):
        address = f"{self._hosts.address(HUB)}:7400"
        words = (
            "agent",
            "region.h5",
            "--connect",
            address,
            "--keys",
            "keys",
            "--audit",
            self.log(name),
        )
        if name == HUB:
            words = "coordinator", "boundary.h5", "--listen", address, "--keys", "keys/coordinator"
        words = *TIEFLOW, *words, "--out", self.out(name), "--timeout", TIMEOUT, *options
        self.programs[name] = self._start(*self._hosts.command(name, *words))

    def out(self, name):
        return self._hosts.home(name) / self._mark

    def log(self, name):
        return self.out(name).with_suffix(".jsonl")

    def get_under_way(self):
        """Return in mid-solve. A flat start leaves a dozen rounds to go."""
        self.begin("--start", "flat")
        log = self.log("south")
        until(lambda: log.exists() and '"Report"' in log.read_text())

    def succeeds(self):
        for program in self.programs.values():
            program.ends(0, "Converged")
        for name in NAMES:
            assert_right(region_path(self.out(name), name))

    def fails(self, messages):
        """Each of these parties ends in time with its message, and nobody has a result."""
        began = time.monotonic()
        for name, message in messages.items():
            self.programs[name].ends(4, message)
        print(f"\nAll had ended after {time.monotonic() - began:.1f} s.")
        assert time.monotonic() - began < TIMEOUT + GRACE
        assert not [path for name in PARTIES for path in self.out(name).rglob("*")]


@pytest.fixture
def trial(hosts, start):
    return Trial(hosts, start)


def test_no_party_can_read_anothers_files(hosts):
    for reader in PARTIES:
        for owner in PARTIES:
            done = run_on(hosts, reader, "cat", hosts.home(owner) / "ties.csv")
            assert ("Permission denied" in done.stderr) == (reader != owner)
            assert done.returncode == (reader != owner)


def test_the_trial_gives_the_centralized_answer(hosts, trial):
    trial.begin()
    trial.succeeds()
    for name in NAMES:
        audit = run_on(hosts, name, *TIEFLOW, "audit", trial.log(name), "--ties", "ties.csv")
        assert not audit.returncode
    summary = json.loads((trial.out(HUB) / "summary.json").read_text())
    rounds, seconds = len(summary["rounds"]), summary["seconds"]["solve"]
    assert seconds > rounds * 2 * DELAY_MS / 1000  # the delay is real
    figures = {
        key: summary[key] for key in ("iterations", "bytes_to_coordinator", "bytes_to_agents")
    }
    print(f"\n{seconds:.3f} s for {rounds} rounds; {figures}")


@pytest.mark.parametrize("victim", PARTIES)
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_party_ends_the_others(trial, victim, how):
    trial.get_under_way()
    trial.programs[victim].process.send_signal(how)
    message = "No word from the coordinator" if victim == HUB else f"No word from region {victim}"
    trial.fails({name: message for name in PARTIES if name != victim})


@pytest.mark.parametrize("victim", NAMES)
def test_a_killed_agent_comes_back(trial, victim):
    trial.get_under_way()
    trial.programs[victim].process.kill()
    trial.launch(victim)
    trial.succeeds()
    assert f"Region {victim} is back" in trial.programs[HUB].output


def test_a_cut_link_ends_all(hosts, trial):
    trial.get_under_way()
    hosts.cut("east")
    try:
        messages = dict.fromkeys(PARTIES, "No word from region east")
        trial.fails(messages | {"east": "No word from the coordinator"})
    finally:
        hosts.mend("east")


def test_a_link_that_is_mended_in_time_only_delays(hosts, trial):
    trial.get_under_way()
    hosts.cut("east")
    time.sleep(0.7 * TIMEOUT)
    hosts.mend("east")
    trial.succeeds()
    assert "Waiting for the coordinator" in trial.programs["east"].output.split("Admitted")[1]


@pytest.mark.parametrize("options", [(), ("--balance", "shared")])
def test_the_n_1_of_2000_buses(hosts, start, tmp_path, options):
    """Its areas go to three operators, each of whom takes out all of its own lines."""
    case, mark = case_named("case_ACTIVSg2000"), tmp_path.name
    lines = (f"{bus:.0f},{NAMES[int(area - 1) * 3 // 8]}\n" for bus, area in case.bus[:, [0, 6]])
    regions = written(tmp_path / "regions.csv", "bus,region\n" + "".join(lines))
    assert not tieflow(
        "split", "case_ACTIVSg2000", "--regions", regions, "--out", tmp_path / "parts"
    )
    hosts.post(tmp_path / "parts/boundary.h5", HUB, "large.h5")
    for name in NAMES:
        hosts.post(region_path(tmp_path / "parts", name), name, "large.h5")
    common, address = ("large.h5", "--outages", "all", "--out", mark), f"{hosts.address(HUB)}:7400"
    words = dict.fromkeys(
        NAMES, ("agent", *common, "--connect", address, "--keys", "keys", "--share-names")
    )
    words[HUB] = "coordinator", *common, "--listen", address, "--keys", "keys/coordinator", *options
    began = time.monotonic()
    for program in [start(*hosts.command(name, *TIEFLOW, *each)) for name, each in words.items()]:
        assert program.process.wait(800) == 0, program.output
    print(f"\nThe N-1 with {options} took {time.monotonic() - began:.0f} s.")
    alone = batch(tmp_path / "parts", tmp_path / "alone", "--outages", "all", *options)
    assert rows(hosts.home(HUB) / mark) == rows(alone)
