"""MATPOWER's `toggle_` functions, which mark an extension as on or off in `userfcn.status`.

An extension acts only when the case is solved, so what the file does after the call counts too.
"""

from agents.formats.matpower.matlab.errors import ScriptError
from agents.formats.matpower.matlab.library.call import Call, Functions
from agents.formats.matpower.matlab.values import Value, scalar

#: Each extension, and the field that holds its data if it needs any.
_EXTENSIONS = {"dcline": "dcline", "reserves": "reserves", "iflims": "if", "softlims": None}


def _toggle(call: Call, case: Value, action: Value) -> Value:
    extension = call.name.removeprefix("toggle_")
    word = action.lower() if isinstance(action, str) else None
    if not isinstance(case, dict) or word not in ("on", "off", "status"):
        raise ScriptError(
            f"{call.name} takes a case, and then 'on', 'off' or 'status'. Correct the call."
        )
    callbacks = _struct_in(case, "userfcn")
    status = _struct_in(callbacks, "status")
    if word == "status":
        return status.get(extension, scalar(0))
    field = _EXTENSIONS[extension]
    if word == "on" and field and field not in case:
        raise ScriptError(f"{call.name} gets a case without the field {field}. Set it before this.")
    status = status | {extension: scalar(int(word == "on"))}
    return case | {"userfcn": callbacks | {"status": status}}


def _struct_in(struct: dict[str, Value], name: str) -> dict[str, Value]:
    field = struct.get(name)
    return field if isinstance(field, dict) else {}


FUNCTIONS: Functions = {f"toggle_{extension}": _toggle for extension in _EXTENSIONS}
