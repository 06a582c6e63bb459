"""Parsing MATLAB expressions.

Between brackets, space separates elements: `[1 -2]` has two and `[1 - 2]` has one, and `[a (1)]`
is no index. The flag `spaced` says that these rules hold. Parentheses switch them off again.
"""

import re

from agents.formats.matpower.matlab.blocks import BlockReader
from agents.formats.matpower.matlab.errors import ScriptError, unsupported
from agents.formats.matpower.matlab.scanner import BLANKS, NAME, Scanner
from agents.formats.matpower.matlab.syntax import (
    Access,
    Block,
    Brackets,
    Chain,
    Expression,
    Name,
    Range,
    Row,
    Step,
)

_RANGE_PRECEDENCE = 6
_PRECEDENCE = {
    "||": 1,
    "&&": 2,
    "|": 3,
    "&": 4,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "~=", "!="), 5),
    ":": _RANGE_PRECEDENCE,
    **dict.fromkeys(("+", "-"), 7),
    **dict.fromkeys(("*", "/", "\\", ".*", "./", ".\\"), 8),
}
_POWERS = {"^": "^", ".^": ".^", "**": "^", ".**": ".^"}
_TRANSPOSES = ("'", ".'")
_PREFIXES = {"-": "negate", "+": "affirm", "~": "not", "!": "not"}
_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}

# Assignments such as `+=` are matched so that they are not taken for operators.
_OPERATOR = re.compile(r"\|\||&&|[=~!]=|\.?(?:\*\*|[*/\\^])=?|\.?'|[-+<>|&]=?|:|[({]|\.(?!\.)")
_NUMBER = re.compile(r"(?:[0-9]++(?:\.(?![*/\\^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?")
_SINGLE_QUOTED = re.compile(r"'(?:[^'\n]++|'')*+'")
_DOUBLE_QUOTED = r'"(?:[^"\\\n]++|""|\\.)*+"'


