"""The outer loop: solve, let the first control act that has anything to change, and solve again."""

from collections.abc import Callable, Sequence

from common.protocol.messages import NO_SOLUTION, Adjust, Adjusted
from coordinator.iteration.attempts import Outcome
from coordinator.team import Team

#: How often controls may act in one solve. Reactive limits need a tenth of it on MATPOWER's cases.
MAX_ADJUSTMENTS = 100
_MAX_NEW_STARTS = 3


def outer_loop(
    team: Team,
    controls: Sequence[str],
    outcome: Outcome,
    solve_again: Callable[[], None],
    start_again: Callable[[], None] | None = None,
) -> Outcome:
    """Carry on a solve until no control changes anything. The two functions update its outcome.

    `start_again` is for a solve that fails, and whose agents then have limits to try.
    """

    def acts(control: int) -> bool:
        return team.ask_whether_any(Adjust(control), Adjusted).changed

    adjustments = new_starts = 0
    while not outcome.restless_control:
        if not outcome.solution:
            if not (start_again and new_starts < _MAX_NEW_STARTS and acts(NO_SOLUTION)):
                break
            new_starts += 1
            start_again()
            continue
        acting = next((name for number, name in enumerate(controls) if acts(number)), None)
        if acting is None:
            break
        if (adjustments := adjustments + 1) > MAX_ADJUSTMENTS:
            outcome.solution, outcome.restless_control = None, acting
        else:
            solve_again()
    return outcome
