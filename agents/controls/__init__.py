"""Controls change the problem once it is solved, and so have it solved again.

The coordinator's outer loop asks them in turn, in the order of `Options.controls`.
"""

from collections.abc import Callable

from agents.controls.reactive_limits import enforce_reactive_limits
from agents.equations.schedule import Schedule
from common.arrays import Floats

#: Takes a schedule and the state that solves it. Gives a changed copy, or None if all may stay.
Control = Callable[[Schedule, Floats], Schedule | None]

CONTROLS: dict[str, Control] = {"reactive limits": enforce_reactive_limits}
