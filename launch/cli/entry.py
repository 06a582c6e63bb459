"""The command line: picks the command, and turns every failure into one message and an exit code.

A command is a module of `launch.cli.commands` with `configure(parser)`, and either `run(arguments)`
or, if it works on all ranks of an MPI job, `run_on_ranks(parse, comm)`. That one calls `parse()`
for its arguments at a point where it can tell the other ranks of a mistake in them.
"""

import argparse
import signal
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, NoReturn

from common.errors import InputError, TieflowError, exit_code_of, printable
from common.transport.mpi.world import ALONE, launched_as, launched_world
from launch.cli.standard_output import guarded_output
from launch.ranks import process

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

COMMANDS = {
    "solve": "solve a power flow (the default, on mesh-10224)",
    "batch": "solve many outages, or the steps of a profile",
    "split": "write a grid as a boundary file and one file per region",
    "merge": "write a study or a split grid as one MATPOWER case",
    "export": "write results as CSV tables or a solved MATPOWER case",
    "report": "show results as one HTML file",
    "certify": "make an operator's key for a trial, or certificates",
    "invite": "set up a trial, with an invitation for each operator",
    "coordinator": "coordinate a trial between operators, over TLS",
    "agent": "take part in a trial with one region",
    "prepare": "make an operator's region file, or the coordinator's boundary file",
    "audit": "show and check what left an agent",
    "reproduce": "measure the paper's tables and draw its figures",
}

_INTERRUPTED = 130
#: Seconds for the launcher to pass our message on. An abort drops what it has not read yet.
_ABORT_GRACE = 1
#: How long MPI may take to start or to close, in seconds. It waits for ever for a frozen rank.
_MPI_WATCHDOG = 600, 60


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit code."""
    process.before_imports()
    words = list(sys.argv[1:] if argv is None else argv)
    comm = None
    try:
        if words[:1] == ["help"]:
            words = [*words[1:], "--help"]
        name = words.pop(0) if words and words[0] in COMMANDS else None
        with _ctrl_c_kills_ranks():
            command = import_module(f"launch.cli.commands.{name or 'solve'}")
            process.after_imports()
            asks_only = {"-h", "--help", "--version"} & set(words)
            on_ranks = hasattr(command, "run_on_ranks") and not asks_only
            comm = _start_mpi() if on_ranks else None
        parse = partial(_parse, command, name, words)
        with guarded_output():
            if on_ranks:
                command.run_on_ranks(parse, comm)
            elif (launched := launched_as()) is None or launched.rank == 0:
                arguments = parse()
                command.run(arguments)
            elif not asks_only:
                sys.stderr.write(
                    f"Warning: Rank {launched.rank} has not run {name}, which it leaves to rank 0. "
                    f"If each rank is to do work of its own, set {ALONE}=1.\n"
                )
        code = 0
    except KeyboardInterrupt:
        return _abort(comm, _INTERRUPTED)
    except Exception as error:
        code = _report(error)
        if not isinstance(error, TieflowError) or error.needs_abort:
            return _abort(comm, code)
    if comm is not None:
        signal.alarm(_MPI_WATCHDOG[1])
    return code


def _parse(command: ModuleType, name: str | None, words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog=f"tieflow {name}" if name else "tieflow",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    if name is None:
        if words and not words[0].startswith("-"):
            advice = _suggestion(words[0], COMMANDS) or (
                f" The commands are {', '.join(COMMANDS)}. "
                f"To solve a grid: tieflow solve {words[0]}"
            )
            raise InputError(f"There is no command {words[0]!r}.{advice}")
        parser.usage = "tieflow [COMMAND ...] [options]"
        parser.description = (
            "Distributed AC power flow. For a command, see tieflow COMMAND --help.\n"
        )
        parser.description += "".join(f"\n  {each:13}{text}" for each, text in COMMANDS.items())
        parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
        words = ["mesh-10224", *words]
    command.configure(parser)
    for action in parser._actions:
        if name is None and action.dest in ("grid", "regions"):  # which only `solve` lets one set
            action.help = argparse.SUPPRESS
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        flags = [flag for action in parser._actions for flag in action.option_strings]
        advice = _suggestion(unknown[0].partition("=")[0], flags) if unknown[0][:1] == "-" else ""
        if name is None and unknown[0] in COMMANDS:
            advice = f" Put the command first: tieflow {unknown[0]} ..."
        raise InputError(
            f"Unrecognized arguments: {' '.join(unknown)}.{advice} See {parser.prog} --help."
        )
    return arguments


def _suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names what a misspelt or shortened word may stand for, or else nothing."""
    from difflib import get_close_matches

    word, known = word.lower(), list(known)
    close = [each for each in known if len(word) > 3 and each.startswith(word)]
    close = sorted(close)[:3] or get_close_matches(word, known, n=1, cutoff=0.75)
    return f" Did you mean {' or '.join(close)}?" if close else ""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        print("tieflow", version("tieflow"))
        parser.exit()


@contextmanager
def _ctrl_c_kills_ranks() -> Iterator[None]:
    """While ranks start, let Ctrl-C kill them outright.

    A rank inside MPI_Init runs no Python handler, and would wait there for those that have left.
    """
    if launched_as() is None or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _start_mpi() -> "Intracomm | None":
    if launched_as() is None:
        return None
    signal.alarm(_MPI_WATCHDOG[0])
    try:
        return launched_world()
    finally:
        signal.alarm(0)


def _report(error: Exception) -> int:
    """Print an error, unless another rank does."""
    if isinstance(error, TieflowError):
        if not error.relayed:
            sys.stderr.write(f"tieflow: {printable(str(error))}\n")
    elif isinstance(error, MemoryError):
        sys.stderr.write("tieflow: Out of memory. Use more ranks on more machines.\n")
    else:
        import traceback

        sys.stderr.write("".join(traceback.format_exception(error)))
        sys.stderr.write("tieflow: This is an internal error. Please report it.\n")
    sys.stderr.flush()
    return exit_code_of(error)


def _abort(comm: "Intracomm | None", code: int) -> int:
    """End all ranks, where they cannot be told."""
    if comm is not None:
        time.sleep(_ABORT_GRACE)
        comm.Abort(code)
    return code
