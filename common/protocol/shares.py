"""Flags, numbers and a matrix as integers, so that masks cancel exactly when shares are added.

This is the secure aggregation of Bonawitz et al. (CCS 2017), for parties that never drop out.

    flags    a word of 64 bits each: 0, or random. The sum says whether any is set, not how many.
             A first one is never set, and so shows that the masks have cancelled.
    numbers  fixed point, 128 bits on each side. A right side falls by 16 orders in one solve, and
             no party may say what scale it is at. Together they are one long integer.
    matrix   fixed point in a word each. Its rows have unit length, so one scale does.
"""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.arrays import Flags, Floats, Numbers
from common.protocol.masked import NUMBER_BYTES, MaskedShare

#: A sum of so large numbers still fits.
LARGEST_NUMBER = 2.0**100
_BITS, _POINT, _MATRIX_POINT = 8 * NUMBER_BYTES, 4 * NUMBER_BYTES, 53
_TOTALS_POINT = 24
_HALF = 1 << (_BITS - 1)


class Sums(NamedTuple):
    """Over all regions."""

    flags: Flags  #: whether any has set it
    numbers: Floats
    matrix: Floats


class Share:
    """Integers to which masks and other shares can be added."""

    def __init__(self, flags: Numbers, count: int, numbers: int, matrix: Numbers) -> None:
        self._flags, self._count, self._numbers, self._matrix = flags, count, numbers, matrix

    @classmethod
    def of(cls, flags: Flags, numbers: Floats, matrix: Floats) -> "Share":
        """Before any mask. `matrix` is used up."""
        words = _random_words(1 + len(flags)) * np.append(False, flags)
        matrix *= 2.0**_MATRIX_POINT
        rounded = np.rint(matrix, out=matrix).astype(np.int64).ravel()
        return cls(words, len(numbers), _packed(numbers), rounded)

    @classmethod
    def of_totals(cls, totals: Floats) -> "Share":
        """With one flag, which is not set. Rounded, since the same totals may be asked for often,
        and the spread of random last bits would then tell how the sum is made up."""
        steps = np.rint(totals * 2.0**_TOTALS_POINT).tolist()
        whole = sum(
            int(each) << _BITS * at + _POINT - _TOTALS_POINT for at, each in enumerate(steps)
        )
        return cls(np.zeros(2, np.int64), len(steps), whole, np.empty(0, np.int64))

    @classmethod
    def noise(cls, flags: Flags, numbers: int, entries: int) -> "Share":
        """From a region that has nothing to add. With zeros, the sum would be of fewer regions."""
        words = _random_words(1 + len(flags)) * np.append(False, flags)
        whole = int.from_bytes(os.urandom(NUMBER_BYTES * numbers))
        return cls(words, numbers, whole, _random_words(entries))

    @property
    def size(self) -> int:
        """In bytes, which a mask must have too."""
        return 8 * (len(self._flags) + len(self._matrix)) + NUMBER_BYTES * self._count

    def cover(self, mask: bytes, *, subtract: bool) -> None:
        """One of a pair of regions adds their mask, and the other subtracts it."""
        words = np.frombuffer(mask, "<i8", len(self._flags) + len(self._matrix))
        operation = np.subtract if subtract else np.add
        operation(self._flags, words[: len(self._flags)], out=self._flags)
        operation(self._matrix, words[len(self._flags) :], out=self._matrix)
        self._numbers += (-1) ** subtract * int.from_bytes(mask[words.nbytes :], "little")

    def message(self) -> MaskedShare:
        """As it is sent."""
        numbers = np.frombuffer(_as_bytes(self._numbers, self._count), np.uint8)
        return MaskedShare(self._flags, numbers.reshape(-1, NUMBER_BYTES), self._matrix)


def add_up(shares: Sequence[MaskedShare]) -> Sums | None:
    """Of shares that are alike in size. None if their masks do not cancel."""
    flags, matrix = shares[0].flags.copy(), shares[0].matrix.copy()
    for share in shares[1:]:
        flags += share.flags
        matrix += share.matrix
    if flags[0]:
        return None
    count = len(shares[0].numbers)
    whole = sum(int.from_bytes(share.numbers.tobytes(), "little") for share in shares)
    raised = _as_bytes(whole + _halves(count), count)
    numbers = [
        float(int.from_bytes(raised[at : at + NUMBER_BYTES], "little") - _HALF)
        for at in range(0, len(raised), NUMBER_BYTES)
    ]
    return Sums(
        flags[1:] != 0, np.array(numbers) * 2.0**-_POINT, matrix.astype(float) * 2.0**-_MATRIX_POINT
    )


def _packed(numbers: Floats) -> int:
    """Below its last digit each gets random bits, or a smaller region's number would show there."""
    noise, fields = os.urandom(NUMBER_BYTES * len(numbers)), []
    for at, whole in enumerate(map(int, (numbers * 2.0**_POINT).tolist())):
        random = int.from_bytes(noise[NUMBER_BYTES * at : NUMBER_BYTES * (at + 1)], signed=True)
        whole += random * (abs(whole) >> 52) >> _BITS
        fields.append((whole + _HALF).to_bytes(NUMBER_BYTES, "little"))
    return int.from_bytes(b"".join(fields), "little") - _halves(len(numbers))


def _halves(count: int) -> int:
    """Added to a long integer, it makes each of its numbers positive."""
    return int.from_bytes(_HALF.to_bytes(NUMBER_BYTES, "little") * count, "little")


def _as_bytes(whole: int, count: int) -> bytes:
    return (whole & ((1 << _BITS * count) - 1)).to_bytes(NUMBER_BYTES * count, "little")


def _random_words(count: int) -> Numbers:
    return np.frombuffer(os.urandom(8 * count), np.int64).copy()
