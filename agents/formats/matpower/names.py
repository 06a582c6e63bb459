"""Names that MATLAB and Octave accept for functions and fields."""

import re
from collections.abc import Mapping

from agents.model import Extra

_MAX_LENGTH = 63
_RESERVED = re.compile(
    "break|case|catch|classdef|continue|do|else|elseif|for|function|global|if|otherwise|parfor|"
    "persistent|return|spmd|switch|try|until|unwind_protect(_cleanup)?|while|mpc|"
    "end(arguments|classdef|enumeration|events|for|function|if|methods|parfor|properties|spmd|"
    "switch|while|_try_catch|_unwind_protect)?"
)


def function_name(text: str) -> str:
    """The nearest name to `text` that a function may have."""
    name = _identifier(text, "case_")
    return f"case_{name}" if _RESERVED.fullmatch(name) else name


def with_valid_names(fields: Mapping[str, Extra]) -> dict[str, Extra]:
    """The same fields under distinct valid names. Names that are valid stay as they are."""
    renamed: dict[str, Extra] = {}
    for key, value in fields.items():
        name = stem = _identifier(key, "x")
        copy = 1
        while name != key and (name in fields or name in renamed):
            copy += 1
            name = f"{stem[: _MAX_LENGTH - 10]}_{copy}"
        renamed[name] = value
    return renamed


def _identifier(text: str, prefix: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", text)
    return (name if name[:1].isalpha() else prefix + name)[:_MAX_LENGTH]
