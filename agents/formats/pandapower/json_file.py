"""A net out of a JSON file.

Such a file names modules for pandapower to import, and files for it to open. So pandapower is given
only the tables and plain values.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from agents.formats.extras import library
from common.errors import InputError
from common.files.text import read_text
from common.wording import words

_PLAIN_MODULES = ("pandas", "pandas.core.frame", "pandas.core.series", "numpy", "builtins")
#: What a table may tell pandas about itself.
_TABLE_KEYS = words(
    "_module _class _object orient dtype typ is_multiindex is_multicolumn index_name index_names "
    "column_name column_names"
)
#: Tables of Python objects, for which `runpp` has no use.
_UNUSED = ("characteristic", "output_writer", "protection", "group", "geodata", "_spline", "res_")


def read_net(path: Path) -> Any:
    """Its controllers keep only their status."""
    content = _parsed(read_text(path), str(path))
    if not (isinstance(content, dict) and content.get("_class") == "pandapowerNet"):
        raise InputError(
            f"{path} is not a grid: it is not a net that pandapower's to_json wrote. Name a grid "
            "file, a study file (.toml) or the folder that split wrote."
        )
    entries = content.get("_object")
    entries = _parsed(entries, str(path)) if isinstance(entries, str) else entries
    if not isinstance(entries, dict):
        raise InputError(f"{path} has no tables. Save the net again with to_json.")
    kept = {name: value for name, value in entries.items() if _is_kept(path, name, value)}
    net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
    with library("pandapower", "pandapower", str(path)) as pandapower:
        try:
            with suppress(ValueError):  # some tools write today's tables under an old version
                return pandapower.from_json_string(json.dumps(net), convert=True)
            return pandapower.from_json_string(json.dumps(net), convert=False)
        except Exception as error:  # of any kind, from a library that is given a user's data
            raise InputError(
                f"{path}: pandapower cannot read the net ({' '.join(str(error).split())[:200]}). "
                "Save it again with to_json."
            ) from None


def _parsed(text: str, place: str, *, has_lines: bool = True) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 20, 0) : error.pos + 20]
        where = f"line {error.lineno}" if has_lines else f"near {near!r}"
        raise InputError(
            f"{place}, {where}: this is not valid JSON ({error.msg.lower()}). Correct it or, if "
            "the file is cut short, copy it again."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{place} is not JSON that pandapower wrote.") from None


def _is_kept(path: Path, name: str, value: Any) -> bool:
    if isinstance(value, dict) and value.get("_class") == "DataFrame":
        table = _parsed(str(value.get("_object")), f"{path}, table {name}", has_lines=False)
        if name == "controller":
            value["_object"] = json.dumps(_without_objects(table))
    if _is_plain(value):
        return True
    if any(part in name for part in _UNUSED):
        return False
    raise InputError(
        f"{path}: {name} holds Python objects, and tieflow loads none. Remove them, or load the "
        "net in Python and pass it to tieflow.solve."
    )


def _without_objects(value: Any) -> Any:
    if isinstance(value, list):
        return [None if isinstance(each, dict) else _without_objects(each) for each in value]
    return (
        {key: _without_objects(each) for key, each in value.items()}
        if isinstance(value, dict)
        else value
    )


def _is_plain(value: Any) -> bool:
    """Whether all that it names is a table or a number, and every table is there in full."""
    waiting = [value]
    for each in waiting:
        if isinstance(each, list):
            waiting += each
        elif isinstance(each, dict) and "_module" not in each:
            waiting += each.values()
        elif isinstance(each, dict):
            inner = each.get("_object")
            if each["_module"] not in _PLAIN_MODULES or not each.keys() <= _TABLE_KEYS:
                return False
            if str(each["_module"]).startswith("pandas") and isinstance(inner, str):
                try:
                    inner = json.loads(inner)
                except (RecursionError, ValueError):
                    return False
            waiting.append(inner)
    return True
