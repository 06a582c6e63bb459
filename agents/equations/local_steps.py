"""Step (i): the ways from z to x that an agent can take without its neighbours."""

from typing import Protocol

import numpy as np

from agents.equations.models import Model
from agents.equations.network import Network
from agents.kernels.equations import measure
from common.arrays import Flags, Floats
from common.protocol.options import Options
from common.sparse import ConjugateGradients, DampedLeastSquares, Elimination, PartialLU

_IDENTITY = np.eye(2)


class LocalStep(Protocol):
    """A decoupled step."""

    def factorize(self, jacobian: Floats, *, loose: bool) -> None:
        """Take J(z), which it may overwrite, for this step and for those that reuse it.

        `loose` says that z has no values for its unknown powers, so nothing is to hold them there.
        """

    def take(self, z: Floats, residual: Floats, multipliers: Floats) -> tuple[Floats, float]:
        """From z, r(z) and Aᵀλ per contact: x and the dual residual ‖Σ(x − z)‖∞."""


def _least_squares(model: Model, options: Options) -> ConjugateGradients | DampedLeastSquares:
    if options.linear_solver == "cg":
        return ConjugateGradients(model.pattern)
    return DampedLeastSquares(Elimination(model.pattern))


class RegularizedStep:
    """Equation (14): (JᵀJ + ρI) p = −Jᵀr."""

    def __init__(self, model: Model, options: Options) -> None:
        self._model = model
        self._system = _least_squares(model, options)
        self._damping = np.full((model.pattern.nodes, 2), options.rho)

    def factorize(self, jacobian: Floats, *, loose: bool) -> None:
        """Take J(z)."""
        self._loose = loose
        self._system.factorize(jacobian, self._damping * self._held() if loose else self._damping)

    def _held(self) -> Flags:
        return ~self._model.is_unknown_power()

    def take(self, z: Floats, residual: Floats, multipliers: Floats) -> tuple[Floats, float]:
        """x = z + p."""
        step = self._system.solve(residual)
        return self._model.moved(z, step), measure(step * self._held() if self._loose else step)[0]


class NewtonStep:
    """J p = −r over the core buses, with the copies held."""

    def __init__(self, model: Model, network: Network) -> None:
        self._model = model
        self._factors = PartialLU(model.pattern)
        # A copy has no equation. It gets p = 0.
        self._copy_diagonal = model.pattern.indptr[network.core : network.pattern.nodes]

    def factorize(self, jacobian: Floats, *, loose: bool) -> None:
        """Take J(z)."""
        jacobian[self._copy_diagonal] = _IDENTITY
        self._factors.factorize(jacobian)

    def take(self, z: Floats, residual: Floats, multipliers: Floats) -> tuple[Floats, float]:
        """x = z + p."""
        step = self._factors.solve(residual)
        return self._model.moved(z, step), measure(step)[0]


class DecoupledProblem:
    """Problem (10), min ½‖r(x)‖² + λᵀAx + ρ/2 ‖x − z‖²_Σ, by Gauss-Newton with a line search."""

    _MAX_ITERATIONS = 100
    _MAX_HALVINGS = 20

    def __init__(self, model: Model, network: Network, options: Options) -> None:
        self._model, self._contacts, self._options = model, network.contacts, options
        self._system = _least_squares(model, options)
        self._jacobian = np.zeros((model.pattern.entries, 2, 2))

    def factorize(self, jacobian: Floats, *, loose: bool) -> None:
        """Nothing can be kept: each inner iteration has its own Jacobian."""
        # In the original model a set point is only one more residual. With its reactive power free
        # as well, its bus drifts far off. So there ρ holds the powers that z's voltages give.
        self._loose = loose and self._options.model != "original"

    def take(self, z: Floats, residual: Floats, multipliers: Floats) -> tuple[Floats, float]:
        """The minimizer x, to a hundredth of the tolerance or as far as round-off lets f fall."""
        model, options = self._model, self._options
        sigma = np.where(model.is_voltage(), options.sigma, 1.0)
        if self._loose:
            sigma *= ~model.is_unknown_power()
        weight = options.rho * sigma
        linear = np.zeros_like(weight)
        if len(multipliers):
            linear[self._contacts] = multipliers
            linear *= model.is_voltage()  # a fixed voltage belongs to b, not to Ax

        def objective(offset: Floats) -> float:
            squares = measure(model.evaluate(model.moved(z, offset)))[2]
            return float(squares / 2 + np.sum(linear * offset + weight / 2 * offset**2))

        offset = np.zeros_like(weight)  # x − z
        value = objective(offset)
        for _ in range(self._MAX_ITERATIONS):
            residual = model.evaluate(model.moved(z, offset), self._jacobian)
            self._system.factorize(self._jacobian, weight)
            step = self._system.solve(residual, linear + weight * offset)
            for _ in range(self._MAX_HALVINGS):
                if (lower := objective(offset + step)) < value:
                    offset, value = offset + step, lower
                    break
                step /= 2
            if measure(step)[0] <= options.tol / 100 or lower != value:
                break
        return model.moved(z, offset), measure(sigma * offset)[0]


def choose_local_step(model: Model, network: Network, options: Options) -> LocalStep:
    """The step that the options name."""
    if options.algorithm == "standard":
        return DecoupledProblem(model, network, options)
    if options.local_step == "newton":
        return NewtonStep(model, network)
    return RegularizedStep(model, options)
