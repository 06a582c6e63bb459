"""Hosts on a private network: a network namespace and a Unix user each, and slow links."""

import os
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.trial.parties import ROOT

PROGRAMS = ("ip", "unshare", "mount", "setpriv")
HUB = "hub"
_FIRST_USER = 61_000
_QUEUE = 20_000


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


class Hosts(ExitStack):
    """The hub sits on a bridge. Every other host's link to it is delayed, in both directions."""

    def __init__(self, folder, operators, delay_ms):
        super().__init__()
        self._folder, self._names, self._delay_ms = folder, (HUB, *operators), delay_ms
        self._prefix = f"tieflow-{os.urandom(4).hex()}"
        self._wire = f"{self._prefix}-wire"

    def build(self):
        self._add_namespace(self._wire)
        self._add_bridge("net")
        for number, name in enumerate(self._names):
            own = self._add_namespace(f"{self._prefix}-{name}")
            self._on_wire("add", f"to{number}", "type", "veth", "peer", "eth0", "netns", own)
            self._on_wire(
                "set", f"to{number}", "up", "master", self._delay(number) if number else "net"
            )
            ip("-n", own, "address", "add", f"{self.address(name)}/24", "dev", "eth0")
            ip("-n", own, "link", "set", "eth0", "up")
            self.home(name).mkdir(mode=0o700)
            os.chown(self.home(name), self.user(name), self.user(name))

    def address(self, name):
        return f"10.77.0.{self._names.index(name) + 1}"

    def user(self, name):
        return _FIRST_USER + self._names.index(name)

    def home(self, name):
        return self._folder / name

    def post(self, file, name, place):
        """Hand a host a copy of a file."""
        (target := self.home(name) / place).write_bytes(file.read_bytes())
        os.chown(target, self.user(name), self.user(name))

    def cut(self, name):
        """Drop a host's packets, with no sign to either end."""
        self._on_wire("set", f"far{self._names.index(name)}", "nomaster")

    def mend(self, name):
        self._on_wire("set", f"far{self._names.index(name)}", "master", "net")

    def command(self, name, *words):
        """The words that run a program on a host, in its home and as its user."""
        user = str(self.user(name))
        script = f'{_view_of_python()} cd {shlex.quote(str(self.home(name)))}; exec "$@"'
        return [
            *("ip", "netns", "exec", f"{self._prefix}-{name}", "unshare", "--mount"),
            *("sh", "-ec", script, "sh", "setpriv", "--reuid", user, "--regid", user),
            *("--clear-groups", *map(str, words)),
        ]

    def _add_namespace(self, name):
        ip("netns", "add", name)
        self.callback(ip, "netns", "delete", name)
        return name

    def _on_wire(self, *words):
        ip("-n", self._wire, "link", *words)

    def _add_bridge(self, name):
        self._on_wire("add", name, "up", "type", "bridge")

    def _delay(self, number):
        """A bridge that reaches the hub's through a delay line."""
        bridge, near, far = f"link{number}", f"near{number}", f"far{number}"
        self._add_bridge(bridge)
        for tap, master in ((near, bridge), (far, "net")):
            ip("-n", self._wire, "tuntap", "add", tap, "mode", "tap")
            self._on_wire("set", tap, "up", "txqueuelen", str(_QUEUE), "master", master)
        line = sys.executable, Path(__file__).with_name("delay_line.py"), str(self._delay_ms)
        process = subprocess.Popen(
            ["ip", "netns", "exec", self._wire, *line, near, far],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.enter_context(process)
        self.callback(process.kill)
        assert process.stdout.readline() == b"ready\n"
        return bridge


def _view_of_python():
    """Shell commands that show other users Python and tieflow, where a private folder holds them.

    The folder is covered by an empty one, in the process's own mount namespace alone.
    """
    needed = sorted({Path(each).resolve() for each in (sys.base_prefix, sys.prefix, ROOT)})
    opening, covering, showing = [], {}, []
    for handle, path in enumerate(needed, 3):
        closed = [each for each in reversed(path.parents) if not each.stat().st_mode & 0o001]
        if closed:
            place = shlex.quote(str(path))
            opening.append(f"exec {handle}<{place};")
            covering[closed[0]] = f"mount -t tmpfs -o mode=755 none {shlex.quote(str(closed[0]))};"
            showing.append(f"mkdir -p {place}; mount -c --bind /proc/self/fd/{handle} {place};")
    return " ".join([*opening, *covering.values(), *showing])
