"""The parties to the example trial: their files, and ways to run them in threads or processes."""

import os
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from pypower.api import ppoption, runpf

from agents.agent import Agent
from agents.formats.matpower import read_case
from agents.privacy import Privacy
from agents.storage.region_file import read_region
from agents.storage.result_file import read_result
from common.protocol.codec import decode, encode
from common.transport.tls.address import Address
from common.transport.tls.client import Line, TlsCoordinatorLink
from common.transport.tls.credentials import Admission, read_authority, read_identity
from common.transport.tls.server import TlsAgentLinks
from common.transport.tls.signatures import CertificateSigner
from launch.cli import main
from launch.job import Job
from launch.trial.joining import join_trial, open_operator
from launch.trial.terms import Terms
from tests.mpi import launcher

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "trial"
NAMES = ("north", "south", "east")
TIEFLOW = (sys.executable, "-m", "launch")
ENVIRONMENT = {**os.environ, **launcher.ENVIRONMENT, "PYTHONPATH": str(ROOT)}
#: Seconds. No test waits this long unless it fails, so it can allow for a loaded machine.
PATIENCE = 90


def tieflow(*words):
    return main([str(word) for word in words])


def prepare_region(name, out, ties=EXAMPLE / "ties.csv", case=None):
    case = case or EXAMPLE / name / f"{name}.m"
    slack = ["--slack"] * (name == "north")
    assert not tieflow(
        "prepare", "region", case, "--name", name, "--ties", ties, "--out", out, *slack
    )
    return out


def edited(source, target, old, new):
    text = source.read_text()
    assert old in text
    target.write_text(text.replace(old, new))
    return target


@cache
def expected_voltages(outputs_mw=None):
    """PYPOWER's solution of the example, joined here without tieflow's merging."""
    offset = {name: 1000 * number for number, name in enumerate(NAMES)}
    tables = {"bus": [], "gen": [], "branch": []}
    for name in NAMES:
        case = read_case(EXAMPLE / name / f"{name}.m")
        bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
        for numbers in (bus[:, 0], gen[:, 0], branch[:, :2]):
            numbers += offset[name]
        if name != "north":
            bus[bus[:, 1] == 3, 1] = 2
        branch[:, 2:5] *= (100 / case.base_mva) ** np.array([1, 1, -1])
        tables["bus"].append(bus)
        tables["gen"].append(np.pad(gen, ((0, 0), (0, 21 - gen.shape[1]))))
        tables["branch"].append(branch)
    for line in (EXAMPLE / "ties.csv").read_text().splitlines()[1:]:
        start, start_bus, end, end_bus, *values = line.split(",")
        r, x, b, ratio, angle = map(float, values)
        ends = offset[start] + int(start_bus), offset[end] + int(end_bus)
        tables["branch"].append([[*ends, r, x, b, 0, 0, 0, ratio, angle, 1, -360, 360]])
    case = {key: np.vstack(parts) for key, parts in tables.items()}
    if outputs_mw:
        case["gen"][:, 1] = outputs_mw
    options = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-12)
    solved, success = runpf({"version": "2", "baseMVA": 100.0, **case}, options)
    assert success
    bus = solved["bus"]
    voltage = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))
    return {name: voltage[bus[:, 0] // 1000 == number] for number, name in enumerate(NAMES)}


def assert_right(result, outputs_mw=None):
    if isinstance(result, Path):
        result = read_result(result)
    voltage = result.bus.vm * np.exp(1j * np.radians(result.bus.va_deg))
    assert result.converged
    assert np.abs(voltage - expected_voltages(outputs_mw)[result.region.name]).max() < 1e-8


def in_thread(function, *arguments):
    future = Future()

    def work():
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextmanager
def listening(keys):
    """The address of a coordinator with these keys, which admits south and starts no run."""
    admission = Admission({"south": read_authority(keys / "ca.pem")})
    with TlsAgentLinks(
        ["south"], admission, timeout=PATIENCE, wait=PATIENCE, notify=print
    ) as links:
        yield links.listen(Address("127.0.0.1", 0), read_identity(keys))


@dataclass
class Files:
    """All parties' files, in one folder."""

    folder: Path

    @property
    def boundary(self):
        return self.folder / "boundary.h5"

    def region(self, name):
        return self.folder / f"{name}.h5"

    def keys(self, name=None):
        return self.folder / "keys" / (f"regions/{name}" if name else "coordinator")

    def line(self, address, name, keys=None):
        keys = keys or self.keys(name)
        return Line(address, read_identity(keys), read_authority(keys / "ca.pem"), PATIENCE)

    def join(self, address, name, file=None, keys=None, log=None, timeout=PATIENCE, **job):
        """Run the agent's command in a thread."""
        file = file or self.region(name)
        terms = Terms(Job(file, timeout=timeout, **job), keys or self.keys(name), PATIENCE)
        given = file, lambda _: read_region(file), address, terms, None, log
        return in_thread(lambda: join_trial(open_operator(*given)))

    def join_all(self, address, names=NAMES, **job):
        return [self.join(address, name, **job) for name in names]

    def agent_words(self, address, name, *words):
        return ("agent", self.region(name), "--connect", address, "--keys", self.keys(name), *words)


class Puppet:
    """An agent that takes one turn at a time, as the test says."""

    def __init__(self, files, address, name, file=None, keys=None, store=None, settings=None):
        self.line = files.line(address, name, keys)
        self.link = TlsCoordinatorLink(self.line, None, lambda text: None)
        own = read_identity(files.keys(name)), read_authority(files.keys(name) / "ca.pem")
        privacy = Privacy(signer=CertificateSigner(*own))
        self.agent = Agent(
            lambda: read_region(file or files.region(name)), store, settings, privacy=privacy
        )
        self.turn = 0
        self.session = self.link.knock(name, PATIENCE).session

    def until(self, kind, count=1):
        """Serve until `count` requests of a kind have come, and return the last unanswered."""
        while True:
            (request,) = self.link.receive()
            self.turn += 1
            count -= isinstance(request, kind)
            if not count:
                return request
            self.answer(request)

    def call(self, *messages):
        return decode(self.line.call(encode(messages)[0], PATIENCE))[0][0]

    def answer(self, request):
        self.link.send([self.agent.respond(request)])


class Program:
    """A command in a process of its own, with both of its outputs in a file."""

    def __init__(self, log, words, **options):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [str(word) for word in words],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                **{"env": ENVIRONMENT, "start_new_session": True, **options},
            )

    @property
    def output(self):
        return self._log.read_text()

    def says(self, pattern):
        def look():
            ended = self.process.poll() is not None
            found = re.search(pattern, self.output)
            assert found or not ended, self.output
            return found

        return until(look)

    def ends(self, code, text=""):
        assert self.process.wait(PATIENCE) == code, self.output
        assert text in self.output
        assert "Traceback" not in self.output
