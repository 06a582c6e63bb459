"""The command line: picks the command, and turns every failure into one message and an exit code.

A command is a module of `launch.commands` with `configure(parser)`, and either `run(arguments)`
or, if it works on all ranks of an MPI job, `run_on_ranks(parse, comm)`. That one calls `parse()`
for its arguments at a point where it can tell the other ranks of a mistake in them.
"""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, NoReturn

from common.errors import InputError, TieflowError, exit_code_of, printable
from common.mpi.world import launched_as, launched_world
from launch import process

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

COMMANDS = {
    "solve": "solve a power flow (the default, on mesh-10224)",
    "batch": "solve many outages, or the steps of a profile",
    "split": "write a grid as a boundary file and one file per region",
    "merge": "write a study or a split grid as one MATPOWER case",
    "export": "write results as CSV tables or a solved MATPOWER case",
    "report": "show results as one HTML file",
    "prepare": "make an operator's region file, or the coordinator's boundary file",
    "certify": "make the keys and certificates of a trial",
    "coordinator": "coordinate a trial between operators, over TLS",
    "agent": "take part in a trial with one region",
    "audit": "show and check what left an agent",
    "reproduce": "measure the paper's tables and draw its figures",
}

_INTERRUPTED = 130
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
        name = words.pop(0) if words and words[0] in COMMANDS else None
        command = import_module(f"launch.commands.{name or 'solve'}")
        process.after_imports()
        parse = partial(_parse, command, name, words)
        if hasattr(command, "run_on_ranks") and not {"-h", "--help", "--version"} & set(words):
            comm = _start_mpi()
            command.run_on_ranks(parse, comm)
        elif (launched_as() or (0,))[0] == 0:
            arguments = parse()
            command.run(arguments)
        code = 0
    except KeyboardInterrupt:
        return _abort(comm, _INTERRUPTED)
    except BrokenPipeError:  # as in `tieflow | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 1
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
            raise InputError(
                f"There is no command {words[0]!r}. The commands are {', '.join(COMMANDS)}. "
                f"To solve a grid: tieflow solve {words[0]}"
            )
        parser.usage = "tieflow [COMMAND ...] [options]"
        parser.description = (
            "Distributed AC power flow. For a command, see tieflow COMMAND --help.\n"
        )
        parser.description += "".join(f"\n  {each:13}{text}" for each, text in COMMANDS.items())
        parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
        words = ["mesh-10224", *words]
    command.configure(parser)
    return parser.parse_args(words)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        print("tieflow", version("tieflow"))
        parser.exit()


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
        comm.Abort(code)
    return code
