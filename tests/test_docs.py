"""The manual's links lead somewhere, and its flags and command lines are the program's."""

import argparse
import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest

from launch.cli.entry import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
#: Flags of argparse, pip, Slurm, Open MPI and pytest.
OTHER_FLAGS = {
    *("--help", "--version", "--force-reinstall", "--no-binary", "--oversubscribe"),
    *("--ntasks", "--time", "--job-name", "--mem-per-cpu", "--mpi", "--pty"),
}


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def parser_of(command):
    parser = argparse.ArgumentParser(prog=command, allow_abbrev=False)
    import_module(f"launch.cli.commands.{command}").configure(parser)
    return parser


def flags_of(parser):
    for action in parser._actions:
        yield from action.option_strings
        if isinstance(action.choices, dict):
            for step in action.choices.values():
                yield from flags_of(step)


@pytest.fixture(scope="module")
def flags():
    return {flag for command in COMMANDS for flag in flags_of(parser_of(command))}


@each_page
def test_links_and_anchors_exist(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", FENCED.sub("", text_of(page))):
        if "://" not in link:
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = text_of(PAGES[0])
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in readme] == []


@each_page
def test_each_flag_that_is_mentioned_exists(page, flags):
    scripts = "".join(map(text_of, (ROOT / "benchmarks").glob("*.py")))
    of_benchmarks = set(re.findall(r'"(--[a-z-]+)"', scripts))
    assert set(FLAG.findall(text_of(page))) - flags - of_benchmarks - OTHER_FLAGS == set()


def test_each_flag_is_mentioned(flags):
    mentioned = set(FLAG.findall("".join(map(text_of, PAGES))))
    assert flags - mentioned - {"-h", "--help"} == set()


def test_each_command_line_parses():
    blocks = (block for page in PAGES for block in FENCED.findall(text_of(page)))
    shell = "".join(body for language, body in blocks if language == "sh")
    lines = re.findall(r"(?:\btieflow|-m launch) ([a-z]+) ([^\\\n]*)", shell)
    assert {command for command, _ in lines} == set(COMMANDS)
    for command, rest in lines:
        parser_of(command).parse_args(shlex.split(rest, comments=True))
