"""Parsing a MATLAB file into functions and statements."""

import re

from agents.formats.matpower.matlab.errors import ScriptError, unsupported
from agents.formats.matpower.matlab.expressions import ExpressionParser
from agents.formats.matpower.matlab.scanner import NAME, Scanner
from agents.formats.matpower.matlab.syntax import (
    Access,
    Assignment,
    Chain,
    Choice,
    Expression,
    Function,
    Jump,
    Loop,
    Name,
    Statement,
    Step,
)

_BODY_ENDS = frozenset(
    "end endif endfor endwhile endswitch endfunction else elseif case otherwise function".split()  # noqa: SIM905
)
_UNSUPPORTED = ("try", "do", "unwind_protect", "global", "persistent", "classdef", "parfor", "spmd")
#: The fast path for tables takes these names for numbers.
_NUMBER_NAMES = ("Inf", "inf", "NaN", "nan")

_ASSIGNS = re.compile(r"(?:[-+|&]|\.?[*/^])?=(?!=)")
_TARGET_LIST = re.compile(r"\[(?:\.\.\..*+\n|[^\[\]=])*+\](?:[ \t]|\.\.\..*+\n)*+=(?!=)")
_COMMAND = re.compile(r"\w++[ \t]++(?:[\w'\"]|-[A-Za-z])[^\n;,%#]*+")


def parse(text: str) -> list[Function]:
    """The functions in a file. The first is the one to run: the script, if there is one."""
    return _Parser(text).functions()


class _Parser:
    def __init__(self, text: str) -> None:
        self._scanner = Scanner(text)
        self._expressions = ExpressionParser(self._scanner)
        self._open_loops = 0

    def functions(self) -> list[Function]:
        scanner = self._scanner
        script = self._body()
        functions = []
        while self._keyword("function"):
            functions.append(self._function())
            self._keyword("end", "endfunction")
            if stray := self._body():
                raise ScriptError(
                    "this statement stands after the end of the function. Move it inside.",
                    stray[0].line,
                )
        if scanner.peek():
            raise ScriptError(
                f"this '{scanner.look(NAME)}' belongs to no open block. Remove it.", scanner.line()
            )
        return functions if functions and not script else [Function("", [], [], script), *functions]

    def _function(self) -> Function:
        scanner = self._scanner
        if scanner.accept("["):
            outputs = self._names("]")
            scanner.expect("=")
            name = self._function_name()
        else:
            outputs, name = [], self._function_name()
            if scanner.accept("="):
                outputs, name = [name], self._function_name()
        inputs = self._names(")") if scanner.accept("(") else []
        return Function(name, inputs, outputs, self._body())

    def _function_name(self) -> str:
        """A case's own name is never used, so it may be any file name, such as `14-bus.m`."""
        self._scanner.skip_space()
        return (
            self._scanner.take(re.compile(r"(?:[\w-]|\.(?!\.))*+")) or self._scanner.expect_name()
        )

    def _names(self, closer: str) -> list[str]:
        scanner = self._scanner
        names = []
        while not scanner.accept(closer):
            names.append("~" if scanner.accept("~") else scanner.expect_name())
            scanner.accept(",")
        return names

    def _keyword(self, *choices: str) -> str:
        """Move past one of `choices` if it comes next, and return it."""
        word = self._scanner.look(NAME)
        return self._scanner.take(NAME) if word in choices else ""

    def _body(self) -> list[Statement]:
        scanner = self._scanner
        body: list[Statement] = []
        while True:
            scanner.skip_space()
            if not scanner.peek() or scanner.look(NAME) in _BODY_ENDS:
                return body
            if scanner.peek() in ",;\n":
                scanner.position += 1
            else:
                body.append(self._statement())

    def _statement(self) -> Statement:
        scanner, line = self._scanner, self._scanner.line()
        if word := self._keyword(*_UNSUPPORTED):
            raise unsupported(f"'{word}'", line)
        if word := self._keyword("if", "switch", "for", "while"):
            scanner.descend()
            block = self._choice(word, line) if word in ("if", "switch") else self._loop(word, line)
            if not self._keyword("end", f"end{word}"):
                raise ScriptError(f"this '{word}' has no matching 'end'. Add it.", line)
            scanner.ascend()
            return block
        statement: Statement
        if word := self._keyword("break", "continue", "return"):
            if word != "return" and not self._open_loops:
                raise ScriptError(f"this '{word}' is outside any loop. Remove it.", line)
            statement = Jump(line, word)
        elif command := scanner.take(_COMMAND):
            name, *words = command.split()
            statement = Assignment(line, [], Access(Name(name), [Step("(", [*words])]))
        else:
            statement = self._assignment(line)
        scanner.skip_space()
        if scanner.peek() not in ",;\n" and scanner.look(NAME) not in _BODY_ENDS:
            raise scanner.expected("the end of the statement")
        return statement

    def _choice(self, word: str, line: int) -> Choice:
        expression = self._expressions.expression
        choice = Choice(line, expression() if word == "switch" else None, [])
        if word == "if":
            choice.branches.append((line, expression(), self._body()))
        elif stray := self._body():
            raise ScriptError("this statement belongs to no 'case'. Move it.", stray[0].line)
        further, default = ("elseif", "else") if word == "if" else ("case", "otherwise")
        while self._keyword(further):
            choice.branches.append((self._scanner.line(), expression(), self._body()))
        if self._keyword(default):
            choice.branches.append((self._scanner.line(), None, self._body()))
        return choice

    def _loop(self, word: str, line: int) -> Loop:
        scanner = self._scanner
        variable = None
        enclosed = word == "for" and scanner.accept("(")
        if word == "for":
            variable = scanner.expect_name()
            _target(Name(variable), line)
            scanner.expect("=")
        control = self._expressions.expression()
        if enclosed:
            scanner.expect(")")
        self._open_loops += 1
        body = self._body()
        self._open_loops -= 1
        return Loop(line, variable, control, body)

    def _assignment(self, line: int) -> Assignment:
        scanner, expressions = self._scanner, self._expressions
        if scanner.look(_TARGET_LIST):
            scanner.expect("[")
            targets: list[Name | Access] = []
            while not scanner.accept("]"):
                ignored = scanner.accept("~")
                targets.append(Name("~") if ignored else _target(expressions.operand(True), line))
                scanner.accept(",")
            scanner.expect("=")
            return Assignment(line, targets, expressions.expression())
        first = expressions.expression()
        scanner.skip_space()
        assigns = scanner.take(_ASSIGNS)
        if not assigns:
            return Assignment(line, [], first)
        value = expressions.expression()
        if assigns != "=":  # Octave's `x += y`
            value = Chain(first, [(assigns[:-1], value)])
        return Assignment(line, [_target(first, line)], value)


def _target(expression: Expression, line: int) -> Name | Access:
    base = expression.base if isinstance(expression, Access) else expression
    if isinstance(expression, Name | Access) and isinstance(base, Name):
        if base.text in _NUMBER_NAMES:
            raise ScriptError(f"{base.text} is a number. Give the variable another name.", line)
        return expression
    raise ScriptError("the left side of '=' is not a variable. Correct the line.", line)
