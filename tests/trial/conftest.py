import os
import re
import signal
from contextlib import suppress

import pytest

from common.transport.tls.address import Address
from launch.job import Job
from launch.output.console import Observer
from launch.trial import leading
from launch.trial.terms import Terms
from tests.trial.parties import (
    EXAMPLE,
    NAMES,
    PATIENCE,
    Files,
    Program,
    in_thread,
    prepare_region,
    tieflow,
    until,
)


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    files = Files(tmp_path_factory.mktemp("trial"))
    assert not tieflow("prepare", "boundary", EXAMPLE / "ties.csv", "--out", files.boundary)
    for name in NAMES:
        prepare_region(name, files.region(name))
    assert not tieflow("certify", "all", files.boundary, "--out", files.folder / "keys")
    return files


@pytest.fixture
def notices(monkeypatch):
    """What the coordinator tells its user."""
    lines = []
    monkeypatch.setattr(leading, "notify", lines.append)
    return lines


@pytest.fixture
def hub(files, notices):
    """Starts the coordinator's command in a thread, and gives its address and its future."""

    def start(keys=None, region_cas=(), wait=PATIENCE, timeout=PATIENCE, port=0, **job):
        notices.clear()
        terms = Terms(Job(files.boundary, timeout=timeout, **job), keys or files.keys(), wait)
        address = Address("127.0.0.1", port)
        run = in_thread(leading.lead_trial, files.boundary, address, terms, region_cas, Observer())
        until(lambda: notices or (run.done() and run.result()))
        return address._replace(port=int(re.search(r":(\d+) ", notices[0])[1])), run

    return start


@pytest.fixture
def start(tmp_path):
    """Starts programs, and ends those that are left when the test does."""
    programs = []

    def start(*words, **options):
        programs.append(Program(tmp_path / f"program-{len(programs)}.txt", words, **options))
        return programs[-1]

    yield start
    for program in programs:
        if program.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(program.process.pid, signal.SIGKILL)
            program.process.wait()
