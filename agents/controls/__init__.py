"""Controls change the problem once it is solved, and so have it solved again.

The coordinator's outer loop asks them in turn, in the order of `Options.controls`.
"""

from collections.abc import Callable

from agents.controls.reactive_limits import enforce_reactive_limits
from agents.controls.reactive_release import limit_and_release
from agents.controls.solved import Solved
from agents.equations.schedule import Schedule

#: Takes a schedule and its solution. Gives a changed copy, or None if all may stay.
Control = Callable[[Schedule, Solved], Schedule | None]

CONTROLS: dict[str, Control] = {
    "reactive limits": enforce_reactive_limits,
    "reactive limits and their release": limit_and_release,
}
