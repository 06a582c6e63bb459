"""The settings of a solve, which all parties must share."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from common.errors import InputError

#: The values of each option that is a choice, the default first.
CHOICES = {
    "algorithm": ("gauss-newton", "standard", "centralized"),
    "model": ("reduced", "original"),
    "exchange": ("condensed", "full", "masked"),
    "local_step": ("regularized", "newton", "none"),
    "linear_solver": ("direct", "cg"),
    "start": ("stored", "flat"),
    "balance": ("reference", "shared", "interchange"),
    "participation": ("pmax", "pg", "load"),
}


def flag(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """`tieflow solve --help` gives their meanings. Raises InputError if they cannot work."""

    algorithm: str = "gauss-newton"
    model: str = "reduced"
    exchange: str = "condensed"
    local_step: str = "regularized"
    linear_solver: str = "direct"
    start: str = "stored"
    q_limits: bool = False
    rho: float = 100.0
    mu: float = 100.0
    sigma: float = 1.0  #: the diagonal of Σ for angles and magnitudes; for powers it is 1
    tol: float = 1e-8
    max_iterations: int = 50
    balance: str = "reference"
    participation: str = "pmax"
    q_release: bool = False
    dc_lines: bool = False

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                self._refuse_value(name, "one of " + ", ".join(choices))
        for name in ("rho", "mu", "sigma", "tol"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                self._refuse_value(name, "a positive number")
            object.__setattr__(self, name, float(value))
        count: object = self.max_iterations
        if not isinstance(count, Integral) or int(count) < 1:
            self._refuse_value("max_iterations", "a whole number from 1")
        for name in (field.name for field in fields(self) if field.type is bool):
            if getattr(self, name) not in (False, True):
                self._refuse_value(name, "True or False")
            object.__setattr__(self, name, bool(getattr(self, name)))
        object.__setattr__(self, "max_iterations", int(self.max_iterations))
        self._check_combination()

    def _refuse_value(self, name: str, wanted: str) -> None:
        raise InputError(f"{flag(name)} must be {wanted}, not {getattr(self, name)!r}.")

    def _check_combination(self) -> None:
        for chosen, excluded, reason in _CONFLICTS:
            value = getattr(self, excluded)
            if getattr(self, chosen[0]) == chosen[1] and value != getattr(Options, excluded):
                raise InputError(
                    f"{flag(chosen[0])} {chosen[1]} cannot go with {flag(excluded)} {value}: "
                    f"{reason}."
                )

    @classmethod
    def check_names(cls, given: Iterable[str]) -> None:
        """Raise InputError for a name that is no option's."""
        names = [field.name for field in fields(cls)]
        for name in given:
            if name not in names:
                raise InputError(f"There is no option {name!r}. There are: {', '.join(names)}.")

    @classmethod
    def named(cls, values: dict[str, Any]) -> "Options":
        """Options from a mapping whose keys may be wrong."""
        cls.check_names(values)
        return cls(**values)

    @property
    def takes_local_steps(self) -> bool:
        """Without them, the iteration is Newton-Raphson's."""
        return self.algorithm != "centralized" and self.local_step != "none"

    @property
    def controls(self) -> tuple[str, ...]:
        """The names of those that the outer loop asks, in its order. See `agents.controls`."""
        if self.q_release:
            return ("reactive limits and their release",)
        return ("reactive limits",) * self.q_limits

    @property
    def without_extra_unknowns(self) -> str:
        """The choice, as its flag, that has no place for a regulator's unknowns; if any."""
        found = (f"{flag(name)} {value}" for name, value in _BARE if getattr(self, name) == value)
        return next(found, "")

    def to_json(self) -> str:
        """The options as a message carries them."""
        return json.dumps(vars(self))


#: The paper's other variants, which know no unknowns but those of the buses.
_BARE = (
    ("algorithm", "standard"),
    ("model", "original"),
    ("exchange", "full"),
    ("linear_solver", "cg"),
)
#: A choice, the option that must then keep its default, and why.
_CONFLICTS = (
    (("exchange", "masked"), "algorithm", "its coordinator would need the regions' voltages"),
    (("exchange", "masked"), "linear_solver", "the masked system is dense, and is solved directly"),
    (("algorithm", "centralized"), "exchange", "one solver has nothing to exchange"),
    (("algorithm", "centralized"), "local_step", "Newton-Raphson takes no local step"),
    (("algorithm", "centralized"), "model", "Newton-Raphson has two unknowns per bus"),
    (("algorithm", "centralized"), "linear_solver", "there is no least-squares system for it"),
    (("algorithm", "centralized"), "sigma", "Σ scales the decoupled problems of Algorithm 1"),
    (("algorithm", "standard"), "local_step", "Algorithm 1 solves each decoupled problem in full"),
    (("algorithm", "gauss-newton"), "sigma", "equation (14) has ρI in the place of ρΣ"),
    (("linear_solver", "cg"), "exchange", "the full exchange forms JᵀJ, which cg is to avoid"),
    (("linear_solver", "cg"), "local_step", "only the regularized step has a definite matrix"),
    *((choice, "balance", "that variant of the paper has no balancing") for choice in _BARE),
    (("algorithm", "centralized"), "balance", "--local-step none takes the same steps with it"),
    (("balance", "reference"), "participation", "give --balance shared or interchange too"),
)
