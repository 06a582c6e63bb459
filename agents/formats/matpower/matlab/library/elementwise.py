"""Functions that work on each element by itself."""

from collections.abc import Callable
from functools import partial

import numpy as np

from agents.formats.matpower.matlab.library.call import Call, Functions
from agents.formats.matpower.matlab.operators import Elementwise, pair_up
from agents.formats.matpower.matlab.values import (
    Array,
    Value,
    as_flags,
    as_numbers,
    as_reals,
    scalar,
)

_EPSILON = 2.0**-52


def _round(x: Array) -> Array:
    """Halves go away from zero, where NumPy's go to the even number."""
    return np.where(np.abs(x - np.trunc(x)) == 0.5, x + np.copysign(0.5, x), np.rint(x))


def _remainder(toward: Callable[[Array], Array], x: Array, y: Array) -> Array:
    """`x - toward(x / y) * y`, and 0 where only round-off keeps `y` from dividing `x`."""
    quotient = x / y
    divides = (y % 1 != 0) & (np.abs(quotient / np.rint(quotient) - 1) < _EPSILON)
    return np.where(divides, 0.0, x - toward(quotient) * y)


def _sine_of_degrees(x: Array) -> Array:
    return np.where(x % 180 == 0, 0.0, np.sin(np.radians(x)))


def _cosine_of_degrees(x: Array) -> Array:
    return np.where(x % 180 == 90, 0.0, np.cos(np.radians(x)))


def _inverse_in_degrees(inverse: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: inverse(x) * 180 / np.pi


# Those of `np.emath` turn complex outside their real domain, as MATLAB's do.
_OF_ANY_NUMBER: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "acos": np.emath.arccos,
    "acosd": _inverse_in_degrees(np.emath.arccos),
    "angle": np.angle,
    "asin": np.emath.arcsin,
    "asind": _inverse_in_degrees(np.emath.arcsin),
    "atan": np.arctan,
    "atand": _inverse_in_degrees(np.arctan),
    "conj": np.conj,
    "cos": np.cos,
    "cosh": np.cosh,
    "double": np.asanyarray,
    "exp": np.exp,
    "full": np.asanyarray,
    "imag": lambda x: x.imag.copy(),
    "isfinite": np.isfinite,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "log": np.emath.log,
    "log10": np.emath.log10,
    "log2": np.emath.log2,
    "real": np.real,
    "sin": np.sin,
    "sinh": np.sinh,
    "sqrt": np.emath.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
}
_OF_A_REAL: dict[str, Callable[[Array], Array]] = {
    "ceil": np.ceil,
    "cosd": _cosine_of_degrees,
    "deg2rad": np.radians,
    "fix": np.trunc,
    "floor": np.floor,
    "logical": as_flags,
    "not": lambda x: ~as_flags(x),
    "rad2deg": np.degrees,
    "sign": np.sign,
    "sind": _sine_of_degrees,
    "tand": lambda x: _sine_of_degrees(x) / _cosine_of_degrees(x),
}
_OF_TWO: dict[str, Elementwise] = {
    "and": (as_flags, np.logical_and),
    "atan2": (as_reals, np.arctan2),
    "complex": (as_reals, lambda x, y: x + 1j * y),
    "hypot": (as_reals, np.hypot),
    "mod": (as_reals, lambda x, y: np.where(y == 0, x, _remainder(np.floor, x, y))),
    "or": (as_flags, np.logical_or),
    "rem": (as_reals, partial(_remainder, np.trunc)),
    "xor": (as_flags, np.logical_xor),
}
_CONSTANTS = {"pi": np.pi, "e": np.e, "eps": _EPSILON, "i": 1j, "j": 1j} | {
    "realmax": float(np.finfo(float).max),
    "realmin": float(np.finfo(float).tiny),
}


def _round_to_digits(call: Call, x: Value, digits: "Value | None" = None) -> Value:
    if digits is None:
        return _round(as_reals(x))
    if not 0 <= as_reals(digits).sum() <= 15:
        raise call.unsupported()
    scale = float(10 ** call.whole(digits))
    return _round(as_reals(x) * scale) / scale


FUNCTIONS: Functions = {
    **dict.fromkeys(_OF_ANY_NUMBER, lambda call, x: _OF_ANY_NUMBER[call.name](as_numbers(x))),
    **dict.fromkeys(_OF_A_REAL, lambda call, x: _OF_A_REAL[call.name](as_reals(x))),
    **dict.fromkeys(_OF_TWO, lambda call, x, y: pair_up(_OF_TWO[call.name], x, y, call.budget)),
    **dict.fromkeys(_CONSTANTS, lambda call: scalar(_CONSTANTS[call.name])),
    "round": _round_to_digits,
}
