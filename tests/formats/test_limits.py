"""Input that would take without end is refused. A failure here shows as a time-out."""

import pytest

from agents.formats.matpower.matlab import budget
from common.errors import InputError
from common.limits import MAX_EXPRESSION_DEPTH

DEEP = 20_000
BLOW_UPS = {
    "parentheses": ("x = " + "(" * DEEP + "1" + ")" * DEEP, "levels deep"),
    "brackets": ("x = " + "[" * DEEP + "1" + "]" * DEEP, "levels deep"),
    "calls": ("x = [" + "abs(" * DEEP + "1" + ")" * DEEP + "]", "levels deep"),
    "signs": ("x = " + "-~" * DEEP + "1", "levels deep"),
    "blocks": ("if 1, " * DEEP + "end, " * DEEP, "levels deep"),
    "fields": ("x" + ".a" * DEEP + " = 1", "levels deep"),
    "growing struct": ("x = 1; while 1, y.a = x; x = y; end", "levels deep"),
    "recursion": ("x = f(1);\nfunction y = f(x)\ny = f(x) + f(x);", "levels deep"),
    "range": ("x = 1:1e12", "over the limit"),
    "endless range": ("for k = 1:Inf, end", "over the limit"),
    "zeros": ("x = zeros(1e9)", "over the limit"),
    "empty but long": ("x = sum(zeros(0, 1e18))", "over the limit"),
    "far element": ("mpc.bus(1e10, 3) = 1", "over the limit"),
    "outer sum": ("x = (1:1e5) + (1:1e5)'", "over the limit"),
    "repeated index": ("k = ones(1, 1e5); x = mpc.bus(k, k)", "over the limit"),
    "repmat": ("x = repmat(mpc.bus, 999, 999)", "over the limit"),
    "endless loop": ("while true, end", "too much"),
    "nested loops": ("for a = 1:999, for b = 1:999, for c = 1:999, end, end, end", "too much"),
    "doubling": ("x = 1;" + "x = [x x];" * 99, "too much"),
    "doubling text": ("x = 'a';" + "x = [x x];" * 99, "too much"),
    "doubling cells": ("x = {1};" + "x = {x, x};" * 50, "too much"),
    "long word": ("x = [" + "1" * 10 * DEEP + "x]", "expected"),
    "quotes": ("x = {" + "'" * (10 * DEEP + 1), "closing quote"),
}


@pytest.mark.parametrize(("code", "cause"), BLOW_UPS.values(), ids=BLOW_UPS)
def test_blow_ups_are_refused(read, two_areas, monkeypatch, code, cause):
    monkeypatch.setattr(budget, "MAX_WORK", 2_000_000)
    with pytest.raises(InputError, match=rf"line 2\d: .*{cause}"):
        read(two_areas + code)


def test_nesting_up_to_the_limit_and_long_sums_are_read(read, two_areas):
    nested = "[1 * " * MAX_EXPRESSION_DEPTH + "7" + "]" * MAX_EXPRESSION_DEPTH
    case = read(f"{two_areas}mpc.a = {nested};\nmpc.b = {' + '.join(['1'] * 3000)};")
    assert case.extras == {"a": 7, "b": 3000}


@pytest.mark.parametrize("form", ["mpc.x = [mpc.x; {}];", "mpc.x(end + 1, :) = [{}];"])
def test_building_a_table_row_by_row_is_linear(read, two_areas, monkeypatch, form):
    monkeypatch.setattr(budget, "MAX_WORK", 0)  # leaves the share of the file's size
    rows = "".join(form.format(f"{row} " * 13) for row in range(2000))
    assert read(f"{two_areas}mpc.x = [];{rows}").extras["x"][:, 12].tolist() == list(range(2000))
