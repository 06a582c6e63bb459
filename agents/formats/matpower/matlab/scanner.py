"""A position in MATLAB text, with the rules for space, comments and continuation lines.

Every pattern of the parser is possessive or has one way to match, so none backtracks far.
"""

import re

from agents.formats.matpower.matlab.errors import TOO_DEEP, ScriptError
from common.limits import MAX_EXPRESSION_DEPTH

#: Space within a line. Text pasted from the web or a PDF brings no-break spaces.
BLANKS = " \t\f\v\xa0"
NAME = re.compile(r"[A-Za-z_]\w*+", re.ASCII)

# As in Octave, lines that hold only a comment do not end a continued line.
_SPACE = re.compile(rf"(?:[{BLANKS}]++|\.\.\..*+\n(?:[ \t]*+[%#].*+\n)*+|[%#].*+)*+")
# Octave also continues a line wherever a parenthesis is open.
_SPACE_AND_LINES = re.compile(rf"(?:[{BLANKS}\n]++|(?:\.\.\.|[%#]).*+)*+")
_BLOCK_COMMENT_MARK = r"^[ \t]*+[%#]([{}])[ \t]*+$"
_SPACE_STARTS = BLANKS + "\n.%#"
_QUOTED_CHARACTERS = 30


class Scanner:
    """The text of a file, and how far the parser has come."""

    def __init__(self, text: str) -> None:
        self.text = _flatten_block_comments(text) + "\n"
        self.position = 0
        self._spaces = [_SPACE]  # what counts as space at each level of nesting
        self._counted = (0, 1)  # a position and its line, so that counting is linear

    def line(self) -> int:
        """The number of the current line."""
        position, line = self._counted
        now = min(self.position, len(self.text) - 1)
        line += self.text.count("\n", position, now) - self.text.count("\n", now, position)
        self._counted = (now, line)
        return line

    def peek(self) -> str:
        """The next character, or nothing at the end."""
        return self.text[self.position : self.position + 1]

    def look(self, pattern: re.Pattern[str]) -> str:
        """The text that `pattern` matches here, if any."""
        found = pattern.match(self.text, self.position)
        return found[0] if found else ""

    def take(self, pattern: re.Pattern[str]) -> str:
        """Move past the text that `pattern` matches here, and return it."""
        text = self.look(pattern)
        self.position += len(text)
        return text

    def skip_space(self) -> bool:
        """Move past space, continuations and a comment. Say whether there were any."""
        start = self.position
        if self.text[start : start + 1] in _SPACE_STARTS:
            self.take(self._spaces[-1])
        return self.position > start

    def accept(self, symbol: str) -> bool:
        """Move past `symbol` if it comes next, after any space."""
        self.skip_space()
        found = self.text.startswith(symbol, self.position)
        self.position += found * len(symbol)
        return found

    def expect(self, symbol: str) -> None:
        """Move past `symbol`, which must come next."""
        if not self.accept(symbol):
            raise self.expected(f"'{symbol}'")

    def expect_name(self) -> str:
        """Move past a name, which must come next."""
        self.skip_space()
        if name := self.take(NAME):
            return name
        raise self.expected("a name")

    def expected(self, what: str) -> ScriptError:
        """The error for finding something other than `what` here."""
        rest = self.text[self.position : self.position + _QUOTED_CHARACTERS].partition("\n")[0]
        if not rest:
            found = f"the end of the {'line' if self.position < len(self.text) - 1 else 'file'}"
        elif not (rest[0].isascii() and rest[0].isprintable()):
            found = f"the character {rest[0]!r} (U+{ord(rest[0]):04X})"
        else:
            found = repr(rest.replace("\t", " "))
        return ScriptError(
            f"expected {what} but found {found}. Correct the line, or start it with % if it is a "
            "comment.",
            self.line(),
        )

    def descend(self, in_parentheses: bool | None = False) -> None:
        """Enter one more level of nesting. With `None`, the rules for space stay as they are."""
        spaces = {None: self._spaces[-1], False: _SPACE, True: _SPACE_AND_LINES}
        self._spaces.append(spaces[in_parentheses])
        if len(self._spaces) - 1 > MAX_EXPRESSION_DEPTH:
            raise ScriptError(TOO_DEEP, self.line())

    def ascend(self) -> None:
        """Leave a level of nesting."""
        self._spaces.pop()


def _flatten_block_comments(text: str) -> str:
    """Turn each line between `%{` and `%}`, which may nest, into an empty line comment."""
    if "{" not in text or ("%{" not in text and "#{" not in text):
        return text
    pieces = []
    depth = start = 0
    for mark in re.finditer(_BLOCK_COMMENT_MARK, text, re.MULTILINE):
        if mark[1] == "{":
            if depth == 0:
                pieces.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth > 0:
            depth -= 1
            if depth == 0:
                pieces.append("%\n" * text.count("\n", start, mark.end()) + "%")
                start = mark.end()
    return "".join(pieces) + ("" if depth else text[start:])
