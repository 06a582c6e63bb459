"""Running the statements and functions of a case file."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from agents.formats.matpower.matlab.budget import OPERATION_COST, Budget
from agents.formats.matpower.matlab.columns import CONSTANTS, DC_LINE_COLUMNS, INDEX_FUNCTIONS
from agents.formats.matpower.matlab.errors import SAVE_PLAIN, TOO_DEEP, ScriptError, unsupported
from agents.formats.matpower.matlab.evaluator import Evaluator
from agents.formats.matpower.matlab.statements import parse
from agents.formats.matpower.matlab.syntax import (
    Access,
    Assignment,
    Brackets,
    Choice,
    Function,
    Jump,
    Loop,
    Statement,
)
from agents.formats.matpower.matlab.values import (
    Value,
    as_array,
    as_text,
    duplicate,
    is_cell,
    scalar,
    settle,
)
from common.limits import MAX_EXPRESSION_DEPTH

#: Gives the struct of another case by its name, or `None` if there is no such case.
CaseLoader: TypeAlias = "Callable[[str], dict[str, Value] | None]"

#: Commands that act only on the screen or the session.
_WITHOUT_EFFECT = frozenset(
    "clc close disp display echo format fprintf more printf puts tic toc warning".split()  # noqa: SIM905
)


def run(text: str, budget: Budget, load_case: CaseLoader) -> tuple[list[str], dict[str, Value]]:
    """Run a file. Returns the names of its outputs (a script has none) and its variables."""
    try:
        functions = parse(text)
    except RecursionError:
        raise ScriptError(TOO_DEEP) from None
    main, *others = functions
    frame = _Frame({function.name: function for function in others}, budget, load_case, depth=0)
    with np.errstate(all="ignore"):
        return main.outputs, frame.run(main, [], len(main.outputs))


class _Frame:
    """One run of one function."""

    def __init__(
        self, functions: dict[str, Function], budget: Budget, load_case: CaseLoader, depth: int
    ) -> None:
        self._functions = functions
        self._budget = budget
        self._load_case = load_case
        self._depth = depth
        self._evaluator = Evaluator(budget, self._call)
        self._evaluator.repeating = depth > 0
        self._variables = self._evaluator.variables
        self._counts: dict[str, int] = {}

    def run(self, function: Function, arguments: list[Value], outputs: int) -> dict[str, Value]:
        self._counts = {"nargin": len(arguments), "nargout": outputs}
        for name, argument in zip(function.inputs, arguments, strict=False):
            self._variables[name] = duplicate(argument, self._budget)
        self._execute(function.body)
        return self._variables

    def _execute(self, body: list[Statement]) -> str | None:
        """Run `body`, and return the keyword of the jump that left it, if one did."""
        for statement in body:
            try:
                jump = self._statement(statement)
            except ScriptError as error:
                raise error.at(statement.line) from None
            except RecursionError:
                raise ScriptError(TOO_DEEP, statement.line) from None
            if jump:
                return jump
        return None

    def _statement(self, statement: Statement) -> str | None:
        match statement:
            case Assignment():
                self._assign(statement)
                return None
            case Choice():
                return self._execute(self._choose(statement))
            case Loop():
                return self._loop(statement)
            case Jump():
                return statement.keyword

    def _assign(self, assignment: Assignment) -> None:
        line, targets, expression = assignment
        if len(targets) == 1 and isinstance(expression, Brackets):
            if not expression.rows and not expression.is_cell:
                self._evaluator.assign(targets[0], None, line)
                return
            if self._evaluator.append(targets[0], expression, line):
                return
        values = self._evaluator.values(expression, len(targets))
        if len(values) < len(targets):
            raise ScriptError(
                f"the right side gives {len(values)} values for {len(targets)} on the left. "
                "Correct the line."
            )
        if len(targets) > 1:  # `[a(1), b] = deal(0, a)` must not see its own first half
            values = [duplicate(value, self._budget) for value in values]
        for target, value in zip(targets, values, strict=False):
            if isinstance(target, Access) or target.text != "~":
                self._evaluator.assign(target, value, line)

    def _choose(self, choice: Choice) -> list[Statement]:
        evaluator = self._evaluator
        subject = None if choice.subject is None else evaluator.value(choice.subject)
        for line, test, body in choice.branches:
            if test is None:
                return body
            try:
                value = evaluator.value(test)
                if evaluator.test(value) if subject is None else self._matches(subject, value):
                    return body
            except ScriptError as error:
                raise error.at(line) from None
        return []

    def _matches(self, subject: Value, label: Value) -> bool:
        from agents.formats.matpower.matlab.library.queries import are_equal

        labels = list(as_array(label).flat) if is_cell(label) else [label]
        return any(
            are_equal(subject, one, self._budget)
            and isinstance(subject, str) == isinstance(one, str)
            for one in labels
        )

    def _loop(self, loop: Loop) -> str | None:
        evaluator = self._evaluator
        was_repeating, evaluator.repeating = evaluator.repeating, True
        jump = None
        for _ in self._rounds(loop):
            self._budget.spend(OPERATION_COST)
            jump = self._execute(loop.body)
            if jump in ("break", "return"):
                break
        evaluator.repeating = was_repeating
        return jump if jump == "return" else None

    def _rounds(self, loop: Loop) -> Iterator[None]:
        evaluator = self._evaluator
        if loop.variable is None:
            while evaluator.test(evaluator.value(loop.control)):
                yield
            return
        columns = as_array(duplicate(evaluator.value(loop.control), self._budget))
        self._variables[loop.variable] = settle(columns[:, :0])
        for column in range(columns.shape[1] if columns.size else 0):
            self._variables[loop.variable] = settle(columns[:, column : column + 1])
            yield

    def _call(self, name: str, arguments: list[Value], outputs: int) -> list[Value]:
        if name in self._functions:
            return self._call_local(self._functions[name], arguments, outputs)
        if outputs == 0 and self._command(name, arguments):
            return []
        if (values := self._query(name, arguments)) is not None:
            return values

        from agents.formats.matpower.matlab.library import LIBRARY, call_library

        if name == "scale_load" and len(arguments) > 1 and isinstance(arguments[1], str):
            arguments = [arguments[0], *self._call("loadcase", arguments[1:2], 1), *arguments[2:]]
        if name in LIBRARY:
            return call_library(name, arguments, outputs, self._budget)
        if name == "loadcase" and len(arguments) == 1 and outputs <= 1:
            wanted = arguments[0]
            if case := wanted if isinstance(wanted, dict) else self._load_case(as_text(wanted)):
                return [case]
            raise ScriptError(f"there is no case {wanted!r} here or in MATPOWER. Check the name.")
        if name in CONSTANTS:
            raise ScriptError(f"{name} is not defined. Put define_constants before this line.")
        if arguments or outputs == 0:
            raise unsupported(f"the call to {name}")
        if outputs == 1 and (case := self._load_case(name)):
            return [case]
        raise ScriptError(
            f"{name} is neither a variable nor a function that a case file may use. "
            f"Check its spelling. Otherwise: {SAVE_PLAIN}"
        )

    def _call_local(self, function: Function, arguments: list[Value], outputs: int) -> list[Value]:
        if self._depth >= MAX_EXPRESSION_DEPTH:
            raise ScriptError(TOO_DEEP)
        if {"varargin", "varargout"} & {*function.inputs, *function.outputs}:
            raise unsupported(f"the call to {function.name}, with varargin or varargout")
        if len(arguments) > len(function.inputs):
            raise ScriptError(f"{function.name} gets too many arguments. Correct the call.")
        self._budget.spend(OPERATION_COST * (2 + len(function.inputs) + len(function.outputs)))
        frame = _Frame(self._functions, self._budget, self._load_case, self._depth + 1)
        variables = frame.run(function, arguments, outputs)
        for name in function.outputs[:outputs]:
            if name not in variables:
                raise ScriptError(f"{function.name} does not set its output {name}. Set it.")
        return [variables[name] for name in function.outputs[:outputs]]

    def _command(self, name: str, arguments: list[Value]) -> bool:
        """Carry out a function that returns nothing, and say whether `name` is one."""
        if name == "define_constants":
            self._budget.spend(OPERATION_COST * len(CONSTANTS))
            self._variables.update({key: scalar(number) for key, number in CONSTANTS.items()})
        elif name in ("clear", "clearvars"):
            names = [as_text(argument) for argument in arguments]
            if names in ([], ["all"], ["-all"], ["variables"]):
                self._variables.clear()
            elif not all(variable.isidentifier() for variable in names):
                raise unsupported(f"{name} with options or patterns")
            for variable in names:
                self._variables.pop(variable, None)
        elif name == "error" or (name == "assert" and arguments):
            if name == "assert" and len(arguments) > 1 and not isinstance(arguments[1], str):
                raise unsupported("Octave's assert of two values")
            if name == "error" or not self._evaluator.test(arguments[0]):
                said = [text[:200] for text in arguments[:3] if isinstance(text, str)]
                raise ScriptError(
                    f"the file stops itself with {name}({', '.join(map(repr, said))}). "
                    "Remove the cause."
                )
        else:
            return name in _WITHOUT_EFFECT
        return True

    def _query(self, name: str, arguments: list[Value]) -> list[Value] | None:
        """The outputs of `name`, if it asks about this run or about MATPOWER's columns."""
        if name == "exist" and len(arguments) == 2 and as_text(arguments[1]) == "var":
            return [scalar(int(as_text(arguments[0]) in self._variables))]
        if arguments:
            return None
        if name in self._counts:
            return [scalar(self._counts[name])]
        if name in INDEX_FUNCTIONS:
            self._budget.spend(OPERATION_COST * 10)
            return [scalar(number) for number in INDEX_FUNCTIONS[name].values()]
        if name == "idx_dcline":
            self._budget.spend(OPERATION_COST * 10)
            return [{key: scalar(number) for key, number in DC_LINE_COLUMNS.items()}]
        return None
