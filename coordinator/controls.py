"""The outer loop: solve, let the first control act that has anything to change, and solve again."""

from collections.abc import Callable, Sequence

from common.protocol.messages import Adjust, Adjusted
from coordinator.iteration.attempts import Outcome
from coordinator.team import Team

#: How often controls may act in one solve. Reactive limits need a tenth of it on MATPOWER's cases.
MAX_ADJUSTMENTS = 100


def outer_loop(
    team: Team, controls: Sequence[str], outcome: Outcome, solve_again: Callable[[], None]
) -> Outcome:
    """Carry on a solve until no control changes anything. `solve_again` updates its outcome."""

    def acts(control: int) -> bool:
        return any(reply.changed for reply in team.ask_all(Adjust(control), Adjusted))

    adjustments = 0
    while outcome.solution:
        acting = next((name for number, name in enumerate(controls) if acts(number)), None)
        if acting is None:
            break
        if (adjustments := adjustments + 1) > MAX_ADJUSTMENTS:
            outcome.solution, outcome.restless_control = None, acting
        else:
            solve_again()
    return outcome
