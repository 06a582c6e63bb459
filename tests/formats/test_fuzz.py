"""Whatever a text file holds, reading gives a case or an `InputError`, and no warning."""

import random
import re

import pytest

from agents.formats.matpower import read_case
from agents.formats.matpower.matlab import budget
from agents.formats.matpower.matlab.library import LIBRARY
from common.errors import InputError
from tests.formats.test_against_octave import SNIPPETS
from tests.formats.test_octave_text import SAVED

pytestmark = pytest.mark.filterwarnings("error")

VALUES = [
    *["0", "1", "2", "-1", "0.5", "1e9", "1e308", "Inf", "NaN", "2i", "true", "pi", "end", ":"],
    *["[]", "{}", "''", "'a'", "'%d'", "'bus'", "[1 2]", "[1; 2]", "[1 2; 3 4]", "['ab'; 'cd']"],
    *["zeros(0, 3)", "zeros(1, 0)", "{1, 'a'}", "{'a'; 'b'}", "[true false]", "x", "mpc"],
    *["mpc.bus", "mpc.gen", "mpc.baseMVA"],
]
OPERATORS = ["+", "-", "*", "/", "\\", "^", ".*", "./", ".^", ":", "<", "==", "&", "|", "&&", "||"]
WORDS = [
    *VALUES,
    *OPERATORS,
    *"()[]{},;'\"%#=~.@ \n\t\0é",
    *["...", "%{\n", "%}\n", "if ", "else ", "for ", "while ", "function ", "switch ", "case "],
]


def expression(rng, depth):
    def inner():
        return expression(rng, depth - 1)

    def several(separator):
        return separator.join(inner() for _ in range(rng.choice([0, 1, 1, 1, 2, 2, 3])))

    forms = [
        lambda: rng.choice(VALUES),
        lambda: f"{inner()} {rng.choice(OPERATORS)} {inner()}",
        lambda: f"{rng.choice(sorted(LIBRARY))}({several(', ')})",
        lambda: f"{rng.choice(sorted(LIBRARY))}({several(', ')})",
        lambda: rng.choice(["[{}]", "{{{}}}"]).format(several(rng.choice(" ,;"))),
        lambda: rng.choice(["x({})", "x{{{}}}", "mpc.bus({})"]).format(several(", ")),
        lambda: rng.choice(["-{}", "~{}", "({})'", "mpc.({})"]).format(inner()),
    ]
    return rng.choice(forms if depth > 0 else forms[:1])()


def program(rng):
    forms = ["mpc.x = @", "x(@) = @", "x(@, @) = @", "x{@} = @", "x(@).a = @", "[x, y] = @"]
    forms += ["mpc.bus(@, @) = @", "mpc.gen = @", "mpc.baseMVA = @", "mpc.version = @", "x = @"]
    forms += ["if @, end", "for x = @, end", "switch @, case @, end", "x(@, @) = []", "x(@) = []"]
    statement = re.sub("@", lambda _: expression(rng, rng.randrange(3)), rng.choice(forms))
    return f"x = {rng.choice(VALUES)};\n{statement};\nmpc.y = x;"


def mutated(rng, text):
    words = re.findall(r"\w+|.|\n", text)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(words) + 1)
        words[start : start + rng.choice([0, 1, 1, 5])] = rng.choices(WORDS, k=rng.randrange(3))
    return "".join(words)


def fuzzed_file(rng, case):
    return rng.choice(
        [
            lambda: mutated(rng, case),
            lambda: case[: rng.randrange(len(case))],
            lambda: case + mutated(rng, rng.choice(SNIPPETS).replace("¶", "\n")) + "\nmpc.x = x;",
            *[lambda: case + program(rng)] * 4,
        ]
    )()


@pytest.mark.parametrize(
    "files", [1500, pytest.param(100_000, marks=[pytest.mark.slow, pytest.mark.timeout(1200)])]
)
def test_no_file_gives_a_traceback(read, two_areas, monkeypatch, files):
    monkeypatch.setattr(budget, "MAX_WORK", 300_000)
    rng = random.Random(files)
    messages = []
    for _ in range(files):
        text = fuzzed_file(rng, two_areas)
        try:
            read(text)
        except InputError as error:
            messages.append(str(error))
        except Exception as error:
            error.add_note(text)
            raise
    assert all("grid.m" in message and "\n" not in message for message in messages)
    assert 0.05 * files < len(messages) < 0.95 * files


SAVED_WORDS = [
    b"0",
    b"1",
    b"2",
    b"-1",
    b"0.5",
    b"1e308",
    b"9" * 9,
    b"9" * 15,
    b"NaN",
    b"Inf",
    b"\n",
]
SAVED_WORDS += [
    b"",
    b"#",
    b"\0",
    b"\xff",
    b"(1,2)",
    b"bus",
    b"gen",
    b"baseMVA",
    b"version",
    b"cell",
]


def damaged_save(rng, whole):
    """Words or lines replaced by others of the same file, so that they often still make sense."""
    by_line = rng.random() < 0.5
    parts = whole.splitlines(keepends=True) if by_line else re.findall(rb"[\w.]+|.|\n", whole)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(parts))
        alike = [part for part in parts if part[:7] == parts[start][:7]] if by_line else SAVED_WORDS
        parts[start] = rng.choice(rng.choice([alike, alike, parts, [b""]]))
    return b"".join(parts)


@pytest.mark.parametrize(
    "files", [1000, pytest.param(20_000, marks=[pytest.mark.slow, pytest.mark.timeout(1200)])]
)
def test_no_file_in_octaves_text_format_gives_a_traceback(tmp_path, files):
    rng, whole, path = random.Random(files), SAVED.read_bytes(), tmp_path / "grid.mat"
    heading, body = whole.split(b"\n", 1)
    messages = []
    for _ in range(files):
        path.write_bytes(heading + b"\n" + damaged_save(rng, body))
        try:
            read_case(path)
        except InputError as error:
            messages.append(str(error))
    assert all("grid.mat" in message and "\n" not in message for message in messages)
    assert not [message for message in messages if "not a MAT-file" in message]
    assert 0.05 * files < len(messages) < 0.95 * files
