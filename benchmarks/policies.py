"""lightsim2grid's ways to reuse its factors. Each benchmark takes the fastest that converges."""

from typing import Any

#: By title: its `RefactorPolicyType`, and how many iterations share their factors.
POLICIES = {
    "always": ("AlwaysRefactor", 1),
    **{f"every {count}": ("EveryN", count) for count in (2, 3, 4, 6)},
    "chord": ("Chord", 1),
}
DEFAULT_POLICY = "always"


def solver_with(policy: str) -> Any:
    """Its fastest Newton-Raphson: KLU and a single slack. `get_config` gives the settings."""
    from lightsim2grid.algorithm import NRSing_KLU, RefactorPolicyType

    solver, (kind, count) = NRSing_KLU(), POLICIES[policy]
    solver.set_refactor_policy(getattr(RefactorPolicyType, kind))
    solver.set_refactor_every_n(count)
    return solver
