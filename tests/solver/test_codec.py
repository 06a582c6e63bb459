import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_equal

from common.errors import ProtocolError
from common.protocol.codec import decode, encode, encoded_size
from common.protocol.messages import NO_FLAGS, Breakdown, Prepare, Report, Stop

MESSAGES = [
    Report(1.5, 2.5, 3.5, 0.0, np.eye(4)[:, :2], NO_FLAGS, np.ones((3, 2, 2)), np.ones((1, 2))),
    Breakdown(),
    Prepare(np.array([True, False, True]), np.arange(3)),
    Stop(2, "Zürich <b>", True, -1),
]
DATA, SIZES = encode(MESSAGES)


def test_messages_come_back_as_they_were():
    decoded, sizes = decode(DATA)
    assert list(map(type, decoded)) == list(map(type, MESSAGES))
    assert_equal(decoded, MESSAGES)
    assert sizes == SIZES == list(map(encoded_size, MESSAGES))
    assert sum(sizes) == len(DATA)


def test_every_truncation_is_refused():
    for length in set(range(1, len(DATA))) - set(np.cumsum(SIZES)):
        with pytest.raises(ProtocolError):
            decode(DATA[:length])


@given(st.integers(0, len(DATA) // 8 - 1), st.integers(-(2**63), 2**63 - 1))
def test_a_changed_word_is_refused_or_read_within_bounds(place, word):
    data = np.frombuffer(DATA, np.int64).copy()
    data[place] = word
    try:
        sizes = decode(data.tobytes())[1]
    except ProtocolError:
        return
    assert sum(sizes) == len(DATA)
