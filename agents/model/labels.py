"""Elements as messages name them: by the user's own names, and with their kV."""

from agents.model.elements import Elements
from agents.model.grid import GridModel

#: A longer id is a machine's, such as a UUID, and a name goes before it.
_READABLE_ID = 24


def short_name(elements: Elements, row: int) -> str:
    """What the user would call an element."""
    source_id = str(elements.source_id[row]).strip()
    name = _name(elements, row)
    return name if name and len(source_id) > _READABLE_ID else source_id


def label(elements: Elements, row: int, *base_kv: float) -> str:
    """As in `101 (NUC-A, 21.6 kV)`."""
    head, name = short_name(elements, row), _name(elements, row)
    levels = "/".join(dict.fromkeys(f"{each:g}" for each in base_kv if each > 0))
    details = [name] * (name not in ("", head)) + [f"{levels} kV"] * bool(levels)
    return f"{head} ({', '.join(details)})" if details else head


def bus_label(model: GridModel, row: int) -> str:
    """Without the word `bus`. In a MATPOWER case, that is its number."""
    if not model.has_own_names:
        return str(model.buses.number[row])
    return label(model.buses, row, model.buses.base_kv[row])


def x_node_label(model: GridModel, row: int) -> str:
    """What the neighbours must call an X-node, unless that is a machine's id."""
    agreed = str(model.buses.column("x_node")[row])
    name = _name(model.buses, row) if model.has_own_names else ""
    return name if name and len(agreed) > _READABLE_ID else agreed


def cited(elements: Elements, row: int) -> str:
    """A thing in a list of `Remarks`."""
    return short_name(elements, row) + (
        "" if elements.line is None else f" (line {elements.line[row]})"
    )


def _name(elements: Elements, row: int) -> str:
    names = getattr(elements, "name", None)
    return "" if names is None else str(names[row]).strip()
