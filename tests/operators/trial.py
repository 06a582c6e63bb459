"""A whole trial over TLS, with each party as a process that works in a folder of its own."""

import re
import subprocess

from tests.operators.solving import command
from tests.trial.parties import ENVIRONMENT, PATIENCE, TIEFLOW


def hold_trial(folder, parties, prefix=None):
    """`parties` has each operator's words for `prepare region`.

    With `prefix`, which gives the words before a party's command, `prepare` is a process too.
    """
    hub, processes = folder / "hub", []

    def start(party, *words):
        processes.append(
            subprocess.Popen(
                [*map(str, (*(prefix(party) if prefix else ()), *TIEFLOW, *words))],
                env=ENVIRONMENT,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return processes[-1]

    def finish():
        for process in processes:
            assert process.wait(PATIENCE) == 0, process.stderr.read()

    try:
        assert not command(
            "prepare", "boundary", "--regions", *parties, "--out", hub / "boundary.h5"
        )
        assert not command("certify", "all", hub / "boundary.h5", "--out", hub / "keys")
        for name, words in parties.items():
            words = (
                "prepare",
                "region",
                *words,
                "--name",
                name,
                "--out",
                folder / name / "region.h5",
            )
            assert start(name, *words) if prefix else not command(*words)
            (folder / name).mkdir(exist_ok=True)
            (hub / "keys" / "regions" / name).rename(folder / name / "keys")
        finish()
        words = (
            "--listen",
            "127.0.0.1:0",
            "--keys",
            hub / "keys" / "coordinator",
            "--out",
            hub / "results",
        )
        notice = start("hub", "coordinator", hub / "boundary.h5", *words).stderr.readline()
        address = re.search(r"127\.0\.0\.1:\d+", notice)[0]
        for name in parties:
            own = folder / name
            words = "--keys", own / "keys", "--out", own / "results", "--audit", own / "audit.jsonl"
            start(name, "agent", own / "region.h5", "--connect", address, *words)
        finish()
    finally:
        for process in processes:
            process.kill()
            process.communicate()
