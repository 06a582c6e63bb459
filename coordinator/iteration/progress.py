"""How far an iteration has come, by test (9) and by the grid's mismatch."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """One iteration's measures. They are infinite where it broke down."""

    iteration: int
    local_steps: bool  #: False where the iteration is Newton-Raphson's
    start: str  #: of the attempt; see `coordinator.iteration.starts`
    mismatch: float = math.inf  #: ‖r(z)‖∞ of the whole grid, in p.u.
    worst_region: int | None = 0  #: where that mismatch is, unless the exchange is masked
    primal: float = math.inf  #: ‖Ax − b‖∞
    dual: float = math.inf  #: max ‖Σ(x − z)‖∞
    objective: float = math.inf  #: f(x), which is also the solution gap, as f(x*) = 0
    deviation: float = math.inf  #: ‖x − x*‖∞ where the agents were given x*, otherwise 0
    switched: bool = False  #: the equations have changed, as a participant met or left a limit
    after_control: bool = False  #: it is the first since a control acted

    def within(self, tol: float) -> bool:
        """Test (9) alone can pass far from a solution, since ρ keeps x near z whatever r is."""
        return self.mismatch <= tol and self.primal <= tol and self.dual <= tol