class ExpressionParser:
    """Reads expressions at a scanner's position."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._blocks = BlockReader(scanner, _parse_alone)

    def expression(self, spaced: bool = False, lowest: int = 1) -> Expression:
        """An expression whose operators have at least the precedence `lowest`."""
        first = self._prefixed(spaced)
        operations: list[tuple[str, Expression | None]] = []
        while True:
            symbol, end = self._next_operator(spaced)
            precedence = _PRECEDENCE.get(symbol, 0)
            if precedence < lowest:
                return Chain(first, operations) if operations else first
            self._scanner.position = end
            operand = self.expression(spaced, precedence + 1)
            if symbol == ":":
                start = Chain(first, operations) if operations else first
                first, operations = self._range(start, operand, spaced), []
            else:
                operations.append((symbol, operand))

    def operand(self, spaced: bool) -> Expression:
        """A value with the indices, fields and arguments that follow it."""
        scanner = self._scanner
        base = self._primary()
        steps: list[Step] = []
        while not isinstance(base, float | complex):
            symbol, end = self._next_operator(spaced)
            if symbol not in ("(", "{", "."):
                break
            scanner.position = end
            if symbol == "(":
                steps.append(Step("(", self._arguments(")")))
            elif symbol == "{":
                steps.append(Step("{", self._arguments("}")))
            elif scanner.accept("("):
                steps.append(Step(".", [self._parenthesized()]))
            else:
                steps.append(Step(".", [scanner.expect_name()]))
        return Access(base, steps) if steps else base

    def _next_operator(self, spaced: bool) -> tuple[str, int]:
        """The operator that continues the expression, if any, and where it ends. Does not move."""
        scanner, start = self._scanner, self._scanner.position
        apart = scanner.skip_space() and spaced
        symbol = scanner.look(_OPERATOR)
        end = scanner.position + len(symbol)
        scanner.position = start
        starts_element = apart and (
            symbol in ("(", "{", ".", "'")
            or (symbol in ("+", "-") and scanner.text[end] not in BLANKS)
        )
        return "" if starts_element else symbol, end

    def _range(self, start: Expression, second: Expression, spaced: bool) -> Range:
        symbol, end = self._next_operator(spaced)
        if symbol != ":":
            return Range(start, 1.0, second)
        self._scanner.position = end
        stop = self.expression(spaced, _RANGE_PRECEDENCE + 1)
        if self._next_operator(spaced)[0] == ":":
            raise unsupported("a range of more than three parts", self._scanner.line())
        return Range(start, second, stop)

    def _prefixed(self, spaced: bool, is_exponent: bool = False) -> Expression:
        """A sign binds less tightly than a power (`-2^2` is -4), unless it is in the exponent."""
        scanner = self._scanner
        scanner.skip_space()
        prefix = _PREFIXES.get(scanner.peek())
        if not prefix:
            return self.operand(spaced) if is_exponent else self._power(spaced)
        if scanner.text[scanner.position : scanner.position + 2] in ("++", "--") and NAME.match(
            scanner.text, scanner.position + 2
        ):
            raise unsupported("++ or --, on which MATLAB and Octave differ", scanner.line())
        scanner.position += 1
        scanner.descend(in_parentheses=None)
        operand = self._prefixed(spaced, is_exponent)
        scanner.ascend()
        if prefix == "negate" and isinstance(operand, float):
            return -operand
        return Chain(operand, [(prefix, None)])

    def _power(self, spaced: bool) -> Expression:
        base = self.operand(spaced)
        operations: list[tuple[str, Expression | None]] = []
        while True:
            symbol, end = self._next_operator(spaced)
            if symbol not in _POWERS and symbol not in _TRANSPOSES:
                return Chain(base, operations) if operations else base
            self._scanner.position = end
            exponent = self._prefixed(spaced, is_exponent=True) if symbol in _POWERS else None
            operations.append((_POWERS.get(symbol, symbol), exponent))

    def _primary(self) -> Expression:
        scanner = self._scanner
        if name := scanner.take(NAME):
            return Name(name)
        if digits := scanner.take(_NUMBER):
            number = float(digits.lower().replace("d", "e"))
            if scanner.look(NAME) in ("i", "j", "I", "J"):
                scanner.position += 1
                return complex(0, number)
            return number
        if scanner.peek() in ("'", '"'):
            return self._text()
        if scanner.accept("("):
            # The empty chain keeps `(x)` from being a target, and `([])` from deleting.
            return Chain(self._parenthesized(), [])
        if scanner.accept("["):
            return self._brackets("]")
        if scanner.accept("{"):
            return self._brackets("}")
        if scanner.peek() == "@":
            raise unsupported("a function handle", scanner.line())
        raise scanner.expected("a value")

    def _text(self) -> str:
        scanner = self._scanner
        if quoted := scanner.take(_SINGLE_QUOTED):
            return quoted[1:-1].replace("''", "'")
        if quoted := scanner.take(re.compile(_DOUBLE_QUOTED)):
            return expand_escapes(quoted[1:-1], r'""|')
        raise ScriptError("this text has no closing quote. Add it.", scanner.line())

    def _parenthesized(self) -> Expression:
        self._scanner.descend(in_parentheses=True)
        inner = self.expression()
        self._scanner.expect(")")
        self._scanner.ascend()
        return inner

    def _arguments(self, closer: str) -> list[Expression]:
        scanner = self._scanner
        scanner.descend(in_parentheses=True)
        arguments: list[Expression] = []
        while not scanner.accept(closer):
            if arguments and not scanner.accept(","):
                raise scanner.expected(f"',' or '{closer}'")
            arguments.append(Name(":") if scanner.accept(":") else self.expression())
        scanner.ascend()
        return arguments

    def _brackets(self, closer: str) -> Brackets:
        scanner = self._scanner
        scanner.descend()
        opened = scanner.line()
        rows: list[Row | Block] = []
        while not scanner.accept(closer):
            if not scanner.peek():
                raise _unclosed(closer, opened, "the end of the file")
            if scanner.peek() in ";\n":
                scanner.position += 1
            elif block := self._blocks.numbers() if closer == "]" else self._blocks.texts():
                rows.append(block)
            else:
                rows.append(self._blocks.row() or self._row(closer, opened))
        scanner.ascend()
        return Brackets(rows, is_cell=closer == "}")

    def _row(self, closer: str, opened: int) -> Row:
        scanner = self._scanner
        row = Row([], scanner.line())
        scanner.accept(",")
        scanner.skip_space()
        while scanner.peek() not in (closer, ";", "\n", ""):
            if scanner.peek() == "=":
                raise _unclosed(closer, opened, f"the statement in line {scanner.line()}")
            row.elements.append(self.expression(spaced=True))
            apart = scanner.skip_space() | scanner.accept(",")
            if not apart and scanner.peek() not in (closer, ";", "\n", "="):
                raise scanner.expected(f"a separator or '{closer}'")
            scanner.skip_space()
        return row


def _parse_alone(text: str) -> Expression | None:
    """The expression that is all of `text`, if it is one."""
    scanner = Scanner(text)
    try:
        expression = ExpressionParser(scanner).expression()
    except ScriptError:
        return None
    return expression if scanner.position == len(text) else None


def expand_escapes(text: str, also: str = "") -> str:
    """`text` with its backslash escapes replaced, and the pattern `also` by its last character."""

    def character(escape: re.Match[str]) -> str:
        code = escape[0][1:]
        if code[0] in "01234567":
            return chr(int(code, 8))
        return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPES.get(code, code)

    return re.sub(also + r"\\(?:[0-7]{1,3}|x[0-9a-fA-F]{1,2}|.)", character, text)


def _unclosed(closer: str, line: int, before: str) -> ScriptError:
    return ScriptError(
        f"the table that opens here is not closed before {before}. Add the missing '{closer}', "
        "or check that the file is complete.",
        line,
    )
